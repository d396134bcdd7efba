"""The keywords of a fit: those of `ssnfit.options`, and those that only the library has."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from ssnfit.option_kinds import Choice, Object, Option, Switch, Whole, options_of
from ssnfit.options import SharedOptions
from ssnfit.solver.base.routes import ROUTE_NAMES
from ssnfit.solver.model.spec import NearestStart
from ssnfit.solver.model.warm_start import WarmStart
from ssnfit.solver.results.solution import Solution

LinearSolver: TypeAlias = Literal["auto", "active", "rows", "cg"]
Missing: TypeAlias = Literal["refuse", "drop", "fill"]


class Options(SharedOptions, total=False):
    """None is the same as leaving a keyword out. docs/models.md explains each."""

    weights: Annotated[ArrayLike | None, Option(Object(), "A weight for each row.")]
    offset: Annotated[
        ArrayLike | None, Option(Object(), "For each row, a number added to its linear predictor.")
    ]
    exposure: Annotated[
        ArrayLike | None,
        Option(Object(), "For each row, a positive number whose logarithm is added to the offset."),
    ]
    dictionary_index: Annotated[
        ArrayLike | None,
        Option(Object(), "For many targets and a stack of matrices as A: each one's, from 0."),
    ]
    status: Annotated[
        ArrayLike | None,
        Option(Object(), "For the cox loss: 1 for each row that ended in an event, 0 if censored."),
    ]
    strata: Annotated[
        ArrayLike | None,
        Option(Object(), "For the cox loss: a label for each row. Each has its own baseline."),
    ]
    feature_names: Annotated[
        Sequence[Hashable] | None,
        Option(Object(), "A name for each column of A; a data frame's own if unset."),
    ]
    missing: Annotated[
        Missing | None,
        Option(Choice(get_args(Missing)), "Refuse a gap, drop its row, or fill it."),
    ]
    drop: Annotated[Sequence[str] | None, Option(Object(), "A frame's columns to leave out.")]
    categorical: Annotated[
        Sequence[str] | None, Option(Object(), "A frame's columns to turn into indicators.")
    ]
    baseline: Annotated[
        str | Mapping[str, object] | None,
        Option(Object(), "The level of a text column that gets no indicator."),
    ]
    na_values: Annotated[
        Sequence[object] | None, Option(Object(), "More spellings of a missing value.")
    ]
    warm_start: Annotated[
        Solution | WarmStart | NearestStart | bool | None,
        Option(Object(), "A solution to start from, or a function of l1 and l2 that gives one."),
    ]
    progress: Annotated[
        Callable[[int, int], None] | None, Option(Object(), "Is called with (done, total).")
    ]
    threads: Annotated[int | None, Option(Whole(1), "The most threads; BLAS's limit if unset.")]
    linear_solver: Annotated[
        LinearSolver | None,
        Option(Choice(get_args(LinearSolver)), "Forces one Newton solve.", default="auto"),
    ]
    checks: Annotated[
        bool | None,
        Option(Switch(), "Check the model for leaks, codes for missing and so on.", default=True),
    ]
    route: Annotated[
        str | None, Option(Choice(ROUTE_NAMES), "Try this route wherever it can serve.")
    ]
    penalty: Annotated[
        Callable[[Any], Any] | None,
        Option(
            Object(), "Builds a penalty of your own from the weighted l1 norm, to take its place."
        ),
    ]
    working_sets: Annotated[
        bool | None, Option(Switch(), "Run Newton on the likely columns first.", default=True)
    ]


OPTIONS = options_of(Options)
