"""ARFF, the format of Weka and OpenML."""

import re
from collections.abc import Iterator
from itertools import islice

import arff
import numpy as np

from ssnfit.app.readers.columns import clean
from ssnfit.app.readers.errors import ReadError, damage_to, quote
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.options import Reading, ReadOptions
from ssnfit.app.readers.table import Table, table_from_values
from ssnfit.app.readers.text import Text

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(
    rf"@attribute\s+(?P<name>{_QUOTED}|[^\s{{]+)\s*"
    rf"(?:\{{\s*(?P<first>{_QUOTED}|[^,}}\s]*).*|(?P<kind>numeric|real|integer|string|date)\b.*)",
    re.IGNORECASE,
)
_UNQUOTED = rf"(?:{_QUOTED}|[^'\"])"
_COMMENT = re.compile(rf"(?P<row>{_UNQUOTED}*?)(?<=[\s'\"}}])%.*")
_WEIGHT = re.compile(r"(?P<row>.*[^,\s])[,\s]++\{\s*+(?P<weight>[^\s{}]++)\s*+\}")
_SPACE = re.compile(rf"({_QUOTED})|\s*+,\s*+|\s++")
_COMMENT_LINES = 10_000


def looks_like_arff(text: Text) -> bool:
    with text.stream() as stream:
        lines = (stream.readline(1000).strip() for _ in range(_COMMENT_LINES))
        first = next((line for line in lines if line[:1] not in ("", "%")), "")
    return re.match(r"@relation\s", first, re.IGNORECASE) is not None


def read_arff(text: Text, options: ReadOptions, limits: ReadLimits) -> Table:
    attributes, data_line = _declarations(text, limits)
    n_rows = sum(1 for _ in islice(_data(text, data_line), options.n_rows))
    limits.check_cells(n_rows, len(attributes), 2 * len(text.data))
    if n_rows == 0 or not attributes:
        raise ReadError("The ARFF file has no rows of data, or no attributes.")
    lines: list[int] = []
    weights: dict[int, float] = {}

    def simplified() -> Iterator[str]:
        """The library has no dates and rounds integers, so it is told of numbers and text only."""
        yield "@relation data"
        for column, attribute in enumerate(attributes):
            is_number = (attribute["kind"] or "").lower() in ("numeric", "real", "integer")
            yield f"@attribute a{column} {'numeric' if is_number else 'string'}"
        yield "@data"
        # What a sparse row leaves out is 0, or a nominal attribute's first value.
        defaults = [f"{j} {a['first']}" for j, a in enumerate(attributes) if a["first"]]
        for number, line in islice(_data(text, data_line), n_rows):
            lines.append(number)
            line, weight = _plain_row(line)
            if weight is not None:
                weights[len(lines) - 1] = float(weight)
            if line.startswith("{") and defaults:
                line = f"{{{','.join(defaults)}{',' * bool(line.strip('{ }'))}{line[1:]}"
            yield line

    with damage_to("ARFF file"):
        try:
            rows = list(arff.load(simplified(), return_type=arff.DENSE_GEN)["data"])
        except (arff.ArffException, ValueError) as error:
            raise ReadError(
                f"Line {lines[-1]} does not have a value of the declared type for each of the "
                f"{len(attributes):,} attributes. Quote text with spaces, and write ? for a gap."
            ) from error
    names = [clean(_unquoted(attribute["name"])) for attribute in attributes]
    table = table_from_values(names, rows, Reading(format="arff"), ".", trust_points=True)
    table.place = lambda row: f"row {row + 1} (line {lines[row]})"
    table.nominal = {j for j, a in enumerate(attributes) if not a["kind"]} - table.text_columns
    if any(weight != 1 for weight in weights.values()):
        table.beside["weights"] = np.array([weights.get(row, 1.0) for row in range(n_rows)])
    return table


def _plain_row(line: str) -> tuple[str, str | None]:
    """A row as the library reads it, with commas and no comment, and its weight if it has one."""
    if "%" in line and (commented := _COMMENT.fullmatch(line)):
        line = commented["row"].rstrip()
    weighted = _WEIGHT.fullmatch(line) if line.endswith("}") else None
    line = weighted["row"] if weighted else line
    if line.startswith("{"):
        line = line.replace("\t", " ")
    elif "\t" in line or "," not in line:
        line = _SPACE.sub(lambda match: match[1] or ",", line)
    return line, weighted["weight"] if weighted else None


def _declarations(text: Text, limits: ReadLimits) -> tuple[list[re.Match[str]], int]:
    """The attributes, and the number of the line that says @data."""
    attributes: list[re.Match[str]] = []
    for number, line in _data(text, 0):
        if line.lower().startswith("@data"):
            return attributes, number
        if attribute := _ATTRIBUTE.fullmatch(line):
            attributes.append(attribute)
            limits.check_table(0, len(attributes))
        elif not line.lower().startswith("@relation"):
            raise ReadError(
                f"Line {number} has {quote(line)} where ARFF declares a numeric, nominal, string "
                "or date attribute."
            )
    raise ReadError("The ARFF file has no line that says @data.")


def _data(text: Text, after: int) -> Iterator[tuple[int, str]]:
    """Numbered lines, without blanks and comments."""
    with text.stream() as stream:
        for number, line in enumerate(map(str.strip, stream), start=1):
            if number > after and line[:1] not in ("", "%"):
                yield number, line


def _unquoted(name: str) -> str:
    return re.sub(r"\\(.)", r"\1", name[1:-1]) if name[0] in "'\"" else name
