"""How much memory a fit needs, from its sizes alone."""

from ssnfit.solver.base.limits import LARGEST_FACTOR, count_monomials, may_pack, pool_capacity

_VECTORS = 16  # of each length, rows and columns, that a solve holds at once
_BYTES_PER_COEFFICIENT = 32  # index and value, in the solver and again in the stored result
_BYTES_PER_POINT = 512
_BYTES_PER_SCORE = 64
_BYTES_PER_ROW, _BYTES_PER_MULTIPLIED, _BYTES_PER_FACTORED_PIXEL = 400, 2000, 4000


def matrix_bytes(rows: int, columns: int, sparse_entries: int | None, degree: int) -> int:
    """`columns` are counted after expansion, and `sparse_entries` before. None means dense."""
    if sparse_entries is None:
        return rows * columns * (12 if may_pack(rows, columns) else 8)
    if degree == 1:
        return 12 * sparse_entries
    return 12 * rows * count_monomials(-(-sparse_entries // rows), degree, columns)


def fit_bytes(
    matrix: int,
    rows: int,
    columns: int,
    *,
    targets: int,
    points: int,
    has_l1: bool,
    copies_rows: bool,
    factors_active: bool,
) -> int:
    """The matrix as solved, which takes `matrix` bytes, the Newton system and the result.

    `copies_rows` is for folds and half-samples, and `factors_active` for what weighs and factors
    the active columns row by row: a loss other than squared, and leaving one out.
    """
    copies = 1 + copies_rows + factors_active
    vectors = 8 * (_VECTORS * (rows + columns) + rows * targets)
    newton = 2 * 8 * min(rows, columns, LARGEST_FACTOR) ** 2 + _pool_bytes(rows, columns)
    # The lasso keeps at most a coefficient for each row, and the elastic net not many more.
    support = min(columns, 2 * rows) if has_l1 else columns
    if factors_active:
        newton += 2 * min(matrix, 8 * rows * support)
    # Of several targets, each keeps one point of its path, and the scores of them all.
    kept = points + targets - 1
    result = kept * (_BYTES_PER_COEFFICIENT * support + _BYTES_PER_POINT)
    return copies * matrix + vectors + newton + result + _BYTES_PER_SCORE * points * targets


def _pool_bytes(rows: int, columns: int) -> int:
    """The homotopy's columns, their inner products and its tableau. Tall data is compressed."""
    if min(rows, columns) > LARGEST_FACTOR:
        return 0
    rows = rows if rows <= LARGEST_FACTOR else columns
    capacity = pool_capacity(rows, columns)
    return 8 * capacity * (2 * capacity + rows)


def multiplier_bytes(matrix: int, rows: int, columns: int, is_exact_image: bool) -> int:
    """What constraints, an l1_matrix or the quantile loss add: copies of A, and vectors."""
    each = _BYTES_PER_MULTIPLIED + _BYTES_PER_FACTORED_PIXEL * is_exact_image
    return 3 * matrix + _BYTES_PER_ROW * rows + each * columns
