"""A model as one SELECT, which SQLite and DuckDB both run.

An inner query reads each column as the readers would, and the outer one sums the terms. Where the
service would refuse a row, its prediction is NULL.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ssnfit.app.readers.categories import MISSING_LEVEL
from ssnfit.app.readers.numerals import MISSING, MISSING_NUMBER
from ssnfit.solver import FittedModel, InputError
from ssnfit.solver.base.checks import choice
from ssnfit.solver.base.labels import is_numbering
from ssnfit.solver.fitted.coding import Column
from ssnfit.solver.fitted.file import terms_of

_MOST_TERMS = 100_000
_TERMS_PER_GROUP = 64  # both databases refuse an expression that is 1,000 deep
_MEANS = {"identity": "{}", "log": "EXP({})", "logit": "1 / (1 + EXP(-({})))"}


def select_statement(model: FittedModel, keep: Sequence[str], missing: str | None) -> str:
    """`missing` is as for predict. Unset, it is what the model was fitted with."""
    _require_expressible(model)
    if missing is not None:
        choice(missing, "missing", ("refuse", "drop", "fill"))
    query = _Query(model, model.coding.fills_gaps if missing is None else missing == "fill")
    sums = [query.linear_predictor(output) for output in range(len(model.intercepts))]
    keep = [keep] if isinstance(keep, str) else keep
    kept = {f"kept{at}": _name(name) for at, name in enumerate(keep, 1)}
    inputs = query.inputs | {alias: f"data.{name}" for alias, name in kept.items()}
    source = f"({_select(inputs or {'one': '1'}, 'data')}) AS coded"
    if model.link == "softmax":
        etas = {f"eta{at}": eta for at, eta in enumerate(sums, 1)}
        source = f"({_select(etas | {alias: alias for alias in kept}, source)}) AS summed"
        outputs = _softmax(list(etas), model.output_names)
    else:
        outputs = {"prediction": _MEANS[model.link].format(sums[0])}
    return _select(outputs | {name: alias for alias, name in kept.items()}, source) + "\n"


def _require_expressible(model: FittedModel) -> None:
    if model.has_many_targets:
        reason = "gives one prediction, and this model has several targets: choose one target_index"
    elif model.feature_names is None or is_numbering(model.feature_names):
        reason = "finds columns by name, and this model's have none: fit a table with a header"
    elif model.coefficients.nnz > _MOST_TERMS:
        reason = f"with {model.coefficients.nnz:,} terms is too long: the limit is {_MOST_TERMS:,}"
    else:
        return
    raise InputError("format", f"SQL {reason}")


class _Query:
    def __init__(self, model: FittedModel, fills: bool) -> None:
        self._model, self._fills = model, fills
        self._columns = model.coding.columns(list(map(str, model.feature_names or ())))
        self._starts = [column.first_feature for column in self._columns]
        self._aliases: dict[str, str] = {}
        self._folded: dict[bytes, str] = {}
        self.inputs: dict[str, str] = {}  # the inner query's expressions, by their aliases

    def linear_predictor(self, output: int) -> str:
        model, (indices, values, _) = self._model, self._model.nonzeros(output)
        parts = [_number(model.intercepts[output])]
        effects: dict[int, dict[str, float]] = defaultdict(dict)  # of each text column's levels
        for term, value in zip(terms_of(model, indices), values.tolist(), strict=True):
            factors = list(map(self._locate, term))
            if len(factors) == 1 and (level := factors[0][1]) is not None:
                effects[factors[0][0]][level] = value
                continue
            for at, level in factors:
                if level is not None:
                    effects.setdefault(at, {})  # so that an unknown value gives NULL
            parts.append(" * ".join([_number(value), *(self._factor(*each) for each in factors)]))
        for at, values_of in effects.items():
            parts.append(self._lookup(self._columns[at], values_of, is_strict=not self._fills))
        if (offset := model.coding.offset) is not None:
            parts.append(self._numbers(offset, None))
        if (exposure := model.coding.exposure) is not None:
            parts.append(f"LN({self._numbers(exposure, None)})")
        return _sum(parts)

    def _locate(self, feature: int) -> tuple[int, str | None]:
        at = bisect_right(self._starts, feature) - 1
        levels = self._columns[at].levels
        return at, levels[feature - self._starts[at]] if levels else None

    def _factor(self, at: int, level: str | None) -> str:
        column, medians = self._columns[at], self._model.fill_values
        if level is not None:
            return self._lookup(column, {level: 1.0}, is_strict=False)
        if self._fills and medians is None:
            raise InputError("missing", "the model has no medians to fill gaps with")
        fill = medians[column.first_feature] if self._fills and medians is not None else None
        return self._numbers(column.name, fill)

    def _numbers(self, name: str, fill: float | None) -> str:
        """SQLite would take any text for 0, so text is looked at before it is cast."""
        cell = f"data.{_name(name)}"
        text, cases = f"TRIM(CAST({cell} AS TEXT))", []
        gaps = _spellings(self._model.coding.na_values)
        gaps |= {"-", "."} if fill is None else MISSING_NUMBER  # other text gives NULL as it is
        filled = "NULL" if fill is None else _number(fill)
        cases.append(f"WHEN COALESCE({text}, '') IN ({_list(gaps | {''})}) THEN {filled}")
        cases.append(f"WHEN TRIM({text}, '0123456789+-.eE') = '' THEN CAST({cell} AS DOUBLE)")
        truth = f"CASE LOWER({text}) WHEN 'true' THEN 1e0 WHEN 'false' THEN 0e0 END"
        return self._input(name, "CASE " + "\n    ".join([*cases, f"ELSE {truth} END"]))

    def _lookup(self, column: Column, values: Mapping[str, float], is_strict: bool) -> str:
        coding, name = self._model.coding, column.name
        levels = [*(column.levels or ()), *filter(None, [coding.baselines.get(name)])]
        gaps = (MISSING | _spellings(coding.na_values)).difference(levels)
        text = f"COALESCE(TRIM(CAST(data.{_name(name)} AS TEXT)), '')"
        filled = _text(MISSING_LEVEL) if self._fills else "NULL"
        read = f"CASE WHEN {text} IN ({_list(gaps)}) THEN {filled}\n    ELSE {text} END"
        alias = self._input(name, read)
        cases = {
            spelling: values.get(level, 0.0)
            for level in (levels if is_strict else values)
            for spelling in sorted(_spellings([level]).difference(levels) | {level})
        }
        whens = [f"WHEN {_text(spelling)} THEN {_number(v)}" for spelling, v in cases.items()]
        return f"CASE {alias} {' '.join(whens)}{' ELSE 0' * (not is_strict)} END" if whens else "0"

    def _input(self, name: str, expression: str) -> str:
        other = self._folded.setdefault(name.encode(errors="replace").lower(), name)
        if other != name:
            message = f"SQL cannot tell the columns {other!r} and {name!r} apart: rename one"
            raise InputError("format", message)
        alias = self._aliases.setdefault(name, f"x{len(self._aliases) + 1}")
        self.inputs[alias] = expression
        return alias


def _softmax(etas: list[str], classes: list[str]) -> dict[str, str]:
    """`prediction` is the likeliest class, and each class has a column of probabilities."""
    leads = (" AND ".join(f"{eta} >= {other}" for other in etas if other != eta) for eta in etas)
    whens = (f"WHEN {lead} THEN {_text(name)}" for lead, name in zip(leads, classes, strict=True))
    return {"prediction": f"CASE {' '.join(whens)} END"} | {
        _name(f"probability_{name}"): f"1 / ({_sum([f'EXP({other} - {eta})' for other in etas])})"
        for eta, name in zip(etas, classes, strict=True)
    }


def _select(columns: Mapping[str, str], source: str) -> str:
    listed = ",\n  ".join(f"{expression} AS {alias}" for alias, expression in columns.items())
    return f"SELECT\n  {listed}\nFROM {source}"


def _sum(parts: Sequence[str]) -> str:
    if len(parts) <= _TERMS_PER_GROUP:
        return "\n  + ".join(parts)
    starts = range(0, len(parts), _TERMS_PER_GROUP)
    return _sum([f"({_sum(parts[at : at + _TERMS_PER_GROUP])})" for at in starts])


def _spellings(texts: Iterable[str]) -> set[str]:
    """A database shows a whole number as 1.0 if its column can hold fractions."""
    found = set(texts)
    return found | {f"{text}.0" for text in found if text.removeprefix("-").isdecimal()}


def _number(value: float) -> str:
    """With an exponent, or DuckDB would compute in decimals."""
    text = repr(float(value))
    return text if "e" in text else f"{text}e0"


def _list(texts: Iterable[str]) -> str:
    return ", ".join(map(_text, sorted(texts)))


def _text(text: str) -> str:
    return _quoted(text, "'")


def _name(name: str) -> str:
    if not name:
        raise InputError("format", "SQL cannot hold a column with an empty name")
    return _quoted(name, '"')


def _quoted(text: str, quote: str) -> str:
    if "\0" in text:
        raise InputError("format", f"SQL cannot hold {text[:80]!r}, which has a NUL character")
    return quote + text.replace(quote, quote * 2) + quote
