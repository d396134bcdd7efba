"""Gets a process ready to fit: with the compiled kernels if they exist, else on the NumPy path."""

import functools
from collections.abc import Callable

from ssnfit import solver
from ssnfit.solver.base.jit import compiler

COMPILING = "Compiling the solver in the background, once. Fits are slower for a few minutes."
_said = False


def warm_up(on_slow: Callable[[], None]) -> None:
    """`on_slow` is called, once, if the kernels are still being compiled. No thread is started."""
    global _said
    if compiler.is_ready():
        _load()
    elif compiler.is_compiling() and not _said:
        _said = True
        on_slow()


_load = functools.cache(solver.warm_up)
