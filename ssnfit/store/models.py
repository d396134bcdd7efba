"""Between a dataset's stored coding and a model's own."""

from dataclasses import fields

from ssnfit.solver.fitted.coding import TableCoding
from ssnfit.solver.fitted.model import FittedModel
from ssnfit.store.dataset import Coding

_SHARED = {field.name for field in fields(TableCoding)} & set(Coding.model_fields)


def table_coding(coding: Coding) -> TableCoding:
    return TableCoding(**{name: getattr(coding, name) for name in _SHARED})


def stored_coding(model: FittedModel) -> Coding:
    names = model.target_names
    target = names[0] if names and not model.has_many_targets else None
    shared = {name: getattr(model.coding, name) for name in _SHARED}
    return Coding.model_validate(shared | {"target": target})
