"""Reads a model's file. It is plain JSON, so nothing in it runs, and every field is checked."""

import json
import math
import os
import reprlib
import sys
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Any, TypedDict, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.fitted.coding import TableCoding
from ssnfit.solver.fitted.file import FORMAT, VERSION
from ssnfit.solver.fitted.links import INVERSE_LINKS
from ssnfit.solver.fitted.model import FittedModel
from ssnfit.solver.model.losses.loss import Hazard
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.solver.model.matrices.polynomial import expanded_size

_MOST_FEATURES = 2**31
_HIGHEST_DEGREE = 1000
_NOUNS = {str: "text", int: "a whole number", float: "a finite number", bool: "true or false"}
_TAKEN_AS_THEY_ARE = (
    "loss", "loss_options", "link", "target_names", "has_many_targets", "polynomial_degree",
    "fit_intercept", "spec", "certificate",
)  # fmt: skip


class _Output(TypedDict):
    intercept: float
    terms: list[list[int]]
    coefficients: list[float]


class _Fill(TypedDict):
    features: list[int]
    values: list[float]


class _Hazard(TypedDict):
    stratum: str | None
    times: list[float]
    cumulative: list[float]
    reference: float


class _File(TypedDict):
    loss: str
    loss_options: dict[str, float]
    link: str
    target_names: list[str] | None
    has_many_targets: bool
    classes: list[str] | list[float] | list[bool] | None
    n_features: int
    feature_names: list[str] | None
    coding: TableCoding
    fill_values: _Fill | None
    polynomial_degree: int
    fit_intercept: bool
    baseline_hazard: list[_Hazard]
    spec: dict[str, Any]
    certificate: dict[str, Any]
    outputs: list[_Output]


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """The model in a file from `save`, `ssnfit fit --save` or the service.

    A file that is damaged, or is no model's, raises InputError.
    """
    return parse_model(Path(path).read_bytes(), os.fspath(path))


def parse_model(content: bytes, name: str) -> FittedModel:
    """`name` is what messages call the file."""
    try:
        found = json.loads(content)
    except (ValueError, RecursionError) as error:
        was_one = FORMAT.encode() in content[:200]
        cause = "is damaged or cut short" if was_one else "is no model file"
        raise InputError("path", f"{name} {cause}: it is not valid JSON ({error})") from None
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        raise InputError("path", f'{name} is no model file: it lacks "format": "{FORMAT}"')
    if type(version := found.get("version")) is int and version > VERSION:
        message = f"{name} is a model file of version {version}, and this release reads {VERSION}"
        raise InputError("path", f"{message}; upgrade ssnfit")
    try:
        _require(type(version) is int and version > 0, "version must be a whole number from 1")
        _check(found, _File, "")
        return _build(found)
    except ValueError as error:
        raise InputError("path", f"{name} is damaged: {error}") from None


