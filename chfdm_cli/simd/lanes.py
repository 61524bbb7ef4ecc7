"""A short vector for numba, so that kernels read as scalar code and run on many samples at once.

The type is LLVM's portable vector: it becomes AVX-512, AVX2, NEON or scalar code as the
processor allows. Operations are plain IEEE arithmetic, never reordered, so a lane's bits depend
neither on the other lanes nor on the width.

A kernel meets three types:

    Lanes   a vector of numbers. Arithmetic acts on each lane, and a scalar is repeated in all.
    Mask    a vector of truth values, from a comparison. `where` chooses by it, in place of `if`.
    Rows    a pointer to vectors: `rows[k]` is one, and `rows + k` points k further on.

and a few idioms:

    zero            The first argument of a kernel. Its type sets the width, and `zero + x` is x
                    in every lane. `zero == zero` is the mask of all lanes, `zero < zero` of none.
    ~(x < inf)      True also for NaN, since any comparison with NaN is false.
    np.int64(1)     numba compiles a function anew for each literal that it is given. A constant
                    that is wrapped like this, or as np.bool_(True), is no literal.

primitives.py has the named operations. The rest of this file teaches numba the types and their
operators.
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
    "error_model": "numpy",  # a division by zero gives inf or NaN, and does not raise
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counting of arrays
}


def kernel(function: Any, **options: bool | str) -> Any:
    """A compiled function that only other compiled code can call. It allocates nothing."""
    # The linker joins functions of one name, also across cached runs. So each variant that a
    # factory makes gets a name of its own, from the flags and the kernels that it closes over.
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    if captured:
        names = [getattr(value, "__qualname__", None) or repr(value) for value in captured]
        names += [getattr(value, "__module__", "") for value in captured]
        function.__qualname__ += "_" + hashlib.sha256(repr(names).encode()).hexdigest()[:16]
    return njit(**_OPTIONS, **options)(function)


def inlined(function: Any) -> Any:
    """A kernel that is compiled by itself, and whose machine code is copied into each caller."""
    return kernel(function, forceinline=True)


def spliced(function: Any) -> Any:
    """A kernel that is compiled only as part of each caller.

    numba optimises every kernel again with all that it calls. So for a thin layer over large
    kernels, this compiles far sooner than `inlined`.
    """
    return kernel(function, inline="always")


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
    """Define an operator on two vectors of one type, or on a vector and a scalar.

    numba needs a rule that infers the result's type, and one that lowers the call to LLVM.
    """

    def infer(left, right):  # type: ignore[no-untyped-def]
        vectors = {operand for operand in (left, right) if isinstance(operand, LanesType)}
        numeric = all(isinstance(operand, LanesType | types.Number) for operand in (left, right))
        if len(vectors) != 1 or not numeric:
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
    def emit(builder: Any, are_floats: bool, left: Any, right: Any) -> Any:
        return getattr(builder, on_floats if are_floats else on_integers)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, are_floats: bool, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if are_floats else builder.icmp_unsigned
        return compare(symbol, left, right)

    return emit


def _define_unary(function: Any, instruction: str) -> None:
    def infer(operand):  # type: ignore[no-untyped-def]
        return operand if isinstance(operand, LanesType) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)

    type_callable(function)(lambda context: infer)
    lower_builtin(function, LanesType)(lower)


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


def _is_indexed(rows: types.Type, index: types.Type) -> bool:
    return isinstance(rows, RowsType) and isinstance(index, types.Integer)


@type_callable(operator.add)
def _infer_skip(context: Any) -> Any:
    return lambda rows, index: rows if _is_indexed(rows, index) else None


@type_callable(operator.getitem)
def _infer_load(context: Any) -> Any:
    return lambda rows, index: rows.row if _is_indexed(rows, index) else None


@type_callable(operator.setitem)
def _infer_store(context: Any) -> Any:
    return lambda rows, at, row: types.none if _is_indexed(rows, at) and row == rows.row else None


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
