"""Degrees of freedom on a face: the trace of the hat matrix, with the level's share."""

import numpy as np
from scipy import linalg

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.linear.system import Unsolvable
from ssnfit.solver.methods.multipliers.face import Equations
from ssnfit.solver.methods.multipliers.solve import Verdict
from ssnfit.solver.model.terms.program import Program

_FEW_COLUMNS = 200
_DEPENDENT = 1e-12  # of the largest singular value
_NUDGE, _WEIGHT = 0.03, 1e-8


@np.errstate(all="ignore")
def degrees_of_freedom(program: Program, solved: Verdict) -> float:
    """NaN if it cannot be had. A quantile fit has one for each independent row that it meets."""
    z, singles = solved.point.z, program.matrix.singles
    equations = Equations(program, solved.face, z)
    is_data, compliance = equations.rows < program.n_data, program.compliance[equations.rows]
    is_quantile = not program.compliance[0]
    has_ridge = not is_quantile and bool(compliance[~is_data].any() or solved.face.moving.any())
    if is_quantile:  # its rows count as squares, and a ridge term as nothing
        compliance = np.where(is_data, 1.0, (compliance > 0) / _WEIGHT)
    try:
        if equations.free.size <= _FEW_COLUMNS:
            trace = _by_bases(equations, z, compliance, is_data, has_ridge)
        else:
            trace = _by_determinants(equations, z, compliance, is_data)
    except (Unsolvable, linalg.LinAlgError):
        return np.nan
    if is_quantile:  # rows with one entry have fixed their columns
        fixing = (singles.rows < program.n_data) & (solved.face.ends[singles.rows] == 0)
        trace += np.unique(singles.columns[fixing]).size
    return trace if has_ridge else float(np.round(trace))


def _by_bases(
    equations: Equations, z: Floats, compliance: Floats, is_data: np.ndarray, has_ridge: bool
) -> float:
    rows = np.vstack([equations.matrix.dense, equations.matrix.sparse.toarray()])
    held = linalg.orth(rows[compliance == 0].T, _DEPENDENT)
    moves = linalg.null_space(held.T) if held.size else np.eye(rows.shape[1])
    kept = (compliance > 0) & (is_data | has_ridge)
    whole = rows[kept] / np.sqrt(compliance[kept, None])
    if has_ridge and equations.face.moving.any():
        whole = np.vstack([whole, equations.bends(z).toarray()])
    if not (moves.size and whole.size):
        return 0.0
    basis, sizes, _ = linalg.svd(whole @ moves, full_matrices=False)
    seen = sizes > _DEPENDENT * np.abs(whole[: is_data.sum()]).max(initial=0.0)
    return float(np.sum(basis[: is_data.sum(), seen] ** 2))


def _by_determinants(
    equations: Equations, z: Floats, compliance: Floats, is_data: np.ndarray
) -> float:
    """The trace is the slope of the log determinant in the log weight of the loss's rows."""
    nudges = np.exp(_NUDGE * is_data)
    lighter, heavier = (
        equations.factor(z, each, _WEIGHT, False).log_determinant()
        for each in (compliance * nudges, compliance / nudges)
    )
    return float(np.count_nonzero(is_data) - (lighter - heavier) / (2 * _NUDGE))
