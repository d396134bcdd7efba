"""A fit's coefficients as files."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from ssnfit import solver
from ssnfit.app.vocabulary import class_name
from ssnfit.predicting.output import as_text
from ssnfit.store.result_format import FIELDS, WORDS
from ssnfit.store.results import FitResult

_LINES_PER_CHUNK = 5000
_COLUMN_TYPES = {"nnz": np.int64, "iterations": np.int64, "converged": np.bool_}
_NUMERIC_FIELDS = [name for name in FIELDS if name not in WORDS]


def csv_chunks(result: FitResult) -> Iterator[bytes]:
    """A line for each intercept and each nonzero: a wide table would be nearly all zeros."""
    return encode_csv(_lines(result))


def model_csv_chunks(model: solver.FittedModel) -> Iterator[bytes]:
    def lines() -> Iterator[list[object]]:
        output = ["class" if model.link == "softmax" else "target_name"] * model.has_many_outputs
        yield [*output, "feature", "name", "coefficient"]
        for at, output_name in enumerate(model.output_names):
            whose = [as_text(output_name)] * model.has_many_outputs
            yield [*whose, "", "(intercept)", float(model.intercepts[at])]
            indices, values, names = model.nonzeros(at)
            texts = map(as_text, names or [""] * len(indices))
            yield from (
                [*whose, *each]
                for each in zip(indices.tolist(), texts, values.tolist(), strict=True)
            )

    return encode_csv(lines())


def encode_csv(lines: Iterable[list[Any]]) -> Iterator[bytes]:
    text = io.StringIO()
    writer = csv.writer(text)
    for count, line in enumerate(lines, 1):
        writer.writerow(line)
        if count % _LINES_PER_CHUNK == 0:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _lines(result: FitResult) -> Iterator[list[object]]:
    has_targets, has_classes = result.model_index is None, result.n_outputs > 1
    model_columns = ["target", "target_name"] if has_targets else ["point"]
    yield [*model_columns, "l1", "l2", *["class"] * has_classes, "feature", "name", "coefficient"]
    l1, l2 = (result.column(name).tolist() for name in ("l1", "l2"))
    target_names = result.labels.target_names
    classes = (
        [[as_text(class_name(each))] for each in result.classes or ()] if has_classes else [[]]
    )
    outputs = [result.of_output(output) for output in range(result.n_outputs)]
    for index, intercepts in enumerate(result.intercepts.tolist()):
        target_name = [as_text(target_names[index]) if target_names else ""] if has_targets else []
        for whose, output, intercept in zip(classes, outputs, intercepts, strict=True):
            model = [index, *target_name, repr(l1[index]), repr(l2[index]), *whose]
            yield [*model, "", "(intercept)", intercept]
            coef = output.coef(index)
            names = coef.names or [""] * len(coef.indices)
            for feature, name, value in zip(coef.indices, names, coef.values, strict=True):
                yield [*model, feature, as_text(name), value]


def write_npz(result: FitResult, file: IO[bytes]) -> None:
    """The layout of `scipy.sparse.save_npz`, with a row for each point or target, and more."""
    coef = result.coefficients()
    arrays: dict[str, Any] = {
        "format": b"csr",
        "_is_array": True,
        "shape": coef.shape,
        "data": coef.data,
        "indices": coef.indices,
        "indptr": coef.indptr,
    }
    for name in _NUMERIC_FIELDS:
        arrays[name] = result.column(name).astype(_COLUMN_TYPES.get(name, np.float64))
    scopes = result.column("certificate_scope").astype(np.int64)
    arrays["certificate_scope"] = np.array(WORDS["certificate_scope"])[scopes]
    arrays["loss"] = np.array(result.spec.loss)
    if result.classes is not None:
        arrays["classes"] = np.array(result.classes)
    if result.n_outputs > 1:
        arrays["intercepts"] = result.intercepts
    # Only columns in use are named, because an expansion can have millions of others.
    used = np.unique(coef.indices % result.n_columns)
    if (names := result.names(used.tolist())) is not None:
        arrays |= {"name_indices": used, "names": np.array(names, dtype=np.str_)}
    if result.labels.target_names is not None:
        arrays["target_names"] = np.array(result.labels.target_names, dtype=np.str_)
    np.savez(file, **arrays)
