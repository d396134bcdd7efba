"""The groups that Newton's method sees, and the watch that is kept on all the others.

The unknowns are the residual r and each group's length σ = ‖weight ∘ x‖. With u = Aᵀr, they give

    xⱼ = σ uⱼ / (l1·weightⱼ² + curvatureⱼ·σ),

and a group's pull is ‖weight ∘ x‖/σ. At the solution r = b − Ax, and each pull is 1, or less
where σ = 0. An unpenalized column is a group whose length is its coefficient.
"""

import math

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, PerColumn, Record, Vector, kernel
from ssnfit.solver.base.jit.vectors import kth_largest_of_many
from ssnfit.solver.certificate.rules import CLEAR_MARGIN
from ssnfit.solver.model.matrices.columns import Columns, correlate

_FEWEST_ADMITTED = 10


class Layout(Record):
    members: Indices  # the columns that can move, group after group
    firsts: Indices  # where each group begins, and the end
    # For each column. Its bounds are 0 or infinite.
    weight: Vector
    ridge_weight: PerColumn
    lower: PerColumn
    upper: PerColumn
    norm: PerColumn
    scale: PerColumn
    # For each group.
    span: Vector  # at least the norm of its columns over their weights
    floor: Vector  # the least length: 0, or −∞ for a free column


class Pool(Record):
    columns: Columns
    layout: Layout
    length: Vector  # of each group
    residual: Vector
    x: Vector
    target: Vector
    target_norm: float
    l1: float
    l2: float
    groups: Indices
    chosen: Indices  # their columns
    correlation: Vector  # u
    softness: Vector  # ∂x/∂u
    tangent: Vector  # ∂x/∂σ
    pull: Vector
    gain: Vector  # minus the objective's derivative in σ
    stiffness: Vector  # its second derivative, at a fixed r
    # A group outside stays at rest until r/l1 has travelled to its expiry. In the pool that is ∞.
    expiry: Vector
    travelled: float
    last_seen: Vector


@kernel
def evaluate(pool: Pool) -> float:
    """x and its derivatives. Returns the penalties, with each norm as σ(1 + pull²)/2."""
    layout, l1, l2, cost = pool.layout, pool.l1, pool.l2, 0.0
    members, firsts, weight, ridge = (
        layout.members, layout.firsts, layout.weight, layout.ridge_weight,
    )  # fmt: skip
    lower, upper, lengths, correlation = layout.lower, layout.upper, pool.length, pool.correlation
    x, softness, tangent = pool.x, pool.softness, pool.tangent
    pulls, gains, stiffnesses = pool.pull, pool.gain, pool.stiffness
    for g in pool.groups:
        length, j, squares, stiffness = lengths[g], members[firsts[g]], 0.0, 0.0
        if weight[j] == 0.0:
            sign, curvature = 1.0 if upper[j] > 0.0 else -1.0, l2 * ridge[j]
            x[j], softness[j], tangent[j] = sign * length, 0.0, sign
            pulls[g], stiffnesses[g] = np.inf, curvature
            gains[g] = sign * correlation[j] - curvature * length
            cost += 0.5 * curvature * length * length
            continue
        for place in range(firsts[g], firsts[g + 1]):
            j = members[place]
            curvature, firmness = l2 * ridge[j], l1 * weight[j] * weight[j]
            give = (lower[j] < correlation[j] < upper[j]) / (firmness + curvature * length)
            rate = give * correlation[j]
            x[j], softness[j], tangent[j] = length * rate, length * give, rate * firmness * give
            squares += (weight[j] * rate) ** 2
            stiffness += (weight[j] * rate) ** 2 * curvature * give
            cost += 0.5 * curvature * x[j] * x[j]
        pulls[g], gains[g], stiffnesses[g] = (
            math.sqrt(squares), 0.5 * l1 * (squares - 1.0), l1 * stiffness,
        )  # fmt: skip
        cost += 0.5 * l1 * length * (squares + 1.0)
    return cost


@kernel
def gather(values: Vector, chosen: Indices) -> Vector:
    taken = np.empty(chosen.size)
    for k in range(chosen.size):
        taken[k] = values[chosen[k]]
    return taken


@kernel
def members_of(layout: Layout, groups: Indices) -> Indices:
    members, firsts, size = layout.members, layout.firsts, 0
    for g in groups:
        size += firsts[g + 1] - firsts[g]
    found, size = np.empty(size, np.int64), 0
    for g in groups:
        for place in range(firsts[g], firsts[g + 1]):
            found[size] = members[place]
            size += 1
    return found


@kernel
def correlate_anew(pool: Pool, chosen: Indices, residual: Vector) -> None:
    correlation, found = pool.correlation, correlate(pool.columns, chosen, residual)
    for k in range(chosen.size):
        correlation[chosen[k]] = found[k]


@kernel
def admit(pool: Pool, residual: Vector, least_pull: float) -> bool:
    """Pool the strongest of the groups that are not clearly below this pull. True if there are any.

    Groups with a length, and unpenalized columns, are all taken.
    """
    layout, l1, last_seen, expiry, squares = pool.layout, pool.l1, pool.last_seen, pool.expiry, 0.0
    for i in range(residual.size):
        squares += (residual[i] / l1 - last_seen[i]) ** 2
        last_seen[i] = residual[i] / l1
    travelled = pool.travelled = (pool.travelled + math.sqrt(squares)) * (1.0 + 1e-15)
    margin, lengths, span = CLEAR_MARGIN * pool.target_norm / l1, pool.length, layout.span
    due, count = np.empty(expiry.size, np.int64), 0
    for g in range(expiry.size):
        due[count] = g
        count += expiry[g] < np.inf and not (expiry[g] > travelled + margin and lengths[g] == 0.0)
    correlate_anew(pool, members_of(layout, due[:count]), residual)

    members, firsts, weight = layout.members, layout.firsts, layout.weight
    lower, upper, correlation, pulls = layout.lower, layout.upper, pool.correlation, np.empty(count)
    for k in range(count):
        g, squares = due[k], 0.0
        for place in range(firsts[g], firsts[g + 1]):
            j = members[place]
            squares += (min(max(correlation[j], lower[j]), upper[j]) / (l1 * weight[j])) ** 2
        pull = math.sqrt(squares) if squares < np.inf and lengths[g] == 0.0 else np.inf
        expiry[g] = travelled + (1.0 - pull) / span[g]
        pulls[k] = pull if pull + margin * span[g] >= least_pull else -np.inf

    before = size = pool.groups.size
    most = max(_FEWEST_ADMITTED, size // 2)
    cutoff = max(kth_largest_of_many(pulls, most, np.empty(2 * most)), 0.0)
    groups = np.empty(size + count, np.int64)
    for k in range(size):
        groups[k] = pool.groups[k]
    for k in range(count):
        if pulls[k] >= cutoff:
            groups[size], expiry[due[k]] = due[k], np.inf
            size += 1
    if size > before:
        pool.groups, pool.chosen = groups[:size], members_of(layout, groups[:size])
    return size > before


@kernel
def dismiss(pool: Pool, least_pull: float) -> None:
    """Take out the groups that rest below this pull."""
    groups, lengths, pulls, expiry, size = pool.groups, pool.length, pool.pull, pool.expiry, 0
    for k in range(groups.size):
        g = groups[size] = groups[k]
        if lengths[g] == 0.0 and pulls[g] < least_pull:
            expiry[g] = -np.inf
        else:
            size += 1
    pool.groups, pool.chosen = groups[:size], members_of(pool.layout, groups[:size])
