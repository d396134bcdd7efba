"""Runs every check on a fit, for the library, the service and the shell alike."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ssnfit.solver.base.arrays import Floats
from ssnfit.solver.base.findings import Finding, as_finding, notices_among, warnings_among
from ssnfit.solver.diagnostics import features, outcome, signals
from ssnfit.solver.diagnostics.leaks import find_leaks
from ssnfit.solver.diagnostics.subject import Subject
from ssnfit.solver.diagnostics.uniqueness import explain_levels, question_uniqueness
from ssnfit.solver.results.choices import CrossValidation, Selection
from ssnfit.solver.results.solution import Path, Solution

_Choice = TypeVar("_Choice", CrossValidation, Selection)
_LOOKS_EXCELLENT = 0.95
# With one of these a weaker penalty does fit better, and is the wrong thing to advise.
_FLATTERING = {"leak", "missing_code", "few_events", "offset_not_logged"}


def reviewed(subject: Subject) -> Path:
    """The path with its `diagnosis`."""
    path = subject.path
    if not (found := diagnose(subject)):
        return path
    if any(finding.code in _FLATTERING for finding in found):
        cv, selection = _without_advice(path.cv), _without_advice(path.selection)
        return replace(path, diagnosis=found, cv=cv, selection=selection)
    return replace(path, diagnosis=found)


def with_diagnosis(model: Solution, path: Path) -> Solution:
    """The path's model by itself, with its notices apart from its warnings."""
    if not (found := (*path.diagnosis, *model.warnings, *model.notices)):
        return model
    return replace(model, warnings=warnings_among(found), notices=notices_among(found))


def diagnose(subject: Subject) -> tuple[Finding, ...]:
    """The gravest first. An inverse problem's columns are no table's, so it gets few checks."""
    with np.errstate(all="ignore"):
        events, offset = list(outcome.count_events(subject)), list(outcome.question_offset(subject))
        if not subject.is_table:
            of_signal = *signals.question_scale(subject), *signals.question_level(subject)
            return (*events, *offset, *of_signal)
        # A wrong offset looks like overdispersion.
        of_target = (
            *(offset or outcome.measure_dispersion(subject)),
            *outcome.question_loss(subject),
        )
        if _is_routine_solve(subject):
            return (*events, *of_target)
        codes, shares = list(features.find_missing_codes(subject)), _shares(subject)
        return (
            *events,
            *(codes or find_leaks(subject, shares)),  # a shared code looks like a leak
            *of_target,
            *features.find_identifiers(subject),
            *features.find_rare_levels(subject),
            *(list(question_uniqueness(subject, shares)) or explain_levels(subject)),
        )


def _is_routine_solve(subject: Subject) -> bool:
    """One penalized solve on a bare array can take less time than a look at its columns."""
    model = subject.model
    is_single = subject.names is None and len(subject.path) == 1 and bool(model.l1 or model.l2)
    return is_single and (model.r_squared or model.deviance_explained or 0.0) < _LOOKS_EXCELLENT


def _shares(subject: Subject) -> Floats:
    """The squared correlation of each screened feature with the target."""
    screen, target = subject.screen - subject.screen[0], subject.target[subject.rows]
    target, sums = target - target.mean(), screen.sum(axis=0)
    squares = np.einsum("ij,ij->j", screen, screen) - sums * sums / len(target)
    shares = (target @ screen / np.sqrt(squares) / np.sqrt(target @ target)) ** 2
    return np.where(shares <= 1.1, shares, 0.0)


def _without_advice(choice: _Choice | None) -> _Choice | None:
    if choice is None:
        return None
    kept = tuple(text for text in choice.warnings if as_finding(text).code != "weakest_penalty")
    return replace(choice, warnings=kept)
