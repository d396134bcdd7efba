"""Bounds on what a small upload can make the reader allocate."""

import math
from dataclasses import dataclass, fields
from typing import Self

from ssnfit.app.readers.errors import TooLarge
from ssnfit.config.settings import GIB, Settings
from ssnfit.solver.base.room import IN_MEMORY, Room

BYTES_PER_CELL = 100  # in a parser and as a Python object


@dataclass(frozen=True)
class ReadLimits:
    """Each is checked before the memory that it guards is allocated."""

    max_decompressed_bytes: int = 8 * GIB  # any compressed file or format, once unpacked
    max_array_bytes: int = 8 * GIB  # the parsed arrays, indicators included
    max_json_bytes: int = GIB // 4  # parsed JSON takes several times its text
    max_json_depth: int = 32
    max_rows: int = 100_000_000
    max_features: int = 50_000_000  # each costs memory even in an empty sparse matrix
    max_table_columns: int = 2_000_000  # named columns, which cost far more
    max_image_pixels: int = 2**24
    max_categories: int = 10_000  # distinct values in one text column
    room: Room = IN_MEMORY  # for the parsed arrays

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name != "room"]

    @classmethod
    def from_settings(cls, settings: Settings, room: Room = IN_MEMORY) -> Self:
        return cls(**{name: getattr(settings, name) for name in cls.names()}, room=room)

    def check(self, limit: str, amount: int, what: str) -> None:
        """Refuse `amount` if it passes the named limit. `what` has a {} for the amount."""
        most: int = getattr(self, limit)
        if amount > most:
            found = what.replace("{}", f"{amount:,}", 1)
            raise TooLarge(f"{found}; the limit is {most:,} ({limit}).")

    def check_shape(self, rows: int, columns: int) -> None:
        self.check("max_rows", rows, "The data has {} rows")
        self.check("max_features", columns, "The data has {} features")

    def check_dense(self, rows: int, columns: int) -> None:
        self.check_shape(rows, columns)
        what = f"{rows:,} rows by {columns:,} columns need {{}} bytes"
        self.check("max_array_bytes", 8 * rows * columns, what)

    def check_sparse(self, rows: int, columns: int, entries: int) -> None:
        self.check_shape(rows, columns)
        what = f"A sparse matrix of {entries:,} entries needs {{}} bytes"
        self.check("max_array_bytes", 12 * entries + 4 * columns, what)

    def check_table(self, rows: int, columns: int) -> None:
        self.check("max_table_columns", columns, "The table has {} columns")
        self.check_dense(rows, columns)

    def check_cells(self, rows: int, columns: int, more_bytes: int = 0) -> None:
        """For a table whose parser makes an object of each cell."""
        self.check_table(rows, columns)
        what = f"A table of {rows:,} rows by {columns:,} columns needs {{}} bytes to read"
        self.check("max_array_bytes", BYTES_PER_CELL * rows * columns + more_bytes, what)

    def check_volume(self, shape: tuple[int, ...], channels: int) -> None:
        what = f"An image of {' × '.join(map(str, shape))} needs {{}} bytes"
        self.check("max_array_bytes", 8 * math.prod(shape) * channels, what)

    def check_unpacked(self, size: int) -> None:
        self.check("max_decompressed_bytes", size, "The file unpacks to at least {} bytes")


DEFAULT_LIMITS = ReadLimits()
