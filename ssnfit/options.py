"""Every option of a fit, stated once: its type, its kind and range, its default and its help.

The library's checks, the request's schema and the command line's flags follow from these entries.
Nothing here imports NumPy, so `ssnfit --help` is quick.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict, get_args

from ssnfit.option_kinds import (
    LARGEST,
    Choice,
    ColumnLabels,
    Label,
    LinearConstraints,
    Matrix,
    Nested,
    Numbers,
    Option,
    PerClass,
    PerFeature,
    Real,
    RowLabels,
    Shape,
    Switch,
    Whole,
    in_requests,
    options_of,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
else:
    ArrayLike = Any

# These apply where the option is not stated, which is not the same as stating them.
USUAL_L1_RATIO = 0.5
USUAL_MIN_RATIO = 1e-3
USUAL_MISFIT_FACTOR = 1.02

Method: TypeAlias = Literal["auto", "dssn", "pssn", "ssnal"]
Rule: TypeAlias = Literal["min", "1se"]
# The first four are losses' own. For those of RANKING_MEASURES, more is better.
Measure: TypeAlias = Literal[
    "squared_error",
    "deviance",
    "huber_loss",
    "quantile_loss",
    "absolute_error",
    "error_rate",
    "auc",
    "concordance",
]
RANKING_MEASURES = ("auc", "concordance")
Scheme: TypeAlias = Literal["shuffled", "time"]
SelectRule: TypeAlias = Literal[
    "gcv", "robust_gcv", "lcurve", "loo", "aic", "bic", "ebic", "noise", "misfit"
]
Loss: TypeAlias = Literal[
    "squared", "logistic", "multinomial", "poisson", "gamma", "tweedie", "cox", "huber", "quantile"
]
Ties: TypeAlias = Literal["efron", "breslow"]
ByFeature: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[Any, float | None]
_FRACTION = Real(0, 1, positive=True)


@dataclass(frozen=True)
class Grid:
    """A log grid, down from the least strength that zeroes every penalized coefficient."""

    points: Annotated[int, Option(Whole(1, 10**6), "Points on the automatic path.")] = 100
    min_ratio: Annotated[
        float | None,
        Option(
            _FRACTION,
            f"The last strength over the first. If unset, {USUAL_MIN_RATIO}, or as much less as "
            "`cv` or ridge needs.",
        ),
    ] = None
    for_cv: Annotated[
        bool | None,
        Option(
            Switch(),
            "Lay out the grid as `fit_path` does with `cv`, so that folds can run apart on it.",
            library_only=True,
        ),
    ] = None


@dataclass(frozen=True)
class CV:
    """Cross-validation, which chooses the model among the path's points."""

    folds: Annotated[int, Option(Whole(2), "Number of folds.")] = 5
    seed: Annotated[int, Option(Whole(0, 2**64 - 1), "Seed of the shuffle.")] = 0
    rule: Annotated[
        Rule,
        Option(
            Choice(get_args(Rule)),
            "The least error, or the strongest penalty within one standard error of it.",
        ),
    ] = "min"
    fold_ids: Annotated[
        ArrayLike | None,
        Option(RowLabels(), "Your own folds, in place of `folds`: a label for each row."),
    ] = None
    scheme: Annotated[
        Scheme,
        Option(Choice(get_args(Scheme)), "`time` tests each block of rows on the rows before it."),
    ] = "shuffled"
    measure: Annotated[
        Measure | None,
        Option(
            Choice(get_args(Measure)),
            "The held-out figure that chooses the point. If unset, the loss's own error.",
        ),
    ] = None


@dataclass(frozen=True)
class Select:
    """A rule that chooses the strength with no folds, for each target by itself."""

    rule: Annotated[
        SelectRule,
        Option(Choice(get_args(SelectRule)), "Choose each target's strength by this rule."),
    ] = "gcv"
    sd: Annotated[
        ArrayLike | None,
        Option(
            Numbers(),
            "For the noise rule: the noise's deviation, or one for each row or for each target.",
        ),
    ] = None
    factor: Annotated[
        float | None,
        Option(
            Real(1, LARGEST),
            "The squared error to aim for, over the noise's (1 if unset) or, for the misfit rule, "
            f"over the unpenalized fit's ({USUAL_MISFIT_FACTOR} if unset).",
        ),
    ] = None


