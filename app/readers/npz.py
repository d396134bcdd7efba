"""NumPy's .npy and .npz, streamed into their final layout so that no array is ever held twice."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ssnfit.app.readers import convolution, volumes, words
from ssnfit.app.readers.arrays import ARRAY_NAMES, Arrays, is_offset, unused_warning
from ssnfit.app.readers.errors import ReadError, quote_some
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading, ReadOptions
from ssnfit.app.readers.packing import file_names
from ssnfit.app.readers.pixels import Pixels
from ssnfit.app.readers.sparse_parts import sparse_from_entries, sparse_from_parts
from ssnfit.solver import InputError
from ssnfit.solver.inputs.dictionaries import read_index, read_stack
from ssnfit.solver.model.matrices.foreign import MOST_COPIED
from ssnfit.store.dataset import BOOLEANS, LABEL_ROLES, Coding, Dictionaries, Matrix

_SPARSE_NAMES = {"shape", "indptr", "indices", "data", "row", "col", "format", "_is_array"}
_BLOCK_BYTES = 8 << 20


def read_npy(file: IO[bytes], limits: ReadLimits, holds_targets: bool) -> Arrays:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return _lone_array(_Loader(limits), file, size, "X", holds_targets, Reading(format="npy"))


def load_npy(file: IO[bytes], limits: ReadLimits, axes: int) -> NDArray[Any]:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return _Loader(limits).load(file, size, "The array", axes=axes)


def npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    file.seek(0)
    shape = _header(file)[0]
    file.seek(0)
    return shape


def read_npz(
    archive: ZipFile, options: ReadOptions, limits: ReadLimits, holds_targets: bool
) -> Arrays:
    members = _Members(archive, limits)
    if len(members.names) == 1:  # X or y of a pair of files, whatever it is called
        name = members.names[0]
        with members.opened(name) as (file, size):
            return _lone_array(members, file, size, name, holds_targets, Reading(format="npz"))
    stack = None
    if {"X", "dictionary_index"} <= set(members.names):
        stack = _dictionaries(members, options)
        X, known = np.asfortranarray(stack.dictionaries[0]), {*ARRAY_NAMES, "dictionary_index"}
    elif "X" in members.names:
        X, known = members.read("X"), {*ARRAY_NAMES}
        if X.ndim != 2:
            raise ReadError(f"`X` has shape {X.shape}. It must have rows and columns.")
    elif {"shape", "data"} <= set(members.names):
        X, known = _sparse(members), {*ARRAY_NAMES, *_SPARSE_NAMES}
    elif "kernel" in members.names:
        return _convolution(members)
    else:
        raise ReadError(
            f"The npz file holds {quote_some(members.names)} but no `X`. Save it with "
            "numpy.savez(file, X=X, y=y)."
        )
    has_offset = "offset" in members.names and is_offset(members.shape("offset"), X.shape, options)
    known -= set() if has_offset else {"offset"}
    # In a file of arrays it is as likely a camera's setting, so it has to be asked for.
    has_exposure = options.exposure == "exposure" and "exposure" in members.names
    known -= set() if has_exposure else {"exposure"}
    labelled = [r for r in LABEL_ROLES if getattr(options, r) == r and r in members.names]
    known -= set(LABEL_ROLES).difference(labelled)
    warnings = unused_warning([name for name in members.names if name not in known])
    y, coding = None, Coding()
    if "y" in members.names and len(members.shape("y")) > 2:
        pixels = Pixels(members.read("y", axes=volumes.MOST_AXES))
        voxels = volumes.voxel_targets(pixels, X.shape[0], Reading(format="npz"))
        y, coding, warnings = voxels.X, voxels.coding, warnings + voxels.warnings
    elif "y" in members.names:
        target = members.target("y")
        y, coding = target.values, Coding(classes=target.classes)
    return Arrays(
        X=X,
        reading=Reading(format="npz"),
        y=y,
        coding=coding,
        offset=members.read("offset").ravel() if has_offset else None,
        exposure=members.read("exposure").ravel() if has_exposure else None,
        status=members.read("status").ravel() if "status" in labelled else None,
        strata=members.read("strata").ravel() if "strata" in labelled else None,
        weights=members.read("weights") if "weights" in members.names else None,
        feature_names=members.strings("feature_names"),
        target_names=members.strings("target_names"),
        warnings=warnings,
        stack=stack,
    )


def _lone_array(
    loader: "_Loader", file: IO[bytes], size: int, name: str, holds_targets: bool, reading: Reading
) -> Arrays:
    if holds_targets:
        target = loader.load_target(file, size, name)
    else:
        target = words.Target(loader.load(file, size, name))
    matrix = target.values if target.values.ndim == 2 else target.values.reshape(-1, 1)
    return Arrays(matrix, reading, coding=Coding(classes=target.classes))


def _dictionaries(members: "_Members", options: ReadOptions) -> Dictionaries:
    for name in ("transpose", "n_rows", "target", "drop", "categorical", "na_values", "missing"):
        if getattr(options, name) != getattr(ReadOptions(), name):
            raise ReadError(f"`{name}` is not for a stack of matrices. Leave it out.", name)
    index = members.read("dictionary_index", axes=3).ravel()
    try:
        stack = read_stack(members.read("X", axes=3))
        return Dictionaries(np.ascontiguousarray(stack), read_index(index, len(stack), index.size))
    except InputError as error:
        raise ReadError(f"In this stack `X`, which is called A here: {error}.") from error


def _convolution(members: "_Members") -> Arrays:
    given: list[str] = [name for name in ("y", "weights", "offset") if name in members.names]
    if "y" not in given:
        raise ReadError(
            "The npz file has a `kernel` but no `y`. Save it with "
            "numpy.savez(file, kernel=kernel, y=image)."
        )
    if "shape" in members.names:
        shape = convolution.whole_lengths(members.read("shape").ravel(), "shape")
    else:  # an axis more than the kernel's is of channels
        shape = members.shape("y")
        shape = shape[:-1] if len(shape) == len(members.shape("kernel")) + 1 > 2 else shape
    convolution.check_image_shape(shape, members.limits)
    read = partial(members.read, axes=convolution.MOST_AXES + 1)
    boundary = ",".join(members.strings("boundary") or []) or None
    blur = convolution.read_blur(read("kernel"), shape, boundary)
    images = {name: read(name) for name in given}
    arrays = convolution.blurred_arrays(blur, images, Reading(format="npz"))
    known = {"kernel", "boundary", "shape", *given}
    arrays.warnings = unused_warning([name for name in members.names if name not in known])
    return arrays


def _sparse(members: "_Members") -> Matrix:
    """The arrays that scipy.sparse.save_npz writes."""
    layout = (members.strings("format") or ["csr"])[0]
    if layout not in ("csr", "csc", "coo"):
        raise ReadError(
            f"A sparse `X` must be csr, csc or coo, not {quote_some([layout])}. Save X.tocsr()."
        )
    needed = ("shape", "row", "col") if layout == "coo" else ("shape", "indptr", "indices")
    if absent := [name for name in needed if name not in members.names]:
        raise ReadError(f"A sparse `X` also needs {quote_some(absent)}.")
    shape, outer, inner = (members.read(name, convert=False) for name in needed)
    data = members.read("data")
    if layout == "coo":
        return sparse_from_entries(shape, outer, inner, data, members.limits)
    return sparse_from_parts(shape, outer, inner, data, members.limits, layout == "csr")


class _Loader:
    """Reads arrays, which together must stay within the limits."""

    def __init__(self, limits: ReadLimits) -> None:
        self.limits = limits
        self.allocated = 0

    def load(
        self,
        file: IO[bytes],
        size: int,
        name: str,
        convert: bool = True,
        kinds: str = "fiub",
        axes: int = 2,
    ) -> NDArray[Any]:
        """The array in Fortran order, and as float64 if `convert`."""
        shape, is_fortran, dtype = _header(file)
        if dtype.hasobject:
            raise ReadError(
                f"`{name}` holds pickled Python objects, which are never loaded. Save numbers as "
                "a float array, names as numpy.array(names, dtype=str), and a sparse matrix with "
                "scipy.sparse.save_npz."
            )
        if dtype.kind not in kinds or dtype.itemsize == 0 or len(shape) > axes:
            wanted = "strings" if kinds == "US" else "real numbers"
            raise ReadError(
                f"`{name}` has type {dtype} and shape {shape}. It must hold {wanted}, in at most "
                f"{('two', 'three', 'four')[axes - 2]} dimensions."
            )
        count = math.prod(shape)
        if len(shape) == 2:
            self.limits.check_shape(*shape)
        # A large table of bytes, such as genotypes, can have no gaps, and is stored as it comes.
        is_compact = name == "X" and len(shape) == 2 and count > MOST_COPIED
        is_compact = is_compact and dtype in (np.int8, np.uint8)
        final = np.dtype(np.float64) if convert and not is_compact else dtype
        self.allocated += count * final.itemsize
        self.limits.check("max_array_bytes", self.allocated, "The arrays need {} bytes")
        if count * dtype.itemsize > size:
            raise ReadError(f"`{name}` is cut short: it lacks data for its shape {shape}.")
        array = self.limits.room.empty(shape, final)
        if count:
            as_stored = array.reshape(-1, order="F") if is_fortran or array.ndim < 2 else array
            _fill(as_stored, file, dtype)
        return array

    def load_target(self, file: IO[bytes], size: int, name: str) -> words.Target:
        shape, _, dtype = _header(file)
        file.seek(0)
        is_single = shape[1:] in ((), (1,))
        if is_single and dtype.kind in "US":
            texts = self.load(file, size, name, convert=False, kinds="US").ravel()
            distinct, codes = np.unique(texts, return_inverse=True)
            return words.require_words(_texts(distinct), codes)
        is_boolean = is_single and dtype.kind == "b"
        return words.Target(self.load(file, size, name), BOOLEANS if is_boolean else None)


class _Members(_Loader):
    def __init__(self, archive: ZipFile, limits: ReadLimits) -> None:
        super().__init__(limits)
        self.archive = archive
        self.names = [name[:-4] for name in file_names(archive) if name.endswith(".npy")]

    @contextmanager
    def opened(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        member = self.archive.getinfo(f"{name}.npy")
        with self.archive.open(member) as file:
            yield file, member.file_size

    def shape(self, name: str) -> tuple[int, ...]:
        with self.opened(name) as (file, _):
            return _header(file)[0]

    def read(
        self, name: str, convert: bool = True, kinds: str = "fiub", axes: int = 2
    ) -> NDArray[Any]:
        with self.opened(name) as (file, size):
            return self.load(file, size, name, convert, kinds, axes)

    def target(self, name: str) -> words.Target:
        with self.opened(name) as (file, size):
            return self.load_target(file, size, name)

    def strings(self, name: str) -> list[str] | None:
        if name not in self.names:
            return None
        array = self.read(name, convert=False, kinds="US")
        self.limits.check("max_table_columns", array.size, f"`{name}` has {{}} names")
        return _texts(array)


def _texts(array: NDArray[Any]) -> list[str]:
    return [text if isinstance(text, str) else text.decode() for text in array.ravel().tolist()]


def _header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy.read_magic(member) == (1, 0):
        return npy.read_array_header_1_0(member)
    return npy.read_array_header_2_0(member)


def _fill(array: NDArray[Any], member: IO[bytes], dtype: np.dtype[Any]) -> None:
    """Read rows a block at a time; the assignment converts and transposes each."""
    row_bytes = dtype.itemsize * (array.size // len(array))
    if row_bytes > _BLOCK_BYTES and array.ndim > 1:
        for row in array:
            _fill(row, member, dtype)
        return
    # Each block touches every column, so a wide matrix gets more than a few rows at a time.
    step = max(1, _BLOCK_BYTES // row_bytes, min(len(array) // 64, 8 * _BLOCK_BYTES // row_bytes))
    with np.errstate(all="ignore"):  # what overflows is refused later, with its place
        for start in range(0, len(array), step):
            block = array[start : start + step]
            data = member.read(len(block) * row_bytes)
            block[...] = np.frombuffer(data, dtype).reshape(block.shape)
