"""A fully stated problem and an answer to it, with the files that carry both between processes.

The files are raw arrays beside a JSON index, so that R and other Python environments read them.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.data import Array, Matrix


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖Ax + c − b‖² + (l2/2)‖x‖² + l1‖x‖₁ at each pair of strengths.

    A matrix `b` has one target in each column, and then there is a single pair of strengths.
    """

    A: Matrix
    b: Array
    l1: Array
    l2: Array
    nonnegative: bool = False
    fit_intercept: bool = False
    fold_ids: NDArray[np.int32] | None = None

    @property
    def matrix_bytes(self) -> int:
        parts = (self.A.data, self.A.indices, self.A.indptr) if self.is_sparse else (self.A,)
        return sum(part.nbytes for part in parts)

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.A))

    def save(self, folder: Path) -> None:
        arrays: dict[str, Any] = {"b": self.b, "l1": self.l1, "l2": self.l2}
        arrays |= _csc_parts(self.A) if self.is_sparse else {"A": self.A}
        if self.fold_ids is not None:
            arrays["fold_ids"] = self.fold_ids
        facts = {"nonnegative": self.nonnegative, "fit_intercept": self.fit_intercept}
        _write(folder, arrays, shape=self.A.shape, **facts)

    @staticmethod
    def load(folder: Path) -> "Problem":
        found = _read(folder)
        names = ("b", "l1", "l2", "nonnegative", "fit_intercept", "fold_ids")
        A = found["A"] if "A" in found else _csc(found)
        return Problem(A, **{name: found[name] for name in names if name in found})


@dataclass(frozen=True)
class Answer:
    """One column of `coef` and one intercept for each point or target."""

    coef: Matrix
    intercepts: Array
    cv_error: Array | None = None

    def save(self, folder: Path) -> None:
        arrays = {"intercepts": self.intercepts, **_csc_parts(sparse.csc_array(self.coef))}
        if self.cv_error is not None:
            arrays["cv_error"] = self.cv_error
        _write(folder, arrays, shape=self.coef.shape)

    @staticmethod
    def load(folder: Path) -> "Answer":
        found = _read(folder)
        return Answer(_csc(found), found["intercepts"], found.get("cv_error"))


def _csc_parts(matrix: Matrix) -> dict[str, Any]:
    return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}


def _csc(found: dict[str, Any]) -> Matrix:
    parts = found["data"], found["indices"], found["indptr"]
    return sparse.csc_array(parts, shape=tuple(found["shape"]))


def _write(folder: Path, arrays: dict[str, Any], **facts: Any) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    index = {}
    for name, array in arrays.items():
        kind = "int32" if array.dtype.kind == "i" else "float64"
        np.asfortranarray(array, dtype=kind).T.tofile(folder / name)
        index[name] = {"type": kind, "shape": array.shape}
    (folder / "index.json").write_text(json.dumps({"arrays": index, **facts}))


def _read(folder: Path) -> dict[str, Any]:
    found: dict[str, Any] = json.loads((folder / "index.json").read_text())
    for name, entry in found.pop("arrays").items():
        found[name] = np.fromfile(folder / name, entry["type"]).reshape(entry["shape"], order="F")
    return found
