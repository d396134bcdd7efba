"""Starting points for many targets with a ridge term, on a dictionary of low numerical rank.

With AᵀA ≈ PᵀP for a P of few rows, DSSN's system has that few unknowns, v = Px. Full steps, while
l2 falls to its value, nearly always end on the solution's face. Every target takes the same
steps, so a block of them runs side by side in vector registers. Nothing here is trusted.
"""

import numpy as np

from ssnfit.solver.base.jit.decorators import Indices, Matrix, Vector, entry, leaf_kernel
from ssnfit.solver.certificate.compiled import LOWER, UPPER
from ssnfit.solver.linear.kernels.row_sums import ROW_MULTIPLE, subtract_rows
from ssnfit.solver.methods.dictionary.kernel import L1_WEIGHT, L2_WEIGHT
from ssnfit.solver.model.penalties.coordinate import clip, prox

_BLOCK = 2 * ROW_MULTIPLE


@entry
def guess_points(
    root: Matrix,
    table: Matrix,
    correlations: Matrix,
    l1: Vector,
    l2: Vector,
    floors: Vector,
    out: Matrix,
) -> None:
    """`root` is Pᵀ. Each step keeps l2 above its floor. Rows of `correlations` are Aᵀb."""
    (n, rank), every = root.shape, np.arange(root.shape[0])
    # Negated, since `subtract_rows` is to add them.
    gather, pairs = np.empty((rank, n)), np.zeros((rank * rank, n))
    for a in range(rank):
        for j in range(n):
            gather[a, j] = -root[j, a] / table[L2_WEIGHT, j]
            for b in range(a + 1):
                pairs[a * rank + b, j] = gather[a, j] * root[j, b]
    first, now, is_free, rhs = np.empty((4, n, _BLOCK))
    system, v = np.empty((rank * rank, _BLOCK)), np.empty((rank, _BLOCK))
    threshold, ridge = np.empty((2, _BLOCK))
    for top in range(0, l1.size, _BLOCK):
        for t in range(_BLOCK):
            row = min(top + t, l1.size - 1)
            threshold[t] = l1[row]
            for j in range(n):
                first[j, t] = now[j, t] = correlations[row, j]
        for floor in floors:
            for t in range(_BLOCK):
                ridge[t] = max(l2[min(top + t, l1.size - 1)], floor)
            _choose_pieces(table, threshold, ridge, first, now, is_free, rhs)
            _assemble(pairs, gather, every, ridge, is_free, rhs, system, v)
            _solve(system, v)
            _correlate(root, every, v, first, now)
        for t in range(min(_BLOCK, l1.size - top)):
            for j in range(n):
                kink, curvature = l1[top + t] * table[L1_WEIGHT, j], ridge[t] * table[L2_WEIGHT, j]
                out[top + t, j] = prox(now[j, t], kink, curvature, table[LOWER, j], table[UPPER, j])


@leaf_kernel
def _choose_pieces(
    table: Matrix, l1: Vector, l2: Vector, first: Matrix, now: Matrix, is_free: Matrix, rhs: Matrix
) -> None:
    """`rhs` is curvature·x on each column's piece, where v = 0."""
    for j in range(first.shape[0]):
        l1_weight, l2_weight = table[L1_WEIGHT, j], table[L2_WEIGHT, j]
        lower, upper = l2_weight * table[LOWER, j], l2_weight * table[UPPER, j]
        for t in range(l1.size):
            correlation, threshold = now[j, t], l1[t] * l1_weight
            shrunk = correlation - clip(correlation, -threshold, threshold)
            held = clip(shrunk, l2[t] * lower, l2[t] * upper)
            moves = 1.0 if (held == shrunk) & (shrunk != 0.0) else 0.0
            is_free[j, t], rhs[j, t] = moves, held + moves * (first[j, t] - correlation)


@leaf_kernel
def _assemble(
    pairs: Matrix,
    gather: Matrix,
    every: Indices,
    l2: Vector,
    is_free: Matrix,
    rhs: Matrix,
    system: Matrix,
    v: Matrix,
) -> None:
    rank, n = gather.shape
    for a in range(rank):
        for at in range(a * rank, a * rank + a + 1):
            for t in range(l2.size):
                system[at, t] = l2[t] if at == a * rank + a else 0.0
            subtract_rows(system[at], is_free, every, pairs[at], n)
        for t in range(l2.size):
            v[a, t] = 0.0
        subtract_rows(v[a], rhs, every, gather[a], n)


@leaf_kernel
def _solve(system: Matrix, v: Matrix) -> None:
    """By Cholesky's method on the lower triangle, whose diagonal is kept inverted."""
    rank, width = v.shape
    for k in range(rank):
        pivot = system[k * rank + k]
        for t in range(width):
            pivot[t] = 1.0 / np.sqrt(pivot[t])
        _scale(v[k], pivot)
        for a in range(k + 1, rank):
            _scale(system[a * rank + k], pivot)
            _subtract_product(v[a], system[a * rank + k], v[k])
            for b in range(k + 1, a + 1):
                _subtract_product(system[a * rank + b], system[a * rank + k], system[b * rank + k])
    for k in range(rank - 1, -1, -1):
        _scale(v[k], system[k * rank + k])
        for a in range(k):
            _subtract_product(v[a], system[k * rank + a], v[k])


@leaf_kernel
def _scale(values: Vector, factors: Vector) -> None:
    for t in range(values.size):
        values[t] *= factors[t]


@leaf_kernel
def _subtract_product(values: Vector, left: Vector, right: Vector) -> None:
    for t in range(values.size):
        values[t] -= left[t] * right[t]


@leaf_kernel
def _correlate(root: Matrix, every: Indices, v: Matrix, first: Matrix, now: Matrix) -> None:
    for j in range(root.shape[0]):
        for t in range(first.shape[1]):
            now[j, t] = first[j, t]
        subtract_rows(now[j], v, every, root[j], root.shape[1])
