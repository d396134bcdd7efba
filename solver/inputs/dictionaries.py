"""A stack of matrices, of which each target uses one."""

from typing import Any

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers, as_floats
from ssnfit.solver.base.errors import InputError


def read_stack(A: Any) -> Floats:
    stack = as_floats(A, "A")
    if stack.ndim != 3 or not stack.size:
        message = "with dictionary_index, A must have the axes (matrices, rows, columns)"
        raise InputError("A", f"{message}, not the shape {stack.shape}")
    if not (is_finite := np.isfinite(stack)).all():
        where = np.argwhere(~is_finite)[0].tolist()
        raise InputError("A", f"A{where} is {stack[tuple(where)]}; every value must be finite")
    return stack


def read_index(value: Any, n_matrices: int, n_targets: int) -> Integers:
    field = "dictionary_index"
    index = as_floats(value, field)
    if index.shape != (n_targets,):
        message = f"{field} has shape {index.shape}, but there are {n_targets} targets"
        raise InputError(field, message)
    if not (is_valid := np.isin(index, np.arange(n_matrices))).all():
        at, wanted = is_valid.argmin(), f"a whole number from 0 to {n_matrices - 1}"
        raise InputError(field, f"{field}[{at}] is {index[at]:g}; it must be {wanted}")
    return index.astype(np.int64)
