"""Total variation on a large image, solved until `max_gap` is proved."""

import time
from functools import cached_property

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers
from ssnfit.solver.base.progress import Report
from ssnfit.solver.base.routes import Route
from ssnfit.solver.certificate import rules as c
from ssnfit.solver.certificate.pictures import measure_picture
from ssnfit.solver.certificate.points import Points, join
from ssnfit.solver.fitters.fitter import origins_of
from ssnfit.solver.fitters.multipliers import WithMultipliers
from ssnfit.solver.methods.multipliers.splitting import SplitPoint, Splitting
from ssnfit.solver.model.matrices.gradient import Gradient
from ssnfit.solver.model.spec import Spec
from ssnfit.solver.model.terms.design import has_room
from ssnfit.solver.model.terms.picture import Picture, filtered, inverted

_FEW_PIXELS = 32**2  # the exact method is as quick
_USUAL_ITERATIONS = 200
_STEPS = 10  # of the splitting, which count as one iteration
_COLD_ROUNDS = 3  # before a first proof, which would seldom hold any sooner
_LEFT_TO_EDGES = 0.3  # of the stiffness: see `measure_picture`


def is_large_picture(spec: Spec) -> bool:
    """Whether it has no more than squared error, total variation, a ridge term and bounds."""
    D = spec.l1_matrix
    if not (spec.max_gap and isinstance(D, Gradient) and spec.strengths.l1.any()):
        return False
    is_even = not (spec.standardize or spec.penalty_factors.ndim)
    has_limits = spec.constraints or spec.sum_to is not None
    is_plain = spec.loss == "squared" and isinstance(spec.tikhonov, Gradient | None)
    is_large = len(D.image_shape) > 1 and spec.n_features > _FEW_PIXELS
    return is_large and is_plain and is_even and not has_limits


class TotalVariation(WithMultipliers):
    @cached_property
    def _picture(self) -> Picture:
        return Picture(self.problem)

    def solve(self, l1: Floats, l2: Floats, report: Report) -> tuple[Points, list[str]]:
        parts, start, factor = list[Points](), None, float(self.spec.penalty_factors)
        for at, pair in enumerate(zip((factor * l1).tolist(), (factor * l2).tolist(), strict=True)):
            point, start = self._solve_point(*pair, start)
            if not self._accepts(point.figures[0]) and self._may_solve_exactly:
                exact, _ = super().solve(l1[at : at + 1], l2[at : at + 1], lambda _done: None)
                point = exact if self._accepts(exact.figures[0]) else point
            parts.append(point)
            report(at + 1)
        return join(parts).by(Route.MULTIPLIERS), origins_of([None] * len(l1))

    @property
    def _may_solve_exactly(self) -> bool:
        """Whoever lowered `max_iterations` wants an early end."""
        is_patient = self.spec.max_iterations >= _USUAL_ITERATIONS
        return is_patient and has_room(self.matrix, self.spec)

    def least_l1_that_zeroes(self) -> float:
        """One that flattens the image, were there no bounds."""
        return float(np.abs(self._flat.y).max() / (self.spec.penalty_factors or 1.0))

    @cached_property
    def _flat_fit(self) -> tuple[float, Floats]:
        """The best single shade, and the force that is then left on each pixel."""
        picture, level = self._picture, self._picture.level
        shade = float(level @ picture.b / (level @ level or 1.0))
        return shade, picture.transposed_times(picture.b - shade * level)

    @cached_property
    def _flat(self) -> SplitPoint:
        """That image, with multipliers that would hold it."""
        picture, (shade, pull) = self._picture, self._flat_fit
        y = picture.differences(filtered(pull, inverted(picture.laplacian)))
        return SplitPoint(np.clip(shade, picture.lower, picture.upper), y, np.zeros(picture.shape))

    def _solve_point(
        self, l1: float, l2: float, start: SplitPoint | None
    ) -> tuple[Points, SplitPoint]:
        began, problem, trace = time.perf_counter(), self.problem, list[tuple[float, float, int]]()
        # A pixel's force must be held by its two differences along each axis.
        may_be_flat = 2 * len(self._picture.shape) * l1 >= np.abs(self._flat_fit[1]).max()
        if may_be_flat and self._accepts(figures := self._measure(l1, l2, self._flat, 1.0)):
            point, pieces = self._flat, np.zeros(problem.n_features, np.int64)
        else:
            point, figures, pieces = self._split(l1, l2, start, trace)
        x = point.x.ravel()
        if self.spec.criteria and not l2:
            free = pieces[(x > problem.lower) & (x < problem.upper)]
            figures[c.HAT_TRACE] = np.count_nonzero(np.bincount(free))
            figures[c.HAT_TRACE_ERROR] = 1.0
        figures[c.INTERCEPT] = self._data.null_levels[0] - problem.loss.mean @ x
        figures[c.STATUS] = c.SOLVED if self._accepts(figures) else c.OUT_OF_STEPS
        figures[c.USED_PROXIMAL] = 1.0
        seconds = time.perf_counter() - began
        return Points.single(figures, np.arange(x.size), x, trace, seconds), point

    def _split(
        self, l1: float, l2: float, start: SplitPoint | None, trace: list[tuple[float, float, int]]
    ) -> tuple[SplitPoint, Floats, Integers]:
        """The last point, its figures and its pieces, which are levelled if the gap allows."""
        picture, spec, rounds = self._picture, self.spec, 1 if start else _COLD_ROUNDS
        assert spec.max_gap
        method = Splitting(picture, l1, l2, spec.max_gap, start)
        while rounds := min(rounds, spec.max_iterations - len(trace)):
            point, share = method.advance(rounds * _STEPS), _LEFT_TO_EDGES * method.stiffness
            figures = self._measure(l1, l2, point, share * method.is_blurred)
            gap = figures[c.DUALITY_GAP] / (figures[c.OBJECTIVE] or 1.0)
            trace += [(gap, 1.0, point.x.size)] * rounds
            if self._accepts(figures):
                break
            method.balance(point, figures[c.DUALITY_GAP])
            # A proof costs as much as a round, so it is tried less often while the gap is far off.
            rounds = 1 + min(int(gap / spec.max_gap / 4), 1 + method.is_blurred)
        pieces = method.pieces()
        means = np.bincount(pieces, point.x.ravel()) / np.bincount(pieces)
        flat = np.clip(means[pieces].reshape(picture.shape), picture.lower, picture.upper)
        of_flat = self._measure(
            l1, l2, levelled := point._replace(x=flat), share * method.is_blurred
        )
        return (levelled, of_flat, pieces) if self._accepts(of_flat) else (point, figures, pieces)

    def _measure(self, l1: float, l2: float, point: SplitPoint, share: float) -> Floats:
        figures = measure_picture(self._picture, l1, l2, *point, share)
        figures[c.ALLOWED_GAP] = self.spec.max_gap
        return figures

    def _accepts(self, figures: Floats) -> bool:
        return bool(c.has_converged(figures, self.spec.tol))
