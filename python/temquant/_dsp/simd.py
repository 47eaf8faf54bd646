"""Eight float64 lanes as one numba value.

numba's loop vectorizer gives up on the short, fixed-width loops of the kernels. These intrinsics emit
LLVM vector instructions directly, and LLVM splits them to whatever width the processor has.
Nothing here checks bounds: a caller leaves `LANES` values of slack after each array.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic
"""Callers leave out the first argument, which the type of numba's own decorator does not say."""


def _features() -> str:
    """Of the processor that numba compiles for. LLVM cannot tell those of every host."""
    chosen = vars(config).get("CPU_FEATURES")
    try:
        return str(binding.get_host_cpu_features().flatten() if chosen is None else chosen)
    except RuntimeError:
        return ""


LANES = 8
RAMP = np.arange(float(LANES))
WIDE = "+avx512f" in _features()
"""The registers hold 32 such vectors. Those of AVX2 and of 64-bit ARM hold 8."""
_DOUBLE = ir.DoubleType()
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("temquant.vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, LANES), lanes))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A vector as it is, or a scalar in every lane."""
    if kind == _vector:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INT(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = operands[0].type
    function = ir.FunctionType(kind, [kind] * len(operands))
    suffix = "v8f64" if kind == _VECTOR else "f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, function, f"llvm.{name}.{suffix}"), operands)


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """Signature and code of an operation whose scalar operands are spread over the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_spread(context, builder, v, k) for v, k in zip(values, kinds, strict=True)))

    return _vector(*kinds), code


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    @overload(symbol, inline="always")
    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
        return (lambda a, b: apply(a, b)) if _vector in (a, b) else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def _negative(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: builder.fneg(x), value)


@overload(operator.neg, inline="always")
def _choose_negative(a):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (must match the lambda)
    return (lambda a: _negative(a)) if a == _vector else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _lanewise(lambda builder, x: x, value)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c. Fused where the processor can, so the last bit differs between machines."""
    if _vector not in (a, b, c):
        return types.float64(*[types.float64] * 3), lambda context, builder, _, x: _call(builder, "fmuladd", *x)
    return _lanewise(lambda builder, *x: _call(builder, "fmuladd", *x), a, b, c)


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "floor", x), value)


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "fabs", x), value)


@intrinsic
def shift_down(typing: Any, value: Any) -> Any:
    """Lane i takes lane i + 1, and the last takes zero."""
    zeros = ir.Constant(_VECTOR, None)
    return _lanewise(lambda builder, x: _shuffle(builder, x, zeros, list(range(1, LANES + 1))), value)


@intrinsic(prefer_literal=True)
def shuffle(typing: Any, a: Any, b: Any, lanes: Any) -> Any:
    """Lanes of `a` (0 to 7) and of `b` (8 to f), as the hexadecimal digits of the constant string `lanes` say."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[1], [int(digit, 16) for digit in lanes.literal_value])

    return _vector(a, b, lanes), code


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, else (also for NaN) `otherwise`."""
    return _lanewise(
        lambda builder, a, b, x, y: builder.select(builder.fcmp_ordered("<", a, b), x, y),
        a,
        b,
        then,
        otherwise,
    )


