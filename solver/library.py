"""The public calls as users have them: they take frames, and their results are whole models."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from ssnfit.solver import api
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.findings import notices_among, warnings_among
from ssnfit.solver.base.labels import column_names
from ssnfit.solver.fitted.model import FittedModel
from ssnfit.solver.fitted.origin import Origin, prepare
from ssnfit.solver.fitted.predictor import Predictor
from ssnfit.solver.fitted.tables import has_gap
from ssnfit.solver.results import tabulate
from ssnfit.solver.results.solution import Path, Solution

_Arguments = ParamSpec("_Arguments")
_Solved = TypeVar("_Solved")
_Result = TypeVar("_Result")
_Text = TypeVar("_Text", bound=str)


@dataclass(frozen=True, eq=False)
class TargetFits(Predictor, tabulate.Solutions):
    """A `Solution` for each target. Together they predict a column for each."""

    @property
    def origin(self) -> Origin | None:
        """What the fit was given."""
        return cast("Origin | None", self._model.get("origin"))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs attention, in the frame or in any of the fits."""
        of_frame = warnings_among(self.origin.findings if self.origin else ())
        return _once(*of_frame, *super().warnings)

    @property
    def fitted(self) -> FittedModel:
        """The models on their own, as `load_model` would give them."""
        first = self[0].fitted
        return replace(
            first,
            coefficients=self.coef,
            intercepts=self.fields["intercept"],
            has_many_targets=True,
            certificate={"converged": self.converged},
            **self._remembered(),
        )


def _taking_frames(
    call: Callable[_Arguments, _Solved], finish: Callable[[_Solved, Origin], _Result]
) -> Callable[_Arguments, _Result]:
    solve: Callable[..., _Solved] = call
    target = "B" if call is api.fit_targets else "b"

    @wraps(call)
    def with_frames(*arguments: Any, **options: Any) -> _Result:
        by_name = [options.pop(name) for name in ("A", target)[len(arguments) :] if name in options]
        if len(arguments := (*arguments, *by_name)) < 2:
            raise TypeError(f"{call.__name__}() needs A and {target}")
        A, b, options, origin = prepare(arguments[0], arguments[1], options)
        try:
            return finish(solve(A, b, *arguments[2:], **options), origin)
        except InputError as error:
            if error.field == "A" and column_names(A) and len(A) and has_gap(np.asarray(A)).any():
                advice = 'missing="fill" fills a frame\'s gaps, and "drop" leaves out their rows'
                raise InputError(error.field, f"{error}; {advice}") from None
            raise

    with_frames.__module__ = __name__  # or pickle would find the other function of this name
    return with_frames


def _once(*findings: _Text) -> tuple[_Text, ...]:
    """The readers and the checks of the model may find the same thing."""
    return tuple(dict.fromkeys(findings))


def _solution(model: Solution, origin: Origin) -> Solution:
    vars(model)["origin"] = origin  # it is new, and a copy would be a third of a small fit
    if not origin.findings:
        return model
    warnings, notices = warnings_among(origin.findings), notices_among(origin.findings)
    return replace(
        model, warnings=_once(*warnings, *model.warnings), notices=_once(*notices, *model.notices)
    )


def _path(path: Path, origin: Origin) -> Path:
    for point in path:
        vars(point)["origin"] = origin
    found = (*warnings_among(origin.findings), *notices_among(origin.findings))
    return replace(path, diagnosis=_once(*found, *path.diagnosis)) if found else path


def _targets(fits: tabulate.Solutions, origin: Origin) -> TargetFits:
    return replace(TargetFits(**vars(fits)), _model=fits._model | {"origin": origin})


fit = _taking_frames(api.fit, _solution)
fit_path = _taking_frames(api.fit_path, _path)
fit_targets = _taking_frames(api.fit_targets, _targets)
score_fold = _taking_frames(api.score_fold, lambda score, _: score)
tally_samples = _taking_frames(api.tally_samples, lambda tally, _: tally)
