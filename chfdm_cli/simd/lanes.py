"""A short vector for numba, so that kernels read as scalar code and run on many samples at once.

The type is LLVM's portable vector: it becomes AVX-512, AVX2, NEON or scalar code as the
processor allows. Operations are plain IEEE arithmetic, never reordered, so a lane's bits depend
neither on the other lanes nor on the width.
"""

import hashlib
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import lower_builtin, models, register_model, type_callable

# For annotations: mypy cannot follow types that exist only inside numba.
Lanes = Any
Mask = Any
Rows = Any

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Any, **options: bool) -> Any:
    # The linker joins functions of one name, also across cached runs. So each variant that a
    # factory makes gets a name of its own, from the flags and the kernels that it closes over.
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    if names := [getattr(value, "__qualname__", None) or repr(value) for value in held]:
        names += [getattr(value, "__module__", "") for value in held]
        function.__qualname__ += "_" + hashlib.sha256(repr(names).encode()).hexdigest()[:16]
    return njit(**_OPTIONS, **options)(function)


def inlined(function: Any) -> Any:
    return kernel(function, forceinline=True)


_ELEMENTS = {
    types.float64: ir.DoubleType(),
    types.uint64: ir.IntType(64),
    types.int64: ir.IntType(64),
    types.boolean: ir.IntType(1),
}


class LanesType(types.Type):
    def __init__(self, element: types.Type, width: int) -> None:
        self.element, self.width = element, width
        super().__init__(f"Lanes({element}, {width})")

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(_ELEMENTS[self.element], self.width)


class RowsType(types.Type):
    """Memory read and written a vector at a time. Indices are not checked."""

    def __init__(self, row: LanesType) -> None:
        self.row = row
        super().__init__(f"Rows({row})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, lanes.llvm)


@register_model(RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, rows: RowsType) -> None:
        super().__init__(manager, rows, rows.row.llvm.as_pointer())


def broadcast(context: Any, builder: Any, value: Any, given: types.Type, wanted: LanesType) -> Any:
    """Emit code that repeats a scalar in every lane. A vector passes through."""
    if isinstance(given, LanesType):
        return value
    scalar = context.cast(builder, value, given, wanted.element)
    first = builder.insert_element(wanted.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), wanted.width)(None))


def _define_binary(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    def infer(left, right):  # type: ignore[no-untyped-def]
        vectors = {operand for operand in (left, right) if isinstance(operand, LanesType)}
        if len(vectors) != 1 or not all(
            isinstance(o, LanesType | types.Number) for o in (left, right)
        ):
            return None
        vector = vectors.pop()
        return LanesType(types.boolean, vector.width) if compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(given for given in signature.args if isinstance(given, LanesType))
        operands = [
            broadcast(context, builder, value, given, vector)
            for value, given in zip(values, signature.args, strict=True)
        ]
        return emit(builder, vector.element == types.float64, *operands)

    type_callable(function)(lambda context: infer)
    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *pair)(lower)


def _instruction(on_floats: str, on_integers: str) -> Callable[..., Any]:
    return lambda builder, floats, *operands: getattr(
        builder, on_floats if floats else on_integers
    )(*operands)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, floats, *operands: (
        builder.fcmp_ordered if floats else builder.icmp_unsigned
    )(symbol, *operands)


def _define_unary(function: Any, instruction: str) -> None:
    type_callable(function)(
        lambda context: lambda operand: operand if isinstance(operand, LanesType) else None
    )
    lower_builtin(function, LanesType)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


for _function, _on_floats, _on_integers in (
    (operator.add, "fadd", "add"),
    (operator.sub, "fsub", "sub"),
    (operator.mul, "fmul", "mul"),
    (operator.truediv, "fdiv", ""),
    (operator.and_, "", "and_"),
    (operator.or_, "", "or_"),
    (operator.xor, "", "xor"),
    (operator.lshift, "", "shl"),
    (operator.rshift, "", "lshr"),
):
    _define_binary(_function, _instruction(_on_floats, _on_integers))
for _function, _symbol in (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
    (operator.eq, "=="),
):
    _define_binary(_function, _comparison(_symbol), compares=True)
_define_unary(operator.neg, "fneg")
_define_unary(operator.invert, "not_")


def _row_operation(result: Callable[[RowsType], types.Type]) -> Callable[..., Any]:
    return lambda rows, index: (
        result(rows) if isinstance(rows, RowsType) and isinstance(index, types.Integer) else None
    )


type_callable(operator.getitem)(lambda context: _row_operation(lambda rows: rows.row))
type_callable(operator.add)(lambda context: _row_operation(lambda rows: rows))
type_callable(operator.setitem)(
    lambda context: (
        lambda rows, index, row: (
            types.none if isinstance(rows, RowsType) and row == rows.row else None
        )
    )
)


@lower_builtin(operator.add, RowsType, types.Integer)
def _skip_rows(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@lower_builtin(operator.getitem, RowsType, types.Integer)
def _load_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], [values[1]]), align=8)


@lower_builtin(operator.setitem, RowsType, types.Integer, LanesType)
def _store_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], builder.gep(values[0], [values[1]]), align=8)
    return context.get_dummy_value()
