"""The limits that the linear solves and the memory model share."""

LARGEST_FACTOR = 6000  # a side of 6,000 is 288 MB; conjugate gradients takes over from there
LARGEST_EXACT_TRACE = 1500  # above this side, degrees of freedom may be estimated


_MOST_PACKED = 2**24  # entries, or 64 MB


def may_pack(rows: int, columns: int) -> bool:
    """Whether screening may keep a copy of a dense matrix in single precision."""
    return rows < columns <= _MOST_PACKED // rows


def unstored_bytes(rows: int, columns: int, features: int, degree: int) -> int:
    """Of an expansion that is not stored: its halves, the pool, and the bounds of screening."""
    halves = sum(
        count_monomials(features, half, columns) for half in (degree // 2, -(-degree // 2))
    )
    return 8 * rows * (3 * halves + built_columns(rows, columns)) + 32 * columns


def built_columns(rows: int, columns: int) -> int:
    """Room for the pool, unless the support proves far larger than the rows."""
    return columns // 32 + 8 * rows


def pool_capacity(rows: int, columns: int) -> int:
    """The most columns that the homotopy of a large support holds at once."""
    return min(columns, 3 * rows // 2 + 200, 7000)


def count_monomials(features: int, degree: int, cap: int) -> int:
    """C(features + degree, degree), or something above `cap`: the true count may be vast."""
    count = 1
    for step in range(1, min(features, degree) + 1):
        count = count * (max(features, degree) + step) // step
        if count > cap:
            break
    return count
