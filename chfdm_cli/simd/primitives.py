"""The named operations on lanes. Most are a single LLVM instruction or intrinsic.

Each is a numba `intrinsic`: a function that is given the *types* of the arguments, and returns the
call's signature and a function that emits its code. A kernel calls it without the `context`.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from chfdm_cli.simd.lanes import LanesType, RowsType, broadcast

# A numba signature, and the function that emits its code.
Definition = tuple[Any, Callable[..., Any]] | None
# How many floats one of the processor's registers holds.
_REGISTER = 8 if "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()) else 4


def _call(builder: Any, name: str, result: Any, operands: list[Any]) -> Any:
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(get_or_insert_function(builder.module, signature, name), operands)


def _elementwise(emit: Callable[..., Any], *given: types.Type) -> Definition:
    """Define an operation whose scalar operands are repeated in every lane."""
    vector = next(operand for operand in given if isinstance(operand, LanesType))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, given, strict=True)
        return emit(builder, [broadcast(context, builder, *pair, vector) for pair in pairs])

    return vector(*given), generate


def _llvm(name: str) -> Callable[..., Any]:
    """One of LLVM's functions on whole vectors."""

    def emit(builder: Any, operands: list[Any]) -> Any:
        vector = operands[0].type
        return _call(builder, f"llvm.{name}.v{vector.count}f64", vector, operands)

    return emit


def _libm(name: str) -> Callable[..., Any]:
    """One of the C library's functions, called on each lane in turn."""

    def emit(builder: Any, operands: list[Any]) -> Any:
        result = operands[0]
        for lane in map(ir.IntType(32), range(result.type.count)):
            scalars = [builder.extract_element(operand, lane) for operand in operands]
            result = builder.insert_element(
                result, _call(builder, name, ir.DoubleType(), scalars), lane
            )
        return result

    return emit


def _unary(emit: Callable[..., Any]) -> Any:
    def operation(context: Any, x: Any) -> Definition:
        return _elementwise(emit, x)

    return intrinsic(operation)


absolute, sqrt = _unary(_llvm("fabs")), _unary(_llvm("sqrt"))
libm_sin, libm_cos, tan = _unary(_libm("sin")), _unary(_libm("cos")), _unary(_libm("tan"))
sinh, cosh, atan = _unary(_libm("sinh")), _unary(_libm("cosh")), _unary(_libm("atan"))
atanh, erf = _unary(_libm("atanh")), _unary(_libm("erf"))


@intrinsic
def power(context: Any, base: Any, exponent: Any) -> Definition:
    return _elementwise(_libm("pow"), base, exponent)


@intrinsic
def hypot(context: Any, x: Any, y: Any) -> Definition:
    return _elementwise(_libm("hypot"), x, y)


@intrinsic
def atan2(context: Any, y: Any, x: Any) -> Definition:
    return _elementwise(_libm("atan2"), y, x)


@intrinsic
def copysign(context: Any, size: Any, sign: Any) -> Definition:
    return _elementwise(_llvm("copysign"), size, sign)


@intrinsic
def muladd(context: Any, left: Any, right: Any, addend: Any) -> Definition:
    """left·right + addend, fused where the processor can."""
    return _elementwise(_llvm("fmuladd"), left, right, addend)


@intrinsic
def larger(context: Any, candidate: Any, best: Any) -> Definition:
    """The larger operand, or `best` if either is NaN."""

    def emit(builder: Any, operands: list[Any]) -> Any:
        first, second = operands
        return builder.select(builder.fcmp_ordered(">", first, second), first, second)

    return _elementwise(emit, candidate, best)


@intrinsic
def largest_lane(context: Any, x: Any) -> Definition:
    """The largest of a vector's numbers. It passes over any that is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.fmax.v{x.width}f64", ir.DoubleType(), values)

    return types.float64(x), generate


@intrinsic
def filled(context: Any, like: Any, value: Any) -> Definition:
    """A vector of the same type as `like`, with the value in every lane."""
    return _elementwise(lambda builder, operands: operands[1], like, value)


@intrinsic
def polynomial(context: Any, x: Any, coefficients: Any) -> Definition:
    """Horner's rule, for a tuple of coefficients with the constant one first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [
            broadcast(context, builder, builder.extract_value(values[1], index), types.float64, x)
            for index in range(len(coefficients))
        ]
        total = terms.pop()
        for term in reversed(terms):
            total = _llvm("fmuladd")(builder, [total, values[0], term])
        return total

    return x(x, coefficients), generate


@intrinsic
def where(context: Any, mask: Any, then: Any, otherwise: Any) -> Definition:
    vectors = [operand for operand in (then, otherwise) if isinstance(operand, LanesType)]
    vector = vectors[0] if vectors else LanesType(types.float64, mask.width)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0],
            broadcast(context, builder, values[1], then, vector),
            broadcast(context, builder, values[2], otherwise, vector),
        )

    return vector(mask, then, otherwise), generate


