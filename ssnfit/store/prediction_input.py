"""What a worker is given for a prediction: the order, and the rows as a bundle.

meta:    shape, of a sparse X or of genotypes
arrays:  X, or its CSR parts data, indices and indptr, or the genotypes' packed and tally; any
         offset; any ids, as id_text (UTF-8, end to end) and id_starts
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import sparse

from ssnfit.schema.validation import Record
from ssnfit.solver.model.matrices.genotypes import Genotypes
from ssnfit.store.bundle import Bundle
from ssnfit.store.database import PREDICTION_FORMAT
from ssnfit.store.dataset import Floats, Matrix

_CSR = ("data", "indices", "indptr")
_IDS_AT_ONCE = 50_000


class Order(Record):
    """What to predict from the rows, and how to write it."""

    fit: str
    index: int | None = None  # of the point or target; None for the model, or all targets
    type: Literal["mean", "link", "class"] = "mean"
    times: list[float] = Field(default_factory=list)  # for a model of survival
    output_format: Literal["json", "csv", "parquet"] = "json"
    id_column: str | None = None
    warnings: list[str] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Rows:
    """Coded as the model's features, and not expanded."""

    X: Matrix
    offset: Floats | None = None
    ids: Sequence[str] | range | None = None

    def to_bundle(self) -> Bundle:
        arrays: dict[str, NDArray[Any]] = {} if self.offset is None else {"offset": self.offset}
        if self.ids is not None:
            arrays |= _encode_ids(self.ids)
        if isinstance(self.X, Genotypes):
            return Bundle({"shape": self.X.shape}, arrays | self.X.arrays, PREDICTION_FORMAT)
        if not sparse.issparse(self.X):
            return Bundle({}, arrays | {"X": self.X}, PREDICTION_FORMAT)
        by_row = self.X.tocsr()
        arrays |= {name: getattr(by_row, name) for name in _CSR}
        return Bundle({"shape": list(map(int, by_row.shape))}, arrays, PREDICTION_FORMAT)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> Self:
        arrays = bundle.arrays
        X: Matrix = arrays.get("X")
        if "packed" in arrays:
            X = Genotypes.from_arrays(arrays, bundle.meta["shape"][0])
        elif X is None:
            X = sparse.csr_array(tuple(arrays[name] for name in _CSR), tuple(bundle.meta["shape"]))
        ids = _StoredIds(arrays["id_text"], arrays["id_starts"]) if "id_text" in arrays else None
        return cls(X, arrays.get("offset"), ids)


def _encode_ids(ids: Sequence[str] | range) -> dict[str, NDArray[Any]]:
    text, starts = bytearray(), np.zeros(len(ids) + 1, np.int64)
    for first in range(0, len(ids), _IDS_AT_ONCE):
        block = [str(id_).encode(errors="replace") for id_ in ids[first : first + _IDS_AT_ONCE]]
        starts[first + 1 : first + 1 + len(block)] = list(map(len, block))
        text += b"".join(block)
    return {"id_text": np.frombuffer(text, np.uint8), "id_starts": starts.cumsum()}


class _StoredIds(Sequence[str]):
    """Decodes only those that are asked for."""

    def __init__(self, text: NDArray[np.uint8], starts: NDArray[np.int64]) -> None:
        self._text, self._starts = text.data, starts

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, int):
            return self[chosen : chosen + 1][0]
        bounds = zip(
            self._starts[:-1][index].tolist(), self._starts[1:][index].tolist(), strict=True
        )
        return [str(self._text[start:stop], "utf-8") for start, stop in bounds]
