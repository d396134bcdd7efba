"""How a cold fit at a weak penalty gets near its support, which may be large."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.certificate.points import COLD, Start, Starts
from ssnfit.solver.methods.numpy_engine import Engine, NumpyEngine
from ssnfit.solver.model.matrices.sparse import Sparse
from ssnfit.solver.model.problem import Problem
from ssnfit.solver.path.large_support import has_strong_ridge

_STEP = 0.8  # the ratio between the strengths that lead in
_ROUGH_GAP = 0.02  # at ten times this, the support can have more columns than there are rows
_SQUARED_ROWS_AN_ENTRY = 10_000  # of a column; then many sweeps cost as little as one factor
_SCOUTED_COLUMNS = 48


def approach(
    problem: Problem, new_engine: Callable[[], Engine], l1: float, l2: float
) -> tuple[Floats, Start | None]:
    """Values of l1 to solve first, or else a start."""
    lead = _lead_in(problem, l1, l2)
    if not lead.size or _are_alike(problem, engine := new_engine(), l1, l2):
        return np.empty(0), None
    guess = None if isinstance(engine, NumpyEngine) else _guess(problem, lead, l1, l2)
    return (lead, None) if guess is None else (np.empty(0), guess)


def _are_alike(problem: Problem, engine: Engine, l1: float, l2: float) -> bool:
    """Whether many of the likeliest columns stay out, even by themselves. Then few ever enter."""
    correlation = problem.loss.correlation / problem.norm
    likely = np.maximum(correlation * (problem.upper > 0), -correlation * (problem.lower < 0))
    likely[problem.resting != 0] = np.inf
    count = min(_SCOUTED_COLUMNS, (problem.n_rows + 2) // 3, likely.size)
    pool = np.sort(np.argpartition(likely, -count)[-count:])
    strengths = np.array([l1]), np.array([l2])
    found = engine.sweep(pool, *strengths, Starts.of([COLD]))
    # Copies of a column share its coefficient equally, and count once.
    return np.unique(np.abs(found.values).astype(np.float32)).size < 0.6 * pool.size


def _lead_in(problem: Problem, l1: float, l2: float) -> Floats:
    """Values of l1 that lead from the empty model to this one. None if it is near or easy."""
    penalized = problem.l1_weight > 0
    if has_strong_ridge(problem, np.flatnonzero(penalized), l2):
        return np.empty(0)
    top = np.max(np.abs(problem.loss.correlation[penalized]) / problem.l1_weight[penalized])
    count = int(np.log(l1 / top) / np.log(_STEP)) if top > 20 * l1 else 0
    return l1 / _STEP ** np.arange(count, 0, -1) if count < 100 else np.empty(0)


def _guess(problem: Problem, lead: Floats, l1: float, l2: float) -> Start | None:
    """By coordinate descent along the lead-in, if the matrix is sparse enough for that to pay."""
    storage, n_rows = problem.loss.operator.storage, problem.n_rows
    per_column = 1 + storage.size / problem.n_features
    if not (isinstance(storage, Sparse) and n_rows**2 > _SQUARED_ROWS_AN_ENTRY * per_column):
        return None
    from ssnfit.solver.methods.active_set.engine import ActiveSet  # numba is slow to import

    rough = Problem(problem.loss, replace(problem.spec, max_gap=_ROUGH_GAP, criteria=False))
    strengths = np.append(lead, l1)
    found = ActiveSet(rough).follow(strengths, np.full(strengths.size, l2), problem.resting)
    return found.support(lead.size) if len(found) > lead.size else None
