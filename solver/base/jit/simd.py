"""Short vectors held in registers: 4 doubles or 16 singles. LLVM maps them to any processor.

The compiler vectorizes a plain loop well only when it is long and has one accumulator. The two
hottest loops here are neither. Offsets count entries from the start of a contiguous array, and
nothing is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

DOUBLES, SINGLES = 4, 16


class _Short(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, DOUBLES if dtype == types.float64 else SINGLES
        super().__init__(f"v{self.count}f{dtype.bitwidth}")  # as LLVM's intrinsics spell it


class _ShortModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Short) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


register_model(_Short)(_ShortModel)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), pointee.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: Any, flags: Any = ()) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, fastmath=flags)


def _load(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, arguments, kind), align=4)

    return _Short(array.dtype)(array, types.int64), build


def _store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=4)

    return types.void(array, types.int64, vector), build


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        read, into_level_2, data = (ir.IntType(32)(value) for value in (0, 2, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, read, into_level_2, data])

    return types.void(array, types.int64), build


def _spread(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = context.get_value_type(signature.return_type)(ir.Undefined)
        first = builder.insert_element(blank, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(
            first, blank, ir.VectorType(ir.IntType(32), blank.type.count)(None)
        )

    return _Short(value)(value), build


def _subtract(_: Any, left: Any, right: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fsub(*arguments)

    return left(left, left), build


def _multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{left.name}", arguments[0].type, arguments)

    return left(left, left, left), build


def _total(_: Any, vector: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        element, name = arguments[0].type.element, f"llvm.vector.reduce.fadd.{vector.name}"
        return _call(builder, name, element, [element(-0.0), arguments[0]], ("reassoc",))

    return vector.dtype(vector), build


def _largest(_: Any, vector: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.fmax.{vector.name}"
        return _call(builder, name, arguments[0].type.element, arguments, ("nnan", "nsz"))

    return vector.dtype(vector), build


load, store, prefetch, spread = map(intrinsic, (_load, _store, _prefetch, _spread))
subtract, multiply_add, total, largest = map(
    intrinsic, (_subtract, _multiply_add, _total, _largest)
)