@dataclass(frozen=True)
class Subsampling:
    """Stability selection, which refits the model on random halves of the rows."""

    samples: Annotated[int, Option(Whole(1, 10**4), "Number of half-samples.")] = 100
    seed: Annotated[int, Option(Whole(0, 2**64 - 1), "Seed of the half-samples.")] = 0


class SharedOptions(TypedDict, total=False):
    """The options that the library, a fit request and the command line all have."""

    l1: Annotated[
        ArrayLike | None,
        Option(
            Numbers(),
            "Weight of the sum of absolute coefficients; 0 if only `l2` is given. Lists are a "
            "path, paired point by point, and a number is repeated along it.",
            section="strengths",
        ),
    ]
    l2: Annotated[
        ArrayLike | None,
        Option(
            Numbers(),
            "Weight of half the sum of squared coefficients, or of the `tikhonov` term; 0 if only "
            "`l1` is given.",
            section="strengths",
        ),
    ]
    l1_fraction: Annotated[
        ArrayLike | None,
        Option(
            Numbers(),
            "Instead of `l1`: a fraction of max |A'b|, in the problem as solved.",
            section="strengths",
        ),
    ]
    alpha: Annotated[
        ArrayLike | None,
        Option(
            Numbers(),
            "Instead of `l1` and `l2`, as in scikit-learn: l1 + l2 over the rows' total weight, "
            "shared between them by `l1_ratio`.",
            section="strengths",
        ),
    ]
    l1_ratio: Annotated[
        ArrayLike | None,
        Option(
            Numbers(1),
            f"The l1 share of `alpha` or of the automatic path. If unset, {USUAL_L1_RATIO}; with "
            "`cv` and no strength or `min_ratio`, an even mixture in the target's own unit. Of a "
            "list, `cv` chooses one.",
        ),
    ]
    path: Annotated[
        Grid | Mapping[str, Any] | None,
        Option(
            Nested(Grid),
            "The automatic path, which runs when no strength is given.",
            section="strengths",
        ),
    ]
    loss: Annotated[
        Loss | None,
        Option(
            Choice(get_args(Loss)),
            "Squared error; logistic for two classes and multinomial for more; poisson for counts; "
            "gamma or tweedie for amounts; cox for survival times; huber against outliers; or a "
            "quantile.",
            default="squared",
        ),
    ]
    quantile: Annotated[
        float | None,
        Option(_FRACTION, "For the quantile loss: which one, below 1.", default=0.5),
    ]
    power: Annotated[
        float | None,
        Option(
            Real(1, 2),
            "For the tweedie loss: the variance is the mean to this power, between 1 and 2.",
            default=1.5,
        ),
    ]
    delta: Annotated[
        float | None,
        Option(
            Real(0, LARGEST, positive=True),
            "For the huber loss: the residual beyond which it is linear. If unset, 1.345 robust "
            "standard deviations of a first fit's residuals.",
        ),
    ]
    ties: Annotated[
        Ties | None,
        Option(
            Choice(get_args(Ties)),
            "For the cox loss: the rule for events at the same time.",
            default="efron",
        ),
    ]
    event: Annotated[
        Hashable | None,
        Option(
            Label(), "The class whose probability is predicted, or the status that is an event."
        ),
    ]
    class_weight: Annotated[
        Literal["balanced"] | Mapping[Any, float] | None,
        Option(
            PerClass(("balanced",)),
            "A factor on the weights of each class's rows. The word balanced gives every class "
            "the same total.",
        ),
    ]
    shared_support: Annotated[
        bool | None,
        Option(
            Switch(), "A feature enters for all classes, or all targets, together.", default=False
        ),
    ]
    nonnegative: Annotated[
        bool | None, Option(Switch(), "Keep every coefficient at or above zero.", default=False)
    ]
    fit_intercept: Annotated[
        bool | None, Option(Switch(), "Fit an unpenalized intercept.", default=True)
    ]
    standardize: Annotated[
        bool | None,
        Option(
            Switch(),
            "Penalize as if each feature had unit standard deviation. Coefficients return in the "
            "data's units.",
            default=False,
        ),
    ]
    polynomial_degree: Annotated[
        int | None,
        Option(Whole(1, 100), "Fit all monomials of the features up to this degree.", default=1),
    ]
    penalty_factors: Annotated[
        ByFeature | None,
        Option(PerFeature(1.0), "A factor, 0 or more, on both penalties of a feature; 1 if unset."),
    ]
    lower: Annotated[
        ByFeature | None, Option(PerFeature(-math.inf), "Lower bounds; null for none.")
    ]
    upper: Annotated[ByFeature | None, Option(PerFeature(math.inf), "Upper bounds; null for none.")]
    sum_to: Annotated[
        float | None,
        Option(Real(-LARGEST, LARGEST), "The coefficients sum to this, in the data's units."),
    ]
    constraints: Annotated[
        Any,
        Option(
            LinearConstraints(),
            "A list of limits, each with a matrix and a lower or upper side for its product with "
            "the coefficients.",
        ),
    ]
    max_nonzeros: Annotated[
        int | None,
        Option(Whole(1), "Search for a support of at most this size, and solve exactly on it."),
    ]
    groups: Annotated[
        ArrayLike | Sequence[Hashable] | Mapping[Any, Hashable] | None,
        Option(
            ColumnLabels(("categories",)),
            "Features with the same label enter and leave together. The word categories groups "
            "each text column's indicators.",
        ),
    ]
    relax: Annotated[
        bool | None,
        Option(Switch(), "Refit each point on its support with no `l1`.", default=False),
    ]
    tikhonov: Annotated[
        Any,
        Option(
            Matrix(("difference1", "difference2", "gradient")),
            "The matrix that multiplies the coefficients in the `l2` term; the identity if unset.",
        ),
    ]
    l1_matrix: Annotated[
        Any,
        Option(
            Matrix(("difference1", "difference2", "gradient")),
            "The matrix that multiplies the coefficients in the `l1` term; the identity if unset.",
        ),
    ]
    prior: Annotated[
        ByFeature | None,
        Option(PerFeature(0.0), "The coefficients that both penalties pull towards; 0 if unset."),
    ]
    image_shape: Annotated[
        Sequence[int] | None,
        Option(Shape(), "The coefficients' shape, for the gradient; a convolution's own if unset."),
    ]
    cv: Annotated[
        CV | Mapping[str, Any] | int | None,
        Option(
            Nested(CV, switch=True, shorthand="folds"),
            "Choose the model by cross-validation.",
            section="selection",
        ),
    ]
    select: Annotated[
        Select | Mapping[str, Any] | SelectRule | None,
        Option(
            Nested(Select, "select_", shorthand="rule"),
            "Choose the strength by a rule, with no folds.",
            section="selection",
        ),
    ]
    stability: Annotated[
        Subsampling | Mapping[str, Any] | int | None,
        Option(
            Nested(Subsampling, "stability_", switch=True, shorthand="samples"),
            "Report how often each feature is selected on half of the rows.",
            section="selection",
        ),
    ]
    method: Annotated[
        Method | None,
        Option(
            Choice(get_args(Method)),
            "A named method is the one that runs.",
            default="auto",
            section="solving",
        ),
    ]
    tol: Annotated[
        float | None,
        Option(
            _FRACTION,
            "A point converges only if `kkt_relative` is at most this.",
            default=1e-10,
            section="solving",
        ),
    ]
    max_gap: Annotated[
        float | None,
        Option(
            _FRACTION,
            "Let a point stop once its duality gap is proved to be at most this share of its "
            "objective. If unset, a fit is exact.",
            section="solving",
        ),
    ]
    max_iterations: Annotated[
        int | None,
        Option(
            Whole(1), "The most Newton steps for each subproblem.", default=200, section="solving"
        ),
    ]
    criteria: Annotated[
        bool | None,
        Option(
            Switch(),
            "Report degrees of freedom, AIC, BIC and extended BIC.",
            default=False,
            request_default=True,
            section="solving",
        ),
    ]
    leave_one_out: Annotated[
        bool | None,
        Option(
            Switch(),
            "Report an approximate leave-one-out error, without refits.",
            default=False,
            section="solving",
        ),
    ]


SHARED_OPTIONS = options_of(SharedOptions)
# Whoever runs the fit acts on these. The solver never sees them.
JOB_OPTIONS = {
    "warm_start": Option(
        Switch(),
        "Read and write the service's cache of solutions.",
        default=True,
        section="solving",
    ),
    "timeout_seconds": Option(
        Real(0, 365 * 86400, positive=True),
        "The fit fails if it runs longer.",
        default=3600,
        section="solving",
    ),
}
REQUEST_OPTIONS = in_requests(SHARED_OPTIONS) | JOB_OPTIONS
# If none of these is given, the automatic path runs.
STRENGTHS = ("l1", "l2", "l1_fraction", "alpha")
