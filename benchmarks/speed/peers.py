"""Each Python peer, set up to do its best. Imports are local: they live in two environments.

All of them minimise ‖Ax − b‖²/(2m) + alpha·(ratio·‖x‖₁ + (1 − ratio)/2·‖x‖²) along a warm-started
path. Iteration caps and early exits are lifted, so that only the tolerance ends a solve.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse

from benchmarks.data import Array, Matrix
from benchmarks.problem import Answer, Problem

# (A, b, alphas, ratio, nonnegative, tolerance) -> coefficients, a column for each alpha
PathSolver = Callable[[Matrix, Array, Array, float, bool, float], Matrix]

NO_CAP = 10**8
LEAD_IN_POINTS = 8


def _gram_pays(A: Matrix) -> bool:
    return not sparse.issparse(A) and bool(A.shape[0] > A.shape[1])


def scikit_learn(
    A: Matrix, b: Array, alphas: Array, ratio: float, nonnegative: bool, tolerance: float
) -> Matrix:
    from sklearn.linear_model import enet_path

    gram = {"precompute": A.T @ A, "Xy": A.T @ b} if _gram_pays(A) else {"precompute": False}
    return enet_path(
        A,
        b,
        alphas=alphas,
        l1_ratio=ratio,
        positive=nonnegative,
        tol=tolerance,
        max_iter=NO_CAP,
        copy_X=False,
        check_input=False,
        **gram,
    )[1]


def celer(
    A: Matrix, b: Array, alphas: Array, ratio: float, nonnegative: bool, tolerance: float
) -> Matrix:
    from celer import celer_path

    return celer_path(
        A,
        b,
        "lasso",
        alphas=alphas,
        l1_ratio=ratio,
        positive=nonnegative,
        tol=tolerance,
        max_iter=1000,
        prune=True,
    )[1]


def skglm(
    A: Matrix, b: Array, alphas: Array, ratio: float, nonnegative: bool, tolerance: float
) -> Matrix:
    from skglm.datafits import Quadratic
    from skglm.penalties import L1_plus_L2
    from skglm.solvers import AndersonCD

    x, fitted = np.zeros(A.shape[1]), np.zeros(A.shape[0])
    coef = np.empty((x.size, alphas.size), order="F")
    for point, alpha in enumerate(alphas):
        # Its tolerance is a bound on the gradient, so it is scaled to each point's penalty.
        method = AndersonCD(max_iter=1000, tol=tolerance * alpha * ratio, fit_intercept=False)
        penalty = L1_plus_L2(alpha, ratio, nonnegative)
        coef[:, point] = method.solve(A, b, Quadratic(), penalty, x, fitted, run_checks=False)[0]
    return coef


def adelie(
    A: Matrix, b: Array, alphas: Array, ratio: float, nonnegative: bool, tolerance: float
) -> Matrix:
    import adelie as ad

    m, n = A.shape
    wanted = alphas.size
    if wanted == 1:
        # Its screening rules need a path, and reach one small strength sooner along one.
        alphas = np.geomspace(np.abs(A.T @ b).max() / (m * ratio), alphas[0], LEAD_IN_POINTS)
    options: dict[str, Any] = {
        "alpha": ratio,
        "lmda_path": alphas,
        "tol": tolerance,
        "max_iters": NO_CAP,
        "early_exit": False,
        "progress_bar": False,
        "constraints": [ad.constraint.lower(np.zeros(1)) for _ in range(n)]
        if nonnegative
        else None,
    }
    if _gram_pays(A):
        state = ad.solver.gaussian_cov((A.T @ A).T / m, A.T @ b / m, **options)
    else:
        X = ad.matrix.sparse(sparse.csc_matrix(A)) if sparse.issparse(A) else A
        state = ad.solver.grpnet(X, ad.glm.gaussian(b), intercept=False, **options)
    coef = state.betas[-wanted:].T
    # It meets constraints only to a tolerance, and the checker allows no violation.
    return coef.maximum(0) if nonnegative else coef


PATH_SOLVERS: dict[str, PathSolver] = {
    "scikit-learn": scikit_learn,
    "celer": celer,
    "skglm": skglm,
    "adelie": adelie,
}


def solve_path(path_solver: PathSolver, problem: Problem, tolerance: float) -> Answer:
    """The whole path and, if the problem has folds, the cross-validated error at each point."""
    strengths = problem.l1 + problem.l2
    alphas, ratio = strengths / problem.b.size, float(problem.l1[0] / strengths[0])

    def fit(A: Matrix, b: Array) -> Answer:
        if not problem.fit_intercept:
            coef = path_solver(A, b, alphas, ratio, problem.nonnegative, tolerance)
            return Answer(coef, np.zeros(alphas.size))
        means = A.mean(axis=0)
        centred = np.subtract(A, means, order="F")
        coef = path_solver(centred, b - b.mean(), alphas, ratio, problem.nonnegative, tolerance)
        return Answer(coef, b.mean() - means @ coef)

    whole = fit(problem.A, problem.b)
    if problem.fold_ids is None:
        return whole
    squares = np.zeros(alphas.size)
    for fold in np.unique(problem.fold_ids):
        held = problem.fold_ids == fold
        model = fit(problem.A.T.compress(~held, axis=1).T, problem.b[~held])
        errors = problem.A[held] @ model.coef + model.intercepts - problem.b[held, None]
        squares += (errors**2).sum(axis=0)
    return Answer(whole.coef, whole.intercepts, squares / problem.b.size)


def solve_by_nnls(problem: Problem) -> Answer:
    """A loop over SciPy's nnls, on A stacked over √l2·I when there is a ridge."""
    (m, n), l2 = problem.A.shape, problem.l2.item()
    A = np.ascontiguousarray(np.vstack([problem.A, np.sqrt(l2) * np.eye(n)]) if l2 else problem.A)
    padded = np.zeros(A.shape[0])
    coef = np.empty((n, problem.b.shape[1]), order="F")
    for target, b in enumerate(problem.b.T):
        padded[:m] = b
        coef[:, target] = optimize.nnls(A, padded, maxiter=NO_CAP)[0]
    return Answer(coef, np.zeros(coef.shape[1]))
