"""The problem that a fit solved, by name and as a formula with its conditions."""

from dataclasses import dataclass

from ssnfit.app.pages.wording import counted, number
from ssnfit.app.vocabulary import has_intercept
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.fitted.links import loss_fields
from ssnfit.solver.model.losses.registry import LOSSES
from ssnfit.store.results import FitResult

_MATRICES = {
    "difference1": "takes the differences of neighbouring coefficients",
    "difference2": "takes the second differences of neighbouring coefficients",
    "gradient": "takes the differences of neighbours along each axis",
}
_L1_NAMES = {
    "difference1": "fused lasso",
    "difference2": "trend filter",
    "gradient": "total variation",
}


@dataclass(frozen=True)
class Statement:
    title: str
    objective: str
    predictor: str
    notes: list[str]


def state_problem(result: FitResult, shown: int) -> Statement:
    """Of a list of ratios, it is the problem at the shown point's."""
    spec, labels = result.spec, result.labels
    strengths = (result.column(name).reshape(result.n_ratios, -1) for name in ("l1", "l2"))
    has_l1, has_l2 = (bool(runs[shown // runs.shape[1]].any()) for runs in strengths)
    terms = [f"Σ {'' if labels.weights is None else 'wᵢ '}{LOSSES[spec.loss].formula}"]
    if has_l2:
        terms.append(f"(l2/2) ‖{_penalized(spec, 'Γ', spec.tikhonov)}‖²")
    if has_l1:
        x = _penalized(spec, "D", spec.l1_matrix)
        terms.append(
            f"l1 ‖{x}‖₁"
            if spec.groups is None and not spec.shared_support
            else f"l1 Σ √(size of g) ‖{x} in g‖₂"
        )
    predictor = ["aᵢᵀx" if labels.image_shape is None else "(kernel ∗ x)ᵢ"]
    predictor += ["intercept"] * has_intercept(spec) + ["offsetᵢ"] * (labels.offset is not None)
    return Statement(
        title=_title(spec, has_l1, has_l2),
        objective=" + ".join(terms),
        predictor=" + ".join(predictor),
        notes=[
            *_loss_options(result, shown),
            *_constraints(spec),
            *_penalties(spec, has_l1, has_l2),
        ],
    )


def _penalized(spec: FitSpec, letter: str, matrix: object) -> str:
    if spec.prior is None:
        return "x" if matrix is None else f"{letter}x"
    return "x − prior" if matrix is None else f"{letter}(x − prior)"


def _loss_options(result: FitResult, shown: int) -> list[str]:
    spec, coding = result.spec, result.labels.coding
    stated = loss_fields(spec.loss, dict(spec), result.rows(shown, shown + 1)[0]["delta"])
    notes = [f"The {name} is {number(value)}." for name, value in stated["loss_options"].items()]
    if result.n_outputs > 1:
        notes.append("Each class k has its own x and intercept, which give ηᵢₖ.")
    if spec.class_weight is not None:
        notes.append("Each row’s weight is multiplied by its class’s.")
    if coding.status is not None:
        within = ", within each stratum" * (coding.strata is not None)
        notes.append(f"Rows are compared{within} by {spec.ties.capitalize()}’s rule for ties.")
    return notes


def _title(spec: FitSpec, has_l1: bool, has_l2: bool) -> str:
    is_simplex = spec.nonnegative and spec.sum_to == 1
    if has_l1 and spec.l1_matrix is not None:
        named = _L1_NAMES.get(spec.l1_matrix) if isinstance(spec.l1_matrix, str) else None
        name = named or "generalized lasso"
    elif has_l1:
        name = "elastic net" if has_l2 else "lasso"
    elif has_l2:
        name = "ridge regression" if spec.tikhonov is None else "Tikhonov regression"
    else:
        name = "least squares" if spec.loss == "squared" else "regression"
    kinds = {
        "relaxed": spec.relax,
        "nonnegative": spec.nonnegative and not is_simplex,
        LOSSES[spec.loss].title: spec.loss != "squared",
        "group": has_l1 and spec.groups is not None,
    }
    name = " ".join([*(kind for kind, applies in kinds.items() if applies), name])
    if spec.sum_to is not None:
        name += " on the simplex" if is_simplex else f" with a sum of {number(spec.sum_to)}"
    return name[0].upper() + name[1:]


def _constraints(spec: FitSpec) -> list[str]:
    notes = []
    if spec.sum_to is not None:
        notes.append(f"The coefficients sum to {number(spec.sum_to, 15)}.")
    if spec.nonnegative:
        notes.append("No coefficient is negative.")
    if _states(spec, "lower") or _states(spec, "upper"):
        notes.append("Each coefficient keeps within its bounds.")
    if spec.constraints:
        notes.append("The coefficients keep within the linear constraints given.")
    if spec.max_nonzeros is not None:
        most = counted(spec.max_nonzeros, "coefficient")
        notes.append(f"At most {most} may be nonzero. A search chooses which.")
    return notes


def _penalties(spec: FitSpec, has_l1: bool, has_l2: bool) -> list[str]:
    notes = []
    for letter, matrix, applies in (("Γ", spec.tikhonov, has_l2), ("D", spec.l1_matrix, has_l1)):
        if applies and matrix is not None:
            named = _MATRICES.get(matrix) if isinstance(matrix, str) else None
            notes.append(f"{letter} {named or 'is the matrix given'}.")
    if has_l1 and spec.groups is not None:
        which = "each text column’s indicators" if spec.groups == "categories" else "those given"
        notes.append(f"The groups g are {which}. Any other feature is a group by itself.")
    if has_l1 and spec.shared_support:
        notes.append("A feature’s coefficients for all classes or targets are in one group g.")
    if spec.standardize and (has_l1 or has_l2):
        notes.append("The penalties act as if each feature had unit standard deviation.")
    if _states(spec, "penalty_factors"):
        notes.append("Each feature’s penalties are multiplied by its factor.")
    if spec.relax:
        notes.append("The features that this selects are then fitted again, with l1 = 0.")
    return notes


def _states(spec: FitSpec, option: str) -> bool:
    return getattr(spec, option) is not None
