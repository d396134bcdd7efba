"""The exposure, whose logarithm is part of the offset at the fit and at predict."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssnfit.solver.base.arrays import as_floats, read_offset
from ssnfit.solver.base.errors import InputError


def whole_offset(
    offset: ArrayLike | None, exposure: ArrayLike | None, n_samples: int
) -> ArrayLike | None:
    if exposure is None:
        return offset
    field = "exposure"
    values = as_floats(exposure, field)
    if values.shape != (n_samples,):
        raise InputError(field, f"{field} has shape {values.shape}, but there are {n_samples} rows")
    if not (is_usable := (values > 0) & (values < np.inf)).all():
        row = int(is_usable.argmin())
        message = f"{field}[{row}] is {values[row]:g}; every value must be above 0 and finite"
        raise InputError(field, message)
    return np.log(values) if offset is None else np.log(values) + read_offset(offset, n_samples)


def with_exposure_in_offset(options: Mapping[str, Any], n_samples: int) -> Mapping[str, Any]:
    if options.get("exposure") is None:
        return options
    return {
        **options,
        "offset": whole_offset(options.get("offset"), options["exposure"], n_samples),
    }
