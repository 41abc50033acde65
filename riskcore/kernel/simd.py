"""A vector type of eight floats for Numba, with its operations.

The compiler's own vectoriser must be allowed to reorder sums, and then picks a path by where the arrays happen to lie
in memory. Explicit vectors fix the order of every operation, so a replay gives the same bits. LLVM maps them onto
whatever the machine has (AVX-512, AVX2, NEON). A vector supports + - * and /, also with a plain number.

Each `@intrinsic` takes Numba's typing context first. Compiled code calls it without that argument.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
Typed = tuple[Any, Callable[..., Any]]  # an intrinsic's signature, and the function that emits its code


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    """Emits a vector whose lanes are taken from these lanes of `value`."""
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT, LANES), lanes))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Returns the arguments as vectors. A plain number is repeated in every lane."""

    def widen(value: Any, kind: Any) -> Any:
        if kind == vector:
            return value
        number = context.cast(builder, value, kind, types.float64)
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INT(0))
        return _shuffle(builder, first, [0] * LANES)

    return [widen(value, kind) for value, kind in zip(arguments, signature.args, strict=True)]


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Turns `emit(builder, *vectors)` into a code generator for Numba that also accepts plain numbers."""
    return lambda context, builder, signature, values: emit(builder, *_vectors(context, builder, signature, values))


def _llvm(name: str) -> Callable[..., Any]:
    """Returns a code generator that calls LLVM's vector intrinsic of this name."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), values)

    return _lanewise(emit)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emits the address of array[index] as a pointer to a vector. The array and the index are the first arguments."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = cgutils.unpack_tuple(builder, arguments[1]) if isinstance(index_kind, types.BaseTuple) else [arguments[1]]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, index), _VECTOR.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, index: Any) -> Typed:
    """Returns array[index] and the seven values after it. Nothing checks the bounds."""
    return vector(array, index), lambda *site: site[1].load(_pointer(*site), align=8)


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, value: Any) -> Typed:
    """Writes a vector to array[index] and the seven values after it. Nothing checks the bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return types.void(array, index, vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, index: Any) -> Typed:
    """Asks for array[index] to be brought into the L2 cache. It changes no result."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_pointer(context, builder, signature, arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *map(_INT, (0, 2, 1))]
        )

    return types.void(array, index), emit


@intrinsic  # type: ignore[untyped-decorator]
def splat(_: Any, number: Any) -> Typed:
    """Returns a vector with this number in every lane."""
    return vector(number), _lanewise(lambda _, value: value)


@intrinsic  # type: ignore[untyped-decorator]
def fma(_: Any, a: Any, b: Any, c: Any) -> Typed:
    """Returns a * b + c, as one fused operation where the machine has it."""
    return vector(a, b, c), _llvm("fmuladd")


@intrinsic  # type: ignore[untyped-decorator]
def sqrt(_: Any, a: Any) -> Typed:
    return vector(a), _llvm("sqrt")


@intrinsic  # type: ignore[untyped-decorator]
def absolute(_: Any, a: Any) -> Typed:
    return vector(a), _llvm("fabs")


@intrinsic  # type: ignore[untyped-decorator]
def maximum(_: Any, a: Any, b: Any) -> Typed:
    """Returns the larger value in each lane, or b where either is NaN."""
    return vector(a, b), _lanewise(lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))


@intrinsic  # type: ignore[untyped-decorator]
def minimum(_: Any, a: Any, b: Any) -> Typed:
    """Returns the smaller value in each lane, or b where either is NaN."""
    return vector(a, b), _lanewise(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))


@intrinsic  # type: ignore[untyped-decorator]
def above(_: Any, a: Any, b: Any) -> Typed:
    """Returns 1 in each lane where a > b, and 0 in the others."""
    return vector(a, b), _lanewise(lambda ir, a, b: ir.uitofp(ir.fcmp_ordered(">", a, b), _VECTOR))


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, a: Any) -> Typed:
    """Returns the sum of the lanes, always added in the same order."""

    def emit(builder: Any, value: Any) -> Any:
        for distance in (4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, [lane ^ distance for lane in range(LANES)]))
        return builder.extract_element(value, _INT(0))

    return types.float64(a), _lanewise(emit)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Makes a Python operator work on two vectors, or on a vector and a number, as this LLVM instruction."""
    type_callable(operation)(lambda _: lambda a, b: vector if vector in (a, b) else None)
    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
