"""Writes a model's file, which docs/model-file.md describes. `loading` reads it."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from ssnfit.solver.base.labels import is_numbering
from ssnfit.solver.model.matrices.polynomial import factors_of

if TYPE_CHECKING:
    from ssnfit.solver.fitted.model import FittedModel

FORMAT = "ssnfit-model"
VERSION = 1  # raised only when an earlier release would predict a file wrongly


def save(model: "FittedModel", path: str | os.PathLike[str]) -> None:
    with replacing(Path(path)) as stream:
        stream.writelines(chunks(model))


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Writes beside the file and then takes its place, so that a failure leaves it as it was."""
    final = path.resolve()
    if (path.exists() and not final.is_file()) or not os.access(final.parent, os.W_OK):
        with path.open("wb") as stream:  # a pipe, say
            yield stream
        return
    draft = final.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as stream:
            if final.exists():
                shutil.copymode(final, draft)
            yield stream
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)


def chunks(model: "FittedModel") -> Iterator[bytes]:
    """A line for each field and each output, so that many targets take little memory."""
    lines = (f'  "{name}": {_json(value)},\n' for name, value in _fields(model).items())
    yield f'{{\n{"".join(lines)}  "outputs": ['.encode()
    for at, name in enumerate(model.output_names):
        yield f"{',' * (at > 0)}\n    {_json({'name': name, **_output(model, at)})}".encode()
    yield b"\n  ]\n}\n"


def _fields(model: "FittedModel") -> dict[str, Any]:
    names, fill = model.feature_names, None
    if (values := model.fill_values) is not None:
        features = np.flatnonzero(values)
        fill = {"features": features.tolist(), "values": values[features].tolist()}
    return {
        "format": FORMAT,
        "version": VERSION,
        "loss": model.loss,
        "loss_options": _plain(model.loss_options),
        "link": model.link,
        "target_names": _plain(model.target_names),
        "has_many_targets": model.has_many_targets,
        "classes": _plain(model.classes),
        "n_features": model.n_inputs,
        "feature_names": None if names is None or is_numbering(names) else list(map(str, names)),
        "coding": asdict(model.coding),
        "fill_values": fill,
        "polynomial_degree": model.polynomial_degree,
        "fit_intercept": model.fit_intercept,
        "baseline_hazard": [_plain(hazard._asdict()) for hazard in model.baseline_hazard],
        "spec": _plain(model.spec),
        "certificate": _plain(model.certificate),
    }


def _output(model: "FittedModel", output: int) -> dict[str, Any]:
    indices, values, names = model.nonzeros(output)
    return {
        "intercept": float(model.intercepts[output]),
        "terms": terms_of(model, indices),
        "names": names,
        "coefficients": values.tolist(),
    }


def terms_of(model: "FittedModel", indices: np.ndarray) -> list[list[int]]:
    """The features that multiply to each of these columns of the expanded matrix."""
    if model.polynomial_degree == 1:
        return list(indices[:, None].tolist())
    factors = factors_of(
        model.n_inputs, model.polynomial_degree, model.fit_intercept, indices.astype(np.int64)
    )
    return [[feature for feature in term if feature >= 0] for term in factors.tolist()]


def _plain(value: Any) -> Any:
    """As JSON can hold it. What it has no type for becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)
