"""Eight slots as one SIMD vector, for the loops that every step runs.

A station has too few cars for LLVM's own vectoriser, whose checks and remainder loops cost more
than the work. Vectors take `+ - * / >`, `min` and `max`, with each other and with numbers. A
comparison gives ones and zeros. Sums have one fixed order, whatever the processor.
Nothing here checks a bound.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

from ev_gym._util.jit import stage

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_I32 = ir.IntType(32)


class _SimdVector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="SimdVector")


_simd = _SimdVector()
register_model(_SimdVector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _everywhere(builder: Any, number: Any) -> Any:
    vector = ir.VectorType(number.type, WIDTH)
    one = builder.insert_element(vector(ir.Undefined), number, _I32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_I32, WIDTH)([0] * WIDTH))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A vector as it is, and a number in every lane."""
    if kind == _simd:
        return value
    return _everywhere(builder, context.cast(builder, value, kind, types.float64))


def _operation(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

        return _simd(a, b), lower

    apply = intrinsic(typed)
    overload(function, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if _simd in (a, b) else None
    )


_operation(operator.add, lambda code, a, b: code.fadd(a, b))
_operation(operator.sub, lambda code, a, b: code.fsub(a, b))
_operation(operator.mul, lambda code, a, b: code.fmul(a, b))
_operation(operator.truediv, lambda code, a, b: code.fdiv(a, b))
_operation(min, lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b))
_operation(max, lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
_operation(
    operator.gt,
    lambda code, a, b: code.select(
        code.fcmp_ordered(">", a, b), _VECTOR([1.0] * WIDTH), _VECTOR([0.0] * WIDTH)
    ),
)


def _address(context: Any, builder: Any, kind: Any, row: Any, j: Any) -> tuple[Any, Any]:
    """Where `row[j : j + 8]` lies, and its type."""
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    start = builder.gep(context.make_array(kind)(context, builder, row).data, [j])
    return builder.bitcast(start, vector.as_pointer()), vector


def _take(_: Any, row: Any, j: Any) -> Any:
    """`row[j : j + 8]`, which must be there."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, vector = _address(context, builder, row, *args)
        value = builder.load(address, align=4)
        return value if vector == _VECTOR else builder.fpext(value, _VECTOR)

    return (_simd(row, types.intp), lower) if row.layout == "C" else None


def _take_some(_: Any, row: Any, j: Any) -> Any:
    """`row[j : j + 8]` of a `float32` row, with zeros where it ends sooner."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, vector = _address(context, builder, row, *args)
        left = builder.sub(context.make_array(row)(context, builder, args[0]).nitems, args[1])
        places = ir.VectorType(_I32, WIDTH)(list(range(WIDTH)))
        mask = builder.icmp_signed("<", places, _everywhere(builder, builder.trunc(left, _I32)))
        inputs = [address, _I32(4), mask, vector(None)]
        kind = ir.FunctionType(vector, [each.type for each in inputs])
        name = f"llvm.masked.load.v{WIDTH}f32.p0"
        load = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.fpext(builder.call(load, inputs), _VECTOR)

    return (_simd(row, types.intp), lower) if row == types.float32[::1] else None


def _put(_: Any, row: Any, j: Any, value: Any) -> Any:
    """`row[j : j + 8] = value`. The row must reach that far."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, vector = _address(context, builder, row, *args[:2])
        stored = args[2] if vector == _VECTOR else builder.fptrunc(args[2], vector)
        builder.store(stored, address, align=4)

    return (types.void(row, types.intp, _simd), lower) if row.layout == "C" else None


def _zeros(_: Any) -> Any:
    return _simd(), lambda *_: _VECTOR(None)


def _total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        folded = args[0]
        for half in (4, 2, 1):
            other = ir.VectorType(_I32, WIDTH)([k ^ half for k in range(WIDTH)])
            folded = builder.fadd(folded, builder.shuffle_vector(folded, folded, other))
        return builder.extract_element(folded, _I32(0))

    return types.float64(_simd), lower


def _floor(_: Any, value: Any) -> Any:
    """Each lane rounded down."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        name = f"llvm.floor.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _simd(_simd), lower


def _first(_: Any, value: Any) -> Any:
    """The place of the first lane above zero, or 8 if there is none."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        above = builder.fcmp_ordered(">", args[0], _VECTOR(None))
        bits = builder.bitcast(above, ir.IntType(WIDTH))
        return builder.zext(builder.cttz(bits, cgutils.false_bit), cgutils.intp_t)

    return types.intp(_simd), lower


def _prefetch(_: Any, table: Any, index: Any, line: Any) -> Any:
    """Start to bring a cache line of `table[index]` into the cache. It need not exist."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(table)(context, builder, args[0])
        row = builder.mul(builder.extract_value(array.strides, 0), args[1])
        offset = builder.add(row, builder.mul(args[2], cgutils.intp_t(64)))
        address = cgutils.pointer_add(builder, array.data, offset, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(table, types.intp, types.intp), lower


def stack_array(size: int) -> Any:
    """Makes a function that gives `size` unset numbers, valid until its caller returns."""
    kind = types.float64[::1]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, item = context.make_array(kind)(context, builder), cgutils.intp_t(8)
        data = cgutils.alloca_once(builder, ir.DoubleType(), size)
        shape = [cgutils.intp_t(size)]
        populate_array(array, data, shape, strides=[item], itemsize=item, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda _: (kind(), lower))


take, take_some, put, zeros = map(intrinsic, (_take, _take_some, _put, _zeros))
total, floor, first, prefetch = map(intrinsic, (_total, _floor, _first, _prefetch))


@stage
def read(field: Any) -> Any:
    """A field of a block of slots, as a vector."""
    return take(field, 0)


@stage
def write(field: Any, value: Any) -> None:
    put(field, 0, value)
