"""Kernels that only other kernels call get no machine code of their own.

numba optimizes and assembles every function together with all that it calls, so a deep chain of
calls is compiled again at each link. Here that is done once, for the entry that Python calls.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _WithoutEnvironments:
    """numba would store an address in the machine code. No kernel reads it."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, _name: str, _environment: Any) -> None:
        return


class _Optimized(JITCodeLibrary):  # type: ignore[misc]
    _finalized: bool

    @property
    def codegen(self) -> _WithoutEnvironments:
        return _WithoutEnvironments(self._codegen)

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Unoptimized(_Optimized):
    def _optimize_final_module(self) -> None:
        return


class LinkedLater(Compiler):  # type: ignore[misc]
    library: type[_Optimized] = _Unoptimized

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class OptimizedAlone(LinkedLater):
    """For inner loops, which vectorize best before they are inlined."""

    library = _Optimized
