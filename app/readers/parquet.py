"""Parquet, sized up from its footer before any page is unpacked."""

from collections.abc import Iterator
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from ssnfit.app.readers.columnar import check_schema, table_from_columns
from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import ReadOptions
from ssnfit.app.readers.table import Table

_GROUP_CELLS = 4_000_000  # read at a time, so that the numbers are never held twice


def read_parquet(file: IO[bytes], options: ReadOptions, limits: ReadLimits) -> Table:
    parquet = _File(file, limits)
    return table_from_columns(
        "parquet", parquet.schema, parquet.rows, parquet.read, options, limits
    )


class _File:
    def __init__(self, file: IO[bytes], limits: ReadLimits) -> None:
        footer = pq.ParquetFile(file)
        metadata, self.schema, self.limits = footer.metadata, footer.schema_arrow, limits
        groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
        self.rows = sum(max(group.num_rows, 0) for group in groups)
        check_schema(self.schema, self.rows, limits)
        leaves = [metadata.schema.column(j) for j in range(metadata.num_columns)]
        # A repeated value takes next to no room in the file, whatever its length.
        fixed = self.rows * sum(max(leaf.length, 0) for leaf in leaves)
        declared = fixed + sum(max(group.total_byte_size, 0) for group in groups)
        limits.check_unpacked(declared)

        # As a dictionary, a repeated string is held once. Arrow cannot read the delta encodings so,
        # and their strings can outgrow the footer's figure, so they are measured as they come.
        strings = {j for j, leaf in enumerate(leaves) if leaf.physical_type == "BYTE_ARRAY"}
        delta = {j for j in strings for g in groups if "DELTA" in str(g.column(j).encodings)}
        safe_rows = max(limits.max_decompressed_bytes // max(declared, 1), 1)
        self.batch_rows = min(safe_rows, self.rows) if delta else self.rows
        self.reader = pq.ParquetFile(
            file, metadata=metadata, read_dictionary=sorted(strings - delta)
        )

    def read(self, names: list[str]) -> Iterator[tuple[str, pa.ChunkedArray]]:
        step, size = max(1, _GROUP_CELLS // self.rows), 0
        for start in range(0, len(names), step):
            group, batches = names[start : start + step], []
            for batch in self.reader.iter_batches(
                self.batch_rows, columns=group, use_threads=False
            ):
                size += batch.get_total_buffer_size()
                self.limits.check_unpacked(size)
                batches.append(batch)
            if sum(map(len, batches)) != self.rows or batches[0].schema.names != group:
                raise ReadError("The Parquet file is damaged: its footer misstates its content.")
            yield from zip(group, pa.Table.from_batches(batches).columns, strict=True)
