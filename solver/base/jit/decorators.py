"""How kernels are compiled: typed by their annotations, once, and kept on disk."""

import functools
import inspect
import pickle
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Annotated, Any, TypeVar, cast, dataclass_transform, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.experimental import structref
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from ssnfit.solver.base.jit import cache
from ssnfit.solver.base.jit.linking import LinkedLater, OptimizedAlone

Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
Pieces = Annotated[NDArray[np.int8], types.int8[::1]]
Singles = Annotated[NDArray[np.float32], types.float32[:, ::1]]
# The user's data is read-only to the compiler, so no kernel can write to it.
DataVector = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "C", readonly=True)]
DataMatrix = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C", readonly=True)]
DataRows = Annotated[NDArray[np.uint32], types.Array(types.uint32, 1, "C", readonly=True)]
# Any stride, so one number can stand for every column without filling an array.
PerColumn = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "A", readonly=True)]

# A bare constant has a type of its own, for which its callee would be compiled again.
integer = cast(Callable[[int], int], np.int64)
boolean = cast(Callable[[bool], bool], np.bool_)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Lets sums vectorize, without the assumption that no value is NaN or infinite.
_ANY_ORDER = {"reassoc", "contract"}
_POINTER = types.CPointer(types.float64)
_CALLBACK = types.float64(_POINTER, types.int64, types.float64, _POINTER, _POINTER, _POINTER)

LOADERS: dict[str, Callable[[], Any]] = {}  # of the entries, by their names in the cache


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call."""
    return _inner(function, LinkedLater, fastmath=False)


def inlined_kernel(function: _Function) -> _Function:
    """For one that takes other kernels as arguments."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be taken in any order."""
    return _inner(function, OptimizedAlone, fastmath=_ANY_ORDER)


def leaf_kernel(function: _Function) -> _Function:
    """A summing kernel that takes no record and allocates nothing, so it counts no references."""
    return _inner(function, OptimizedAlone, fastmath=_ANY_ORDER, _nrt=False)


def formula(function: _Function) -> _Function:
    """For a few lines that must be inlined, for the loop around them to be quick."""
    return _inner(function, LinkedLater, fastmath={"contract"}, forceinline=True, _nrt=False)


def _inner(function: _Function, pipeline: type[LinkedLater], **options: Any) -> _Function:
    compiler = numba.njit(no_cpython_wrapper=True, pipeline_class=pipeline, **_OPTIONS, **options)
    return cast(_Function, compiler(function))


class _KeptOnDisk(NullCache):  # type: ignore[misc]
    """Takes the place of numba's cache, for a function with one signature."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, _signature: Any, context: Any) -> Any:
        content = cache.read(self._name)
        if content is None:
            return None
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, _signature: Any, compiled: Any) -> None:
        cache.write(self._name, serialize.dumps(compiled._reduce()))


def entry(function: _Function) -> _Function:
    """Compile a function that Python calls, for the one signature that it is annotated with."""
    name = f"{function.__name__}.{cache.source_name(function.__module__)}"

    @functools.cache
    def load() -> Any:
        hints = get_type_hints(function, include_extras=True)
        hints.pop("return", None)
        signature = tuple(_numba_type(hint) for hint in hints.values())
        compiled = numba.njit(fastmath=False, **_OPTIONS)(function)
        compiled._cache = _KeptOnDisk(name)
        compiled.compile(signature)
        compiled.disable_compile()
        return compiled

    @functools.wraps(function)
    def from_python(*arguments: Any, **keywords: Any) -> Any:
        try:
            return load()(*arguments, **keywords)
        except SystemError as error:
            # Ctrl-C is noticed while the result is being boxed, where numba does not expect it.
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            raise cause or error from None

    LOADERS[name] = load
    return cast(_Function, from_python)


def callback(function: Callable[..., float], source: str | None) -> Callable[[], int]:
    """Compile a function that kernels call by its address, with `call`. Returns what loads it.

    `source` is the module whose change makes it stale. With none it is not kept on disk.
    """
    name = f"{function.__qualname__}.{source and cache.source_name(source)}"

    @functools.cache
    def compiled() -> Any:
        options = {"error_model": "numpy", "fastmath": _ANY_ORDER}
        made: Any = CFunc(function, (_CALLBACK.args, _CALLBACK.return_type), {}, options)
        if source:
            made._cache = _KeptOnDisk(name)
        made.compile()
        return made

    if source:
        LOADERS[name] = compiled
    return lambda: int(compiled().address)


def _call(
    _: Any, address: Any, data: Any, size: Any, number: Any, first: Any, second: Any, third: Any
) -> Any:
    given = data, size, number, first, second, third

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(given, arguments[1:], strict=True)
        ]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.float64(address, *given), build


call = intrinsic(_call)


def share(module: ModuleType, **for_numbers: Callable[..., Any]) -> None:
    """Let kernels call a NumPy module's functions, or the given stand-ins for some of them."""
    for name, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            compiled = for_numbers.get(name, function)
            options = {"fastmath": False, "forceinline": True, "pipeline_class": LinkedLater}
            overload(function, options | _OPTIONS, strict=False)(_always(compiled))


def _always(implementation: Any) -> Any:
    return lambda *_, **__: implementation


class _ShortNamed(types.StructRef):  # type: ignore[misc]
    """numba's own name spells out every nested field, in every symbol that it compiles."""

    def __init__(self, fields: Any) -> None:
        super().__init__(fields)
        self.name = type(self).__name__


@dataclass_transform()
class Record(structref.StructRefProxy):  # type: ignore[misc]
    """A mutable struct, declared like a dataclass. Python can make one; only kernels read it."""

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        # The cache finds a type by its module and name.
        kind = type(f"{cls.__name__}Type", (_ShortNamed,), {"__module__": cls.__module__})
        setattr(sys.modules[cls.__module__], kind.__name__, structref.register(kind))
        structref.define_boxing(kind, cls)
        cls.numba_type = kind([(name, _numba_type(hint)) for name, hint in hints.items()])

        construct = _constructor(cls, list(hints))
        overload(cls, strict=False)(_always(construct))
        construct.__annotations__, construct.__module__ = hints, cls.__module__
        cls.construct = staticmethod(entry(construct))

    def __new__(cls, *fields: Any, **named: Any) -> Any:
        return cls.construct(*fields, **named)


def _constructor(cls: Any, names: list[str]) -> Any:
    # numba has no loop over field names, so the assignments are spelled out as source.
    lines = [f"def make_{cls.__name__}({', '.join(names)}):", "    made = new(numba_type)"]
    lines += [f"    made.{name} = {name}" for name in names] + ["    return made"]
    scope = {"new": structref.new, "numba_type": cls.numba_type, "__name__": __name__}
    exec(compile("\n".join(lines), __file__, "exec"), scope)
    return scope[f"make_{cls.__name__}"]


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return _SCALARS.get(hint) or hint.numba_type
