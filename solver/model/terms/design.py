"""The data's rows, written out dense or sparse, whichever suits their entries."""

import math

import numpy as np
from scipy import sparse

from ssnfit.solver.base.arrays import AnyMatrix, Floats, Integers, is_stored
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.model.least_squares import LeastSquares
from ssnfit.solver.model.matrices.convolution import Convolution
from ssnfit.solver.model.matrices.filters import sources
from ssnfit.solver.model.matrices.gradient import Gradient
from ssnfit.solver.model.spec import Spec

_SPARSE_FILLING = 0.1
_SMALL = 2**12  # entries, up to which dense is quicker however they are filled
MOST_WRITTEN_OUT = 2**24  # entries of an operator
_MOST_FACTORED = {2: 2**18, 3: 2**15, 4: 2**13}  # pixels, by an image's axes


def has_room(matrix: AnyMatrix, spec: Spec) -> bool:
    """Whether the rows can be written out and factored."""
    entries = 0 if is_stored(matrix) else math.prod(matrix.shape)
    if isinstance(matrix, Convolution) and len(matrix.image_shape) == 1:
        entries = min(entries, matrix.shape[0] * matrix.kernel.size)
    is_image = isinstance(spec.l1_matrix, Gradient)
    axes = sum(length > 1 for length in spec.image_shape or ()) if is_image else 0
    return entries <= MOST_WRITTEN_OUT and spec.n_features <= _MOST_FACTORED.get(axes, np.inf)


def require_room(matrix: AnyMatrix, spec: Spec) -> None:
    if has_room(matrix, spec):
        return
    if isinstance(spec.l1_matrix, Gradient):
        allowed = "which serves squared error with bounds, weights, a prior and a ridge term"
        message = "this image is too large for exact total variation. Give max_gap, such as 1e-4"
        raise InputError("max_gap", f"{message}, {allowed}")
    need = "constraints, l1_matrix and the quantile loss need the matrix's entries"
    raise InputError("A", f"{need}, and this operator has too many; pass a sparse matrix")


def written_out(
    matrix: AnyMatrix, described: LeastSquares, rows: Integers, has_level: bool
) -> tuple[AnyMatrix, Floats]:
    """Those rows, with a last column of ones for a level, and what was taken from each column."""
    height, width = matrix.shape
    if isinstance(matrix, Convolution) and matrix.kernel.size <= _SPARSE_FILLING * width:
        matrix = _of_convolution(matrix)
    is_array = isinstance(matrix, np.ndarray)
    if (is_array or sparse.issparse(matrix)) and height * width > _SMALL:
        entries = np.count_nonzero(matrix) if is_array else matrix.nnz
        if entries <= _SPARSE_FILLING * height * width:
            kept = sparse.csr_array(matrix, dtype=np.float64)[rows]
            if has_level:
                kept = sparse.hstack([kept, np.ones((rows.size, 1))], format="csr")
            kept.eliminate_zeros()
            return kept, np.zeros(width)
    operator, block = described.operator, np.ones((rows.size, width + has_level))
    columns = matrix if is_array else operator.storage.columns(np.arange(width))
    centre = described.mean if is_array else operator.centre
    np.subtract(columns[rows] if rows.size < height else columns, centre, out=block[:, :width])
    return block, described.mean


def _of_convolution(blur: Convolution) -> AnyMatrix:
    shape, pixels = blur.image_shape, np.arange(blur.shape[0])
    padded = np.pad(pixels.reshape(shape), (0, 1), constant_values=-1)  # for what shows a zero
    taps, shown = np.argwhere(blur.kernel), []
    for tap in taps:
        along = zip(shape, blur.kernel.shape, tap, strict=True)
        places = [sources(np.arange(n) + size // 2 - k, n, blur.boundary) for n, size, k in along]
        shown.append(padded[np.ix_(*places)].ravel())
    columns, entries = np.concatenate(shown), np.repeat(blur.kernel[tuple(taps.T)], pixels.size)
    seen = columns >= 0
    where = np.tile(pixels, len(taps))[seen], columns[seen]
    return sparse.csr_array((entries[seen], where), blur.shape)
