"""The hat matrix H = A_I (A_IᵀA_I + C)⁻¹ A_Iᵀ of a point's free columns, over the data's rows.

Cholesky gives it where that is accurate. Otherwise QR does, as in the solver itself.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve, lapack

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.rounding import EPS, HAT_ACCURACY
from ssnfit.solver.base.threads import ranges
from ssnfit.solver.linear.cholesky import inverse_factor
from ssnfit.solver.linear.conjugate_gradients import ConjugateGradients
from ssnfit.solver.linear.face import ExactColumns, factoring_cost, solve_face
from ssnfit.solver.linear.qr import InColumns, rank_tolerance
from ssnfit.solver.linear.traces import Trace, estimate_trace
from ssnfit.solver.model.matrices.operator import Operator
from ssnfit.solver.model.matrices.storage import BLOCK_ENTRIES
from ssnfit.solver.model.penalties.penalty import Jacobian

_MOST_OPERATIONS = 2e11
_CLEAR_PIVOT = 1e-8  # of columns of length 1: far above a Gram matrix's rounding
_BIAS = 1e-3  # the share of a trace that conjugate gradients may leave out
_BEST_ACCURACY = 1e-8  # only a ridge term that Cholesky could not feel would ask for more


@dataclass(frozen=True)
class Hat:
    trace: float  # without the intercept's 1
    complements: Floats | None = None  # 1 − Hᵢᵢ, with the intercept's share
    residual: Floats | None = None  # where it is known better than from the rounded x


class HatByCholesky:
    """Keeps the inner products of the columns that the points of one fit use."""

    def __init__(self, used: Integers, wants_diagonal: bool) -> None:
        self._used, self._wants_diagonal = used, wants_diagonal
        self._gram: Floats | None = None

    def hat(self, operator: Operator, free: Integers, ridge: Floats) -> Hat | None:
        """None where rounding would show."""
        if free.size > operator.n_samples and operator.tikhonov is None:
            return self._in_rows(operator, free, ridge) if ridge.all() else None
        data = self._data_gram(operator, free)
        gram = data + np.diag(ridge)
        if operator.tikhonov is not None:
            rows = operator.root_l2 * operator.tikhonov[:, free]
            gram += (rows.T @ rows).toarray()
        if not (ridge.any() or operator.tikhonov is not None or self._wants_diagonal):
            return _hat_by_rank(operator, free, data)
        inverse = inverse_factor(gram)
        if inverse is None:
            return None
        diagonal = np.vecdot(inverse, inverse)
        rounding, trace = EPS * gram.diagonal() @ diagonal, free.size - float(ridge @ diagonal)
        if not rounding <= HAT_ACCURACY:
            return None
        if operator.tikhonov is not None:
            trace = float(np.sum(inverse * (data @ inverse)))
        if not self._wants_diagonal:
            return Hat(trace)
        complements = 1 - intercept_leverage(operator)
        for top, bottom in ranges(operator.n_samples, 1 + operator.n_samples * free.size // 2**21):
            whitened = operator.data_block(free, slice(top, bottom)) @ inverse
            complements[top:bottom] -= np.vecdot(whitened, whitened)
        return (
            Hat(trace, complements) if rounding + EPS <= HAT_ACCURACY * complements.min() else None
        )

    def _in_rows(self, operator: Operator, free: Integers, ridge: Floats) -> Hat | None:
        outer = np.eye(operator.n_samples)
        for first, stop in ranges(free.size, 1 + operator.n_samples * free.size // 2**21):
            scaled = operator.data_block(free[first:stop]) / np.sqrt(ridge[first:stop])
            outer += scaled @ scaled.T
        inverse, rounding = inverse_factor(outer), EPS * outer.trace()
        if inverse is None or not rounding <= HAT_ACCURACY:
            return None
        diagonal = np.vecdot(inverse, inverse)
        complements = diagonal - intercept_leverage(operator)
        if self._wants_diagonal and not (rounding * diagonal <= HAT_ACCURACY * complements).all():
            return None
        return Hat(operator.n_samples - float(diagonal.sum()), complements)

    def _data_gram(self, operator: Operator, free: Integers) -> Floats:
        data = replace(operator, tikhonov=None)
        if self._used.size > max(3 * free.size, 300):
            return data.take(free).gram()
        if self._gram is None:
            self._gram = data.take(self._used).gram()
        places = np.searchsorted(self._used, free)
        return self._gram[places][:, places]


def _hat_by_rank(operator: Operator, free: Integers, gram: Floats) -> Hat | None:
    """With no ridge term the trace is the rank. None unless each column is clearly in or out."""
    norms = np.sqrt(gram.diagonal())
    if not (free.size and norms.all()):
        return None if free.size else Hat(0.0)
    scaled = gram / norms / norms[:, None]
    upper, pivots, rank, _ = lapack.dpstrf(scaled, tol=_CLEAR_PIVOT)
    if rank == free.size:
        return Hat(float(rank))
    # The Gram matrix cannot tell a copy from a near copy, so the rest are fitted on the data.
    kept, rest, columns = pivots[:rank] - 1, pivots[rank:] - 1, operator.take(free)
    if rest.size * operator.n_samples > 4 * BLOCK_ENTRIES:
        return None
    combinations, left = np.zeros((free.size, rest.size)), scaled[:, rest]
    combinations[rest, np.arange(rest.size)] = 1.0
    for _ in range(2):
        combinations[kept] -= cho_solve((upper[:rank, :rank], False), left[kept])
        images = columns.times(combinations / norms[:, None])
        left = columns.transposed_times(images) / norms[:, None]
    rounding = rank_tolerance((operator.n_samples, free.size)) * np.linalg.norm(
        combinations, axis=0
    )
    return Hat(float(rank)) if (np.linalg.norm(images, axis=0) <= rounding).all() else None


def hat_by_qr(
    operator: Operator, free: Integers, ridge: Floats, linear: Floats, target: Floats, x: Floats
) -> Hat | None:
    """`target` is what the fixed columns leave. None if even QR cannot tell, or it is too large."""
    if factoring_cost(operator, ridge) > _MOST_OPERATIONS:
        return None
    columns, n_samples = ExactColumns(operator, free), operator.n_samples
    curvature = columns.pad(ridge)
    for face in solve_face(columns, (target,), columns.pad(x), columns.pad(linear), curvature):
        if face.is_exact:
            complements = face.factor.qr.complements()[:n_samples]
            trace = float(np.sum(1 - complements)) - columns.lead
            # Whether a row alone determines some coefficient does not depend on any weight.
            weights = columns.root_weights[:, None]
            bare = columns.as_solved[:, curvature == 0] / np.where(weights, weights, 1.0)
            alone = InColumns(bare, np.zeros(bare.shape[1])).complements()[:n_samples] < 1e-22
            return Hat(trace, np.where(alone, 0.0, complements), face.residual[:n_samples])
    return None


def estimate_hat_trace(operator: Operator, jacobian: Jacobian) -> Trace:
    system, n_samples, accuracy = ConjugateGradients(operator, jacobian), operator.n_samples, 1e-3

    def times(probe: Floats) -> Floats:
        """A solve that stops early misses at most its squared residual of probeᵀ H probe."""
        nonlocal accuracy
        rhs = system.transposed_times(np.append(probe, np.zeros(operator.shape[0] - n_samples)))
        while True:
            solution = system.solve_inner(rhs, accuracy)
            needed = float(np.sqrt(_BIAS * (rhs @ solution) / (rhs @ rhs)))
            if not max(needed, _BEST_ACCURACY) < accuracy:
                return system.times(solution)[:n_samples]
            accuracy = max(0.5 * needed, _BEST_ACCURACY)

    found = estimate_trace(times, n_samples, aim=0.01, fewest=4, most=32)
    return Trace(found.value, found.error + _BIAS * found.value)


def intercept_leverage(operator: Operator) -> Floats:
    weights = operator.root_weights**2
    return weights * (operator.centred / float(weights.sum()))
