"""Recognises a file's format from its content and hands it to that format's reader."""

import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import IO
from zipfile import ZipFile

import pyarrow as pa

from ssnfit.app.readers import volumes
from ssnfit.app.readers.arrays import Arrays
from ssnfit.app.readers.arrow import read_arrow
from ssnfit.app.readers.delimited import read_delimited
from ssnfit.app.readers.errors import ReadError, damage_to
from ssnfit.app.readers.expected import Expected
from ssnfit.app.readers.json_data import read_json, read_json_targets, read_new_rows
from ssnfit.app.readers.json_text import parse_json
from ssnfit.app.readers.libsvm import looks_like_libsvm, read_libsvm
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.matlab import read_matlab
from ssnfit.app.readers.matrix_market import looks_like_matrix_market, read_matrix_market
from ssnfit.app.readers.npz import load_npy, npy_shape, read_npy, read_npz
from ssnfit.app.readers.ods_size import check_ods_size
from ssnfit.app.readers.options import Format, Model, Reading, ReadOptions
from ssnfit.app.readers.packing import ZIP, archive_format, unpack
from ssnfit.app.readers.parquet import read_parquet
from ssnfit.app.readers.pixels import Pixels, read_pixels
from ssnfit.app.readers.signatures import SIGNATURE_BYTES, binary_format, refuse_by_name
from ssnfit.app.readers.source import Source, as_buffer, open_source, peek
from ssnfit.app.readers.table import Table
from ssnfit.app.readers.text import Text, decode
from ssnfit.app.readers.weka import looks_like_arff, read_arff
from ssnfit.app.readers.workbook import open_with_calamine, read_workbook
from ssnfit.app.readers.xls import open_xls
from ssnfit.app.readers.xlsx_size import check_xlsx_size

_TEXT_FORMATS = ("csv", "tsv", "json", "libsvm", "arff", "mtx")
_HEAD_BYTES = 1 << 16
# Comments and code fences are no JSON, but its parser is the one to say so.
_JSON_START = re.compile(
    r"(?:\s*+(?://|/\*|```).*+)*+"
    r'\s*(?:\{\s*["\'}]|\{\s*\w+\s*:|\{\s*$|\[\s*(?:[\[{\]"]|[-0-9.]+\s*[,\]]|$))'
)


@dataclass(frozen=True)
class Parser:
    options: ReadOptions
    limits: ReadLimits
    model: Model | None = None  # given when the file holds rows to predict
    holds_targets: bool = False  # and nothing else
    n_rows: int = 0  # of the features, if it holds targets

    def parse(self, source: Source) -> Table | Arrays:
        with ExitStack() as stack:
            file, compression = unpack(stack.enter_context(open_source(source)), self.limits, stack)
            start = peek(file, SIGNATURE_BYTES)
            found = archive_format(ZipFile(file)) if start.startswith(ZIP) else binary_format(start)
            if found:
                self._confirm(found)
                with damage_to(f"{found} file"):
                    content = self._parse_binary(file, found)
            else:
                refuse_by_name(start)
                text = decode(as_buffer(file), self.options.encoding, stack)
                content = self._parse_text(text)
                content.reading.encoding = text.encoding
                content.warnings[:0] = text.warnings
        content.reading.compression = compression
        pa.default_memory_pool().release_unused()  # or a server keeps its largest upload's memory
        return content

    @property
    def _expected(self) -> Expected:
        return replace(Expected.of(self.options, self.model), only_targets=self.holds_targets)

    def _confirm(self, found: Format) -> None:
        if self.options.format not in (None, found):
            raise ReadError(
                f"`format` is {self.options.format}, but the content is {found}.", "format"
            )

    def _parse_binary(self, file: IO[bytes], found: Format) -> Table | Arrays:
        options, limits = self.options, self.limits
        file.seek(0)
        match found:
            case "parquet":
                return read_parquet(file, options, limits)
            case "arrow":
                return read_arrow(file, options, limits)
            case "npy":
                if self.holds_targets and len(npy_shape(file)) > 2:
                    return self._voxels(Pixels(load_npy(file, limits, volumes.MOST_AXES)), found)
                return read_npy(file, limits, self.holds_targets)
            case "png" | "tiff" | "nifti":
                if not self.holds_targets:
                    raise ReadError(
                        "This file is an image, not a table. To restore it, send its blur beside "
                        "it (the form part kernel, or --kernel). A volume of targets goes in `y`."
                    )
                return self._voxels(read_pixels(file, found, limits.check_volume), found)
            case "npz":
                return read_npz(ZipFile(file), options, limits, self.holds_targets)
            case "mat":
                return read_matlab(file, options, limits)
            case "xls":
                book = open_xls(file, limits)
            case _:
                (check_xlsx_size if found == "xlsx" else check_ods_size)(ZipFile(file), limits)
                book = open_with_calamine(file, found)
        return read_workbook(book, options, self._expected)

    def _voxels(self, pixels: Pixels, found: Format) -> Arrays:
        return volumes.voxel_targets(pixels, self.n_rows, Reading(format=found))

    def _parse_text(self, text: Text) -> Table | Arrays:
        options, limits = self.options, self.limits
        match self._text_format(text):
            case "json":
                read = read_json if self.model is None else read_new_rows
                read = read_json_targets if self.holds_targets else read
                return read(parse_json(text, limits), options, limits)
            case "libsvm":
                return read_libsvm(text, options, limits, self.model)
            case "arff":
                return read_arff(text, options, limits)
            case "mtx":
                return read_matrix_market(text, limits)
        return read_delimited(text, options, limits, self._expected)

    def _text_format(self, text: Text) -> Format:
        head, given = text.head(_HEAD_BYTES), self.options.format
        if not head.strip() and len(text.data) <= _HEAD_BYTES:
            raise ReadError("The file is empty.")
        if looks_like_matrix_market(head):  # as a table, its entries would pass for rows
            self._confirm("mtx")
            return "mtx"
        if given is not None:
            if given not in _TEXT_FORMATS:
                raise ReadError(f"`format` is {given}, but the content is text.", "format")
            return given
        if _JSON_START.match(head):
            return "json"
        # Below its declarations ARFF is a plain table, which is what `skip_rows` asks for.
        if not self.options.skip_rows and looks_like_arff(text):
            return "arff"
        return "libsvm" if looks_like_libsvm(head) else "csv"
