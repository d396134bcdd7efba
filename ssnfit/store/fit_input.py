"""The one translation from a dataset and a request to the library's call."""

from typing import Any, cast

from ssnfit import solver
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.losses.classes import place_of
from ssnfit.store.dataset import Blur, Dataset, Floats
from ssnfit.store.fold_groups import with_groups
from ssnfit.store.labels import Labels


def solver_input(data: Dataset, spec: FitSpec) -> tuple[Any, Floats, solver.Options]:
    """A, b and the keywords. Raises `solver.InputError` for a spec that does not suit the data."""
    options, A = solver_options(Labels.of(data), spec), data.X
    if isinstance(A, Blur):
        A = solver.Convolution(A.kernel, A.image_shape, A.boundary)
    if data.stack is not None:
        A, options["dictionary_index"] = data.stack
    return A, data.y, options


def solver_options(labels: Labels, spec: FitSpec) -> solver.Options:
    """The keywords alone, for `solver.check`."""
    groups = groups_by_feature(labels, spec.groups, spec.polynomial_degree)
    options = spec.model_copy(update={"groups": groups}).to_options(
        labels.feature_names, labels.weights
    )
    if spec.constraints and labels.feature_names:  # for a conflict to name its bounds
        options["feature_names"] = labels.feature_names
    if labels.offset is not None:
        options["offset"] = labels.offset
    options.update(cast("solver.Options", labels.coding.as_read(labels.row_labels)))
    if (words := labels.coding.classes) is not None:  # the solver sees them as their places
        if spec.event is not None and "status" not in labels.row_labels:
            options["event"] = place_of(spec.event, words, "event")
        if isinstance(given := spec.class_weight, dict):
            places = (place_of(word, words, "class_weight") for word in given)
            options["class_weight"] = dict(zip(places, given.values(), strict=True))
    if labels.fold_groups is not None and isinstance(cv := options.get("cv"), solver.CV):
        options["cv"] = with_groups(cv, labels.fold_groups)
    if labels.image_shape is not None:
        _require_suits_convolution(spec, labels.image_shape)
        options["image_shape"] = labels.image_shape
    return options


def groups_by_feature(labels: Labels, groups: Any, polynomial_degree: int) -> Any:
    """`groups`, with each text column replaced by its indicators."""
    coding = labels.coding
    if isinstance(groups, str) and groups == "categories":
        if not coding.categories:
            raise solver.InputError(
                "groups",
                'groups "categories" joins the indicators of each text column, but the dataset has '
                "none; name columns of codes in `categorical` when the data is read",
            )
        if polynomial_degree > 1:
            raise solver.InputError(
                "groups",
                'groups "categories" has no meaning with polynomial_degree, whose products mix '
                "the columns; give a label for each monomial",
            )
        groups = {column: column for column in coding.categories}
    if not isinstance(groups, dict):
        return groups
    whole = coding.categories.keys() - set(labels.feature_names or ())
    spread = {
        indicator: label
        for column, label in groups.items()
        if column in whole
        for indicator in coding.indicators(column)
    }
    return spread | {name: label for name, label in groups.items() if name not in whole}


def _require_suits_convolution(spec: FitSpec, shape: tuple[int, ...]) -> None:
    if spec.polynomial_degree > 1:
        message = "polynomial_degree expands the columns of a table, and a convolution has none"
        raise solver.InputError("polynomial_degree", message)
    if spec.image_shape is not None and tuple(spec.image_shape) != shape:
        message = f"image_shape is {spec.image_shape}, but the dataset's image is {list(shape)}"
        raise solver.InputError("image_shape", f"{message}; leave it out")