@intrinsic
def lane_bits(context: Any, mask: Any) -> Definition:
    """An integer with one bit for each true lane: zero if there is none."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), generate


def _reinterpret(x: LanesType, element: types.Type) -> Definition:
    result = LanesType(element, x.width)
    return result(x), lambda context, builder, signature, values: builder.bitcast(
        values[0], result.llvm
    )


@intrinsic
def to_bits(context: Any, x: Any) -> Definition:
    return _reinterpret(x, types.uint64)


@intrinsic
def from_bits(context: Any, x: Any) -> Definition:
    return _reinterpret(x, types.float64)


@intrinsic(prefer_literal=True)
def zeros(context: Any, width: Any) -> Definition:
    """A vector of a constant width. Kernels take one to learn their width from its type."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    vector = LanesType(types.float64, width.literal_value)
    return vector(width), lambda context, builder, signature, values: vector.llvm(None)


@intrinsic
def narrowed(context: Any, like: Any) -> Definition:
    """A vector of zeros that is no wider than `like`, nor than one of the processor's registers."""
    vector = LanesType(types.float64, min(like.width, _REGISTER))
    return vector(like), lambda context, builder, signature, values: vector.llvm(None)


@intrinsic
def width_of(context: Any, like: Any) -> Definition:
    return types.int64(like), lambda context, builder, signature, values: ir.IntType(64)(like.width)


@intrinsic
def rows(context: Any, memory: Any, like: Any) -> Definition:
    """A contiguous array, a pointer or other rows, seen as vectors as wide as `like`."""
    element = memory.row.element if isinstance(memory, RowsType) else memory.dtype
    result = RowsType(LanesType(element, like.width))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(memory, types.Array):
            start = context.make_array(memory)(context, builder, start).data
        return builder.bitcast(start, result.row.llvm.as_pointer())

    return result(memory, like), generate


@intrinsic
def transpose(
    context: Any, source: Any, source_rows: Any, target: Any, target_rows: Any
) -> Definition:
    """Transpose a square as wide as a vector.

    `source_rows` and `target_rows` each say where the square's rows lie: an integer is their
    spacing in numbers, and `Rows` of integers list the index of each, in vectors.

    It goes by tiles as wide as a register. In a tile, the two off-diagonal blocks of half its size
    trade places, then those within each block, and so on down to single numbers.
    """
    width = source.row.width
    side, whole = min(width, _REGISTER), ir.IntType(64)
    register = ir.VectorType(ir.DoubleType(), side)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        source_start, source_spacing, target_start, target_spacing = given

        def place(start: Any, spacing: Any, row: int, column: int) -> Any:
            if spacing.type == whole:
                offset = builder.mul(spacing, whole(row))
            else:
                listed = builder.gep(builder.bitcast(spacing, whole.as_pointer()), [whole(row)])
                offset = builder.mul(builder.load(listed), whole(width))
            numbers = builder.bitcast(start, ir.DoubleType().as_pointer())
            at = builder.gep(numbers, [builder.add(offset, whole(column))])
            return builder.bitcast(at, register.as_pointer())

        def exchanged(square: list[Any], gap: int, row: int) -> Any:
            """One row, after the bit `gap` has been swapped between row and column numbers."""
            picks = []
            for column in range(side):
                old_column = (column & ~gap) | (row & gap)
                # A shuffle numbers the lanes of its second operand after those of its first.
                picks.append(side + old_column if column & gap else old_column)
            mask = ir.VectorType(ir.IntType(32), side)(picks)
            return builder.shuffle_vector(square[row & ~gap], square[row | gap], mask)

        for top, left in product(range(0, width, side), repeat=2):
            square = [
                builder.load(place(source_start, source_spacing, top + k, left), align=8)
                for k in range(side)
            ]
            for level in reversed(range(side.bit_length() - 1)):
                square = [exchanged(square, 1 << level, row) for row in range(side)]
            for k, values in enumerate(square):
                builder.store(values, place(target_start, target_spacing, left + k, top), align=8)
        return context.get_dummy_value()

    spacings = [
        one if isinstance(one, RowsType) else types.int64 for one in (source_rows, target_rows)
    ]
    return types.none(source, spacings[0], target, spacings[1]), generate


@intrinsic
def call_coefficient(
    context: Any,
    addresses: Any,
    u: Any,
    x: Any,
    y: Any,
    t: Any,
    values: Any,
    slopes: Any,
    count: Any,
    wants_slopes: Any,
) -> Definition:
    """Call a `Coefficient`, which is compiled apart from its caller, on `count` rows.

    Any rows will do for a variable that it does not use, and for `slopes` unless it `wants_slopes`.
    """
    width = u.row.width

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pointer, whole = ir.DoubleType().as_pointer(), ir.IntType(64)
        function = ir.FunctionType(ir.VoidType(), [*[pointer] * 7, ir.DoubleType(), whole, whole])
        addresses, u, x, y, t, values, slopes, count, wants_slopes = given
        z = y  # no kernel works on a box, so z is never read
        code, numbers = builder.extract_value(addresses, 0), builder.extract_value(addresses, 1)
        arguments = [
            builder.inttoptr(numbers, pointer),
            *(builder.bitcast(array, pointer) for array in (u, x, y, z, values, slopes)),
            t,
            builder.mul(count, whole(width)),
            wants_slopes,
        ]
        builder.call(builder.inttoptr(code, function.as_pointer()), arguments)
        return context.get_dummy_value()

    arguments = (addresses, u, x, y, types.float64, values, slopes, types.int64, types.int64)
    return types.none(*arguments), generate
