"""A fully stated problem and an answer to it, with the files that carry both between processes.

The files are raw arrays beside a JSON index, so that R and other Python environments read them.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.data import Array, Matrix

_CSC_PARTS = ("data", "indices", "indptr")


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖Ax + c − b‖² + (l2/2)‖x‖² + l1‖x‖₁ at each pair of strengths.

    A matrix `b` has one target in each column, and then there is a single pair of strengths.
    A new field, be it an array or a plain value, reaches every runner with no other change.
    """

    A: Matrix
    b: Array
    l1: Array
    l2: Array
    nonnegative: bool = False
    fit_intercept: bool = False
    fold_ids: NDArray[np.int32] | None = None
    standardize: bool = False  # the penalty acts on x times its column's spread; needs an intercept
    leave_one_out: bool = False
    on_glmnet_grid: bool = False  # the strengths are those that glmnet would choose by itself
    loss: str = "squared"  # any other needs `standardize`
    status: Array | None = None  # for Cox, with Breslow's rule for ties: 1 if b is an event's time
    own_path_ratio: float | None = None  # 1 or 0.5: the solver chooses the strengths, and a model
    glmnet_grid: Array | None = None  # its λ, in place of that choice

    @property
    def matrix_bytes(self) -> int:
        parts = (self.A.data, self.A.indices, self.A.indptr) if self.is_sparse else (self.A,)
        return sum(part.nbytes for part in parts)

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.A))

    def at(self, points: NDArray[np.int32]) -> "Problem":
        return replace(self, l1=self.l1[points], l2=self.l2[points])

    def save(self, folder: Path) -> None:
        _write(folder, vars(self), "A")

    @staticmethod
    def load(folder: Path) -> "Problem":
        return Problem(**_read(folder, "A"))


@dataclass(frozen=True)
class Answer:
    """One column of `coef` and one intercept for each point or target."""

    coef: Matrix
    intercepts: Array
    cv_error: Array | None = None  # by folds or by leave-one-out
    points: NDArray[np.int32] | None = None  # which points were answered, if not all
    strengths: Array | None = None  # of a path that the solver laid out; `coef` is its model alone
    converged: bool = True  # as far as the solver says

    def save(self, folder: Path) -> None:
        _write(folder, vars(self), "coef")

    @staticmethod
    def load(folder: Path) -> "Answer":
        return Answer(**_read(folder, "coef"))


def _write(folder: Path, fields: dict[str, Any], matrix_name: str) -> None:
    """The one field that may be sparse is stored as the three arrays of CSC if it is."""
    folder.mkdir(parents=True, exist_ok=True)
    found = {name: value for name, value in fields.items() if value is not None}
    found["shape"] = found[matrix_name].shape
    if sparse.issparse(found[matrix_name]):
        matrix = sparse.csc_array(found.pop(matrix_name))
        found |= {part: getattr(matrix, part) for part in _CSC_PARTS}
    index = {}
    for name in [name for name, value in found.items() if isinstance(value, np.ndarray)]:
        array = found.pop(name)
        kind = "int32" if array.dtype.kind == "i" else "float64"
        np.asfortranarray(array, dtype=kind).T.tofile(folder / name)
        index[name] = {"type": kind, "shape": array.shape}
    (folder / "index.json").write_text(json.dumps({"arrays": index, **found}))


def _read(folder: Path, matrix_name: str) -> dict[str, Any]:
    found: dict[str, Any] = json.loads((folder / "index.json").read_text())
    for name, entry in found.pop("arrays").items():
        found[name] = np.fromfile(folder / name, entry["type"]).reshape(entry["shape"], order="F")
    shape = tuple(found.pop("shape"))
    if matrix_name not in found:
        found[matrix_name] = sparse.csc_array(tuple(map(found.pop, _CSC_PARTS)), shape=shape)
    return found