@intrinsic
def count_less(typing: Any, a: Any, b: Any) -> Any:
    """The number of lanes in which a < b."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.fcmp_ordered(
            "<", _spread(context, builder, values[0], a), _spread(context, builder, values[1], b)
        )
        return builder.ctpop(builder.zext(builder.bitcast(less, ir.IntType(LANES)), ir.IntType(64)))

    return types.int64(a, b), code


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES], of an array of float64 or float32."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        loaded = builder.load(builder.bitcast(_address(context, builder, array, *values), kind.as_pointer()), align=4)
        return loaded if kind == _VECTOR else builder.fpext(loaded, _VECTOR)

    return _vector(array, types.intp), code


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index : index + LANES] = value, for an array of float64 or float32."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
        address = builder.bitcast(_address(context, builder, array, *values[:2]), kind.as_pointer())
        builder.store(values[2] if kind == _VECTOR else builder.fptrunc(values[2], kind), address, align=4)

    return types.void(array, types.intp, _vector), code


@intrinsic
def at(typing: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.gep(context.make_array(array)(context, builder, values[0]).data, values[1:]))

    return array.dtype(array, types.intp), code


@intrinsic
def byte(typing: Any, array: Any, index: Any) -> Any:
    """array.view(np.uint8)[index]"""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.bitcast(context.make_array(array)(context, builder, values[0]).data, ir.IntType(8).as_pointer())
        return builder.load(builder.gep(data, values[1:]))

    return types.uint8(array, types.intp), code


@intrinsic
def opaque(typing: Any, index: Any) -> Any:
    """An index whose value the optimizer cannot see."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.asm(ir.FunctionType(values[0].type, [values[0].type]), "", "=r,0", values, side_effect=False)

    return types.intp(types.intp), code


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, without the test for a negative index."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]]))

    return types.void(array, types.intp, array.dtype), code


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """vector[index]"""
    return types.float64(_vector, types.intp), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, added in the same order on every machine."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for half in (4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, sums, [i ^ half for i in range(LANES)]))
        return builder.extract_element(sums, _INT(0))

    return types.float64(_vector), code


def _swap_bit(builder: Any, a: Any, b: Any, bit: int) -> tuple[Any, Any]:
    """One step of a transpose: trade the lanes of `a` that have that bit for the lanes of `b` that lack it."""
    low = [LANES + (i ^ bit) if i & bit else i for i in range(LANES)]
    high = [LANES + i if i & bit else i ^ bit for i in range(LANES)]
    return _shuffle(builder, a, b, low), _shuffle(builder, a, b, high)


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """Lane i is the sum of the lanes of vector i of eight, each added in the same order."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, values[0])
        for bit in (1, 2, 4):
            rows = [builder.fadd(*_swap_bit(builder, a, b, bit)) for a, b in zip(rows[::2], rows[1::2], strict=True)]
        return rows[0]

    return _vector(vectors), code


@intrinsic
def columns(typing: Any, array: Any, starts: Any, first: Any) -> Any:
    """Eight vectors: lane i of vector j is array[int(starts[first + i]) + j]."""
    result = types.UniTuple(_vector, LANES)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = builder.gep(context.make_array(starts)(context, builder, values[1]).data, [values[2]])
        starts_ = [builder.load(builder.gep(indices, [_INT(i)])) for i in range(LANES)]
        offsets = [builder.fptosi(start, ir.IntType(64)) for start in starts_]
        rows = [builder.load(_address(context, builder, array, values[0], i), align=8) for i in offsets]
        for bit in (1, 2, 4):  # a transpose swaps each bit of the row number with that bit of the lane
            rows = [_swap_bit(builder, rows[r & ~bit], rows[r | bit], bit)[bool(r & bit)] for r in range(LANES)]
        return context.make_tuple(builder, result, rows)

    return result(array, starts, types.intp), code


@intrinsic
def shifts(typing: Any, array: Any, first: Any) -> Any:
    """`columns` for starts that count up from `first`."""
    result = types.UniTuple(_vector, LANES)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = [builder.add(values[1], values[1].type(j)) for j in range(LANES)]
        rows = [builder.load(_address(context, builder, array, values[0], start), align=8) for start in starts]
        return context.make_tuple(builder, result, rows)

    return result(array, types.intp), code


@intrinsic
def add_outer(typing: Any, band: Any, index: Any, stride: Any, a: Any, b: Any) -> Any:
    """Add the upper triangle of a b' to a band matrix: band[index + i * stride + j] += a[i] * b[i + j]."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, first, step, left, right = values
        for i in range(LANES):
            row = _address(context, builder, band, array, builder.add(first, builder.mul(step, step.type(i))))
            shifted = _shuffle(builder, right, ir.Constant(_VECTOR, None), list(range(i, i + LANES)))
            factor = _shuffle(builder, left, left, [i] * LANES)
            builder.store(_call(builder, "fmuladd", factor, shifted, builder.load(row, align=8)), row, align=8)

    return types.void(band, types.intp, types.intp, _vector, _vector), code