def _check(value: Any, kind: Any, place: str) -> None:
    """Raise ValueError, naming the place, unless the value is of this type."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        faults = []
        for part in parts:
            try:
                return _check(value, part, place)
            except ValueError as error:
                faults.append(error)
        raise faults[0]
    if origin in (list, Sequence):
        _require_type(isinstance(value, list), place, "a list", value)
        for at, each in enumerate(value):
            if not _is_scalar(each, parts[0]):
                _check(each, parts[0], f"{place}[{at}]")
    elif origin in (dict, Mapping):
        _require_type(isinstance(value, dict), place, "an object", value)
        for key, each in value.items():
            _check(each, parts[1], f"{place}[{reprlib.repr(key)}]")
    elif kind is TableCoding or is_typeddict(kind):
        _require_type(isinstance(value, dict), place, "an object", value)
        for key, part in get_type_hints(kind).items():
            within = f"{place}.{key}".lstrip(".")
            _require(key in value, f"it lacks {within}")
            _check(value[key], part, within)
    else:
        _require_type(_is_scalar(value, kind), place, _NOUNS.get(kind, "null"), value)
    return None


def _is_scalar(value: Any, kind: Any) -> bool:
    if kind is float:
        return type(value) in (int, float) and abs(value) <= sys.float_info.max
    return kind is Any or type(value) is kind


def _require_type(holds: bool, place: str, noun: str, value: Any) -> None:
    if not holds:
        raise ValueError(f"{place} must be {noun}, not {reprlib.repr(value)}")


def _require(holds: object, message: str) -> None:
    if not holds:
        raise ValueError(message)


def _build(found: Any) -> FittedModel:
    count, names, degree = found["n_features"], found["feature_names"], found["polynomial_degree"]
    _require(0 < count <= _MOST_FEATURES, f"n_features is {count}")
    _require(names is None or len(names) == count, f"feature_names must have {count} names")
    is_possible = 0 < degree <= _HIGHEST_DEGREE and expanded_size(count, degree, False) < 2**63
    _require(is_possible, f"polynomial_degree is {degree}")
    coding = TableCoding(**{key: found["coding"][key] for key in get_type_hints(TableCoding)})
    _check_coding(coding, names)
    _check_outputs(found)
    return FittedModel(
        **{key: found[key] for key in _TAKEN_AS_THEY_ARE},
        coefficients=_coefficients(found["outputs"], count, degree, found["fit_intercept"]),
        intercepts=np.array([output["intercept"] for output in found["outputs"]], float),
        n_inputs=count,
        feature_names=None if names is None else tuple(names),
        classes=None if found["classes"] is None else tuple(found["classes"]),
        coding=coding,
        fill_values=_fill_values(found["fill_values"], count),
        baseline_hazard=list(map(_hazard, found["baseline_hazard"])),
    )


def _check_coding(coding: TableCoding, names: list[str] | None) -> None:
    try:
        coding.columns(names or [])
    except ValueError as error:
        raise ValueError(f"coding.categories and feature_names disagree: {error}") from None
    is_known = coding.baselines.keys() <= coding.categories.keys()
    _require(is_known, "coding.baselines has a column that is not in coding.categories")
    _require(coding.index_base in (None, 0, 1), "coding.index_base must be 0, 1 or null")


def _check_outputs(found: _File) -> None:
    link, classes, count = found["link"], found["classes"], len(found["outputs"])
    _require(link in INVERSE_LINKS, f"link must be one of {', '.join(INVERSE_LINKS)}")
    own = LOSSES[found["loss"]].link if found["loss"] in LOSSES else link  # a later release's loss
    _require(link == own, f"the loss {found['loss']} has the link {own}, not {link}")
    _require(classes is None or len(set(classes)) == len(classes), "classes has one twice")
    targets = count if found["has_many_targets"] else 1
    if link == "softmax":
        is_whole = not found["has_many_targets"] and 1 < count == len(classes or ())
        _require(is_whole, "there must be one of outputs for each of classes")
    else:
        _require(0 < count == targets, f"there are {count} outputs for {targets or 1} target")
        _require(classes is None or len(classes) == 2, "classes must have two values")
    names = found["target_names"]
    _require(names is None or len(names) == targets, f"target_names must have {targets} names")


def _coefficients(outputs: list[_Output], count: int, degree: int, intercept: bool) -> AnyMatrix:
    indices: list[int] = []
    least = int(degree == 1 or intercept)  # only an expansion with no intercept has a constant
    for at, output in enumerate(outputs):
        terms, place = output["terms"], f"outputs[{at}]"
        is_paired = len(terms) == len(output["coefficients"])
        _require(is_paired, f"{place} must have as many coefficients as terms")
        for term in terms:
            if not (least <= len(term) <= degree and all(0 <= each < count for each in term)):
                raise ValueError(f"{place} has the term {reprlib.repr(term)}, which is no product")
        columns = [_column_of(sorted(term), count) - least for term in terms]
        _require(len(set(columns)) == len(columns), f"{place} has a term twice")
        indices += columns
    values = np.array([value for output in outputs for value in output["coefficients"]], float)
    ends = np.cumsum([0, *(len(output["terms"]) for output in outputs)])
    shape = len(outputs), expanded_size(count, degree, intercept)
    return sparse.csr_array((values, np.array(indices, np.int64), ends), shape)


def _column_of(term: list[int], count: int) -> int:
    """A monomial's place, the constant's being 0: the end of its degree, less those after it."""
    left = range(len(term), 0, -1)
    later = sum(math.comb(count - each - 2 + k, k) for each, k in zip(term, left, strict=True))
    return math.comb(count + len(term), len(term)) - 1 - later


def _fill_values(fill: _Fill | None, count: int) -> Floats | None:
    if fill is None:
        return None
    features, values = fill["features"], np.zeros(count)
    is_whole = len(features) == len(fill["values"]) and all(0 <= at < count for at in features)
    _require(is_whole, f"fill_values must pair features from 0 to {count - 1} with values")
    values[features] = fill["values"]
    return values


def _hazard(found: _Hazard) -> Hazard:
    times, cumulative = found["times"], found["cumulative"]
    rises = all(a <= b for each in (times, [0, *cumulative]) for a, b in pairwise(each))
    _require(rises and len(times) == len(cumulative), "baseline_hazard must rise with its times")
    return Hazard(
        found["stratum"], np.array(times, float), np.array(cumulative, float), found["reference"]
    )
