"""Compiles a user's expression, such as f or σ, into a function on vectors: a *coefficient*.

It is compiled apart from the solver, which calls it by its address. So a new expression costs a
second or so, and not the compiling of a whole solver.

The generated code holds only fixed names, never the user's text. Its numbers are passed in, so
expressions that differ only in them share their machine code.
"""

import ctypes
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import COMPARISONS, Node
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.compile_cache import compiled

_TEMPLATE = """\
from math import inf
from numba import cfunc, types
from chfdm_cli.simd.elementary import cos, exp, log, maximum, minimum, sign, sin, tanh
from chfdm_cli.simd.primitives import (
    absolute, atan, atan2, atanh, cosh, erf, filled, hypot, power, rows, sinh, sqrt, tan, where,
    zeros,
)

@cfunc(
    types.void(*[types.CPointer(types.float64)] * 7, types.float64, types.int64, types.int64),
    cache=CACHE,
)
def entry(numbers, variable, x, y, z, values, slopes, t, count, wants_slopes):
    zero = zeros({width})
    {numbers}
    for row in range((count + {width} - 1) // {width}):
        {body}
"""
_PROTOTYPE = ctypes.CFUNCTYPE(
    None, *[ctypes.c_void_p] * 7, ctypes.c_double, ctypes.c_int64, ctypes.c_int64
)
# The code of each operation. Any other is a call of the function of its name.
_CODE = {
    **{symbol: f"{{}} {symbol} {{}}" for symbol in "+-*/"},
    **{symbol: f"where({{}} {symbol} {{}}, 1.0, 0.0)" for symbol in COMPARISONS},
    **{name: f"rows({name}, zero)[row]" for name in ("variable", "x", "y", "z")},
    "t": "filled(zero, t)",
    "!=": "where({} == {}, 0.0, 1.0)",
    "^": "power({}, {})",
    "negate": "-{}",
    "abs": "absolute({})",
    "sech": "1.0 / cosh({})",
    "heaviside": "0.5 + 0.5 * sign({})",
    "min": "minimum({}, {})",
    "max": "maximum({}, {})",
    "where": "where({0} == 0.0, {2}, {1})",
    "if_less": "where({} < {}, {}, {})",
    "finite_or_zero": "where(absolute({0}) < inf, {0}, 0.0)",
}
_LARGEST_UNROLLED_POWER = 16


@dataclass(frozen=True)
class Coefficient:
    """A compiled function of u, x, y, z and t. It works in whole vectors."""

    code: int  # the address of the machine code
    numbers: Floats  # the expression's constants
    variables: set[str]

    @cached_property
    def addresses(self) -> tuple[int, int]:
        """What `call_coefficient` takes. They are valid while this object lives."""
        return self.code, self.numbers.ctypes.data

    @cached_property
    def _function(self) -> Any:
        return _PROTOTYPE(self.code)

    def __call__(self, u: ArrayLike, t: float = 0.0, **place: ArrayLike) -> Floats:
        (values,) = self._evaluate(u, t, place, False)
        return values

    def with_slope(self, u: ArrayLike) -> tuple[Floats, Floats]:
        values, slopes = self._evaluate(u, 0.0, {}, True)
        return values, slopes

    def _evaluate(
        self, u: ArrayLike, t: float, place: dict[str, ArrayLike], wants_slopes: bool
    ) -> list[Floats]:
        """The values, and the slopes if they are wanted.

        A large result is no view of another array, so NumPy can reuse its memory in a formula.
        """
        points = np.asarray(u)
        flat, is_short = _flat(points), points.size < LANES
        shape = flat.shape if is_short else points.shape
        results = [np.empty(shape), np.empty(shape)] if wants_slopes else [np.empty(shape)]
        mesh = {
            name: _flat(np.broadcast_to(place[name], points.shape))
            for name in self.variables & place.keys()
        }
        # Their addresses. The code does not touch an array that it has no use for, so any will do.
        variable, values = flat.ctypes.data, results[0].ctypes.data
        x, y, z = (mesh[name].ctypes.data if name in mesh else variable for name in "xyz")
        slopes = results[1].ctypes.data if wants_slopes else values
        arrays = (variable, x, y, z, values, slopes)
        _, numbers = self.addresses
        in_whole_vectors = len(flat) // LANES * LANES
        self._function(numbers, *arrays, t, in_whole_vectors, wants_slopes)
        if in_whole_vectors < len(flat):  # the last vector overlaps the one before
            offset = flat.itemsize * (len(flat) - LANES)
            self._function(numbers, *(array + offset for array in arrays), t, LANES, wants_slopes)
        if is_short:
            return list(np.array(results)[:, : points.size].reshape(len(results), *points.shape))
        return results


def _flat(values: ArrayLike) -> Floats:
    """Contiguous, and repeated if need be to fill one vector."""
    flat = np.ascontiguousarray(values, dtype=np.float64).ravel()
    return flat if len(flat) >= LANES else np.resize(flat, LANES)


@lru_cache(maxsize=64)
def coefficient(tree: Node, with_slope: bool = False) -> Coefficient:
    program = _Program()
    lines = program.store("values", tree)
    if with_slope:
        slope_lines = program.store("slopes", derivative(tree))
        lines += ["if wants_slopes:", *("    " + line for line in slope_lines)]
    numbers = [
        f"{name} = filled(zero, numbers[{index}])"
        for index, name in enumerate(program.numbers.values())
    ]
    source = _TEMPLATE.format(
        width=LANES, numbers="\n    ".join(numbers), body="\n        ".join(lines)
    )
    return Coefficient(int(compiled(source).address), np.array([*program.numbers]), tree.variables)


class _Program:
    """Straight-line code in which each distinct value is computed once."""

    def __init__(self) -> None:
        self.numbers: dict[float, str] = {}  # the variable that holds each constant
        self._names: dict[str, str] = {}  # and that which holds the result of each piece of code

    def store(self, target: str, tree: Node) -> list[str]:
        """The lines that compute `tree`, beyond those returned before, and store it."""
        earlier_lines = len(self._names)
        name_of: dict[int, str] = {}  # by each node's id
        for node in tree.walk():
            name_of[id(node)] = self._translate(node, [name_of[id(item)] for item in node.operands])
        lines = [f"{name} = {code}" for code, name in self._names.items()]
        return [*lines[earlier_lines:], f"rows({target}, zero)[row] = {name_of[id(tree)]}"]

    def _translate(self, node: Node, operands: list[str]) -> str:
        if node.is_number:
            return self.numbers.setdefault(node.value, f"number_{len(self.numbers)}")
        if node.operation == "^" and node.operands[1].is_number:
            exponent = node.operands[1].value
            if (2 * exponent).is_integer() and 0 < abs(exponent) <= _LARGEST_UNROLLED_POWER:
                power = self._power(operands[0], abs(exponent))
                return power if exponent > 0 else self._name(f"1.0 / {power}")
        if node.operation in _CODE:
            return self._name(_CODE[node.operation].format(*operands))
        return self._name(f"{node.operation}({', '.join(operands)})")

    def _power(self, base: str, exponent: float) -> str:
        """A whole or half-whole power by products, which is far quicker than pow."""
        if exponent <= 1:
            return base if exponent == 1 else self._name(f"sqrt({base})")
        half = max(1, exponent // 2)
        return self._name(f"{self._power(base, half)} * {self._power(base, exponent - half)}")

    def _name(self, code: str) -> str:
        return self._names.setdefault(code, f"value_{len(self._names)}")
