"""MATLAB's MAT-files up to version 7, sized up before SciPy unpacks them."""

import io
import math
import struct
import zlib
from typing import IO, Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from ssnfit.app.readers.arrays import LABEL_NAMES, Arrays, is_offset, unused_warning
from ssnfit.app.readers.errors import ReadError, quote, quote_some
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading, ReadOptions
from ssnfit.app.readers.source import CHUNK
from ssnfit.app.readers.sparse_parts import sparse_from_parts
from ssnfit.store.dataset import Floats, Matrix

Shapes: TypeAlias = dict[str, tuple[int, ...]]

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_SAVE = "Save it with save(file, 'X', 'y', '-v7'). Structs, cells and tables are not read."


def read_matlab(file: IO[bytes], options: ReadOptions, limits: ReadLimits) -> Arrays:
    _check_unpacked(file, limits)
    listed = whosmat(file)
    shapes = {name: shape for name, shape, _ in listed}
    kinds = {name: kind for name, _, kind in listed}
    if len(shapes) < len(listed):
        raise ReadError(f"The MATLAB file has two variables of one name. {_SAVE}")
    numeric = {n: s for n, s in shapes.items() if kinds[n].startswith(_NUMERIC) and len(s) == 2}
    roles = _find_roles(numeric)
    if "X" not in roles:
        raise ReadError(
            f"The MATLAB file holds {quote_some(list(shapes)) or 'nothing'} but no matrix `X`. "
            f"{_SAVE}"
        )
    is_free = "offset" in numeric and "offset" not in roles.values()
    if is_free and is_offset(shapes["offset"], shapes[roles["X"]], options):
        roles["offset"] = "offset"
    if options.exposure == "exposure" and "exposure" in numeric:
        roles["exposure"] = "exposure"
    roles |= {name: name for name in LABEL_NAMES if kinds.get(name) == "char"}
    size = 0
    for role, name in roles.items():
        if role in ("X", "y"):
            limits.check_shape(*(shapes[name] if role == "X" else sorted(shapes[name])[::-1]))
        # A logical matrix may be sparse too, but the list does not say.
        size += 0 if role == "X" and kinds[name] == "sparse" else 8 * math.prod(shapes[name])
        limits.check("max_array_bytes", size, "The arrays need {} bytes")

    loaded = loadmat(file, variable_names=list(roles.values()))
    values = {role: loaded[name] for role, name in roles.items()}
    warnings = unused_warning([name for name in shapes if name not in roles.values()])
    if "y" in roles and (roles["X"].upper(), roles["y"].upper()) != ("X", "Y"):
        warnings.append(f"Took {quote(roles['X'])} as X and {quote(roles['y'])} as y.")
    return Arrays(
        X=_matrix(values["X"], limits),
        reading=Reading(format="mat"),
        y=_per_row(values.get("y"), limits),
        weights=_per_row(values.get("weights"), limits),
        offset=_per_row(values.get("offset"), limits),
        exposure=_per_row(values.get("exposure"), limits),
        feature_names=_names(values.get("feature_names")),
        target_names=_names(values.get("target_names")),
        warnings=warnings,
    )


def _check_unpacked(file: IO[bytes], limits: ReadLimits) -> None:
    """Each variable is an element with a type and a length. Only unpacking tells its true size."""
    end = file.seek(0, io.SEEK_END)
    file.seek(_HEADER_BYTES - 2)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    size = 0
    while file.tell() + tag.size <= end:
        kind, length = tag.unpack(file.read(tag.size))
        stop = file.tell() + length
        if stop > end:
            raise EOFError("a variable runs past the end")
        unpacker = zlib.decompressobj()
        while kind == _COMPRESSED and not unpacker.eof:
            packed = unpacker.unconsumed_tail or file.read(min(CHUNK, stop - file.tell()))
            unpacked = unpacker.decompress(packed, CHUNK)
            if not packed and not unpacked:
                break
            size += len(unpacked)
            limits.check_unpacked(size)
        size += 0 if kind == _COMPRESSED else length
        limits.check_unpacked(size)
        file.seek(stop)


def _find_roles(shapes: Shapes) -> dict[str, str]:
    """Which variable is which: by name, or as the only matrix and the only vector that fits it."""
    roles = {}
    for role in ("X", "y", "weights"):
        if name := next((n for n in (role, role.swapcase()) if n in shapes), None):
            roles[role] = name
    if len(shapes) == 1:  # X or y of a pair of files
        return {"X": next(iter(shapes))}
    # In y = A x, the vector x is no X.
    if "X" not in roles or (roles["X"] == "x" and min(shapes["x"]) == 1):
        matrices = [n for n, shape in shapes.items() if min(shape) > 1 and n != roles.get("y")]
        if len(matrices) == 1:
            roles["X"] = matrices[0]
    if "X" in roles and "y" not in roles:
        vectors = [
            name
            for name, shape in shapes.items()
            if min(shape) == 1
            and max(shape) == shapes[roles["X"]][0]
            and name not in roles.values()
        ]
        vectors = [name for name in vectors if name != "offset"] or vectors
        if len(vectors) == 1:
            roles["y"] = vectors[0]
    return roles


def _matrix(value: Any, limits: ReadLimits) -> Matrix:
    if value.dtype.kind not in "fiub":
        raise ReadError(f"The MATLAB file has values of type {value.dtype}, not real numbers.")
    if not sparse.issparse(value):
        return np.asfortranarray(value, dtype=np.float64)
    parts = np.array(value.shape), value.indptr, value.indices, value.data.astype(np.float64)
    return sparse_from_parts(*parts, limits, by_rows=False)


def _per_row(value: Any, limits: ReadLimits) -> Floats | None:
    """MATLAB has no flat arrays: a vector is a row or a column."""
    if value is None:
        return None
    matrix = _matrix(value, limits)
    dense: Floats = matrix.toarray() if sparse.issparse(matrix) else matrix
    return dense.ravel() if min(dense.shape) == 1 else dense


def _names(value: Any) -> list[str] | None:
    return None if value is None else [str(name) for name in value.ravel()]
