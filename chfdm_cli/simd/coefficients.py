"""Compiles expressions apart from the solver, so that a new one costs a second or so.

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
    types.void(*[types.CPointer(types.float64)] * 6, types.float64, types.int64, types.int64),
    cache=CACHE,
)
def entry(numbers, variable, x, y, values, slopes, t, count, wants_slopes):
    zero = zeros({width})
    {numbers}
    for row in range((count + {width} - 1) // {width}):
        {body}
"""
_PROTOTYPE = ctypes.CFUNCTYPE(
    None, *[ctypes.c_void_p] * 6, ctypes.c_double, ctypes.c_int64, ctypes.c_int64
)
_CODE = {
    **{symbol: f"{{}} {symbol} {{}}" for symbol in "+-*/"},
    **{symbol: f"where({{}} {symbol} {{}}, 1.0, 0.0)" for symbol in COMPARISONS},
    **{name: f"rows({name}, zero)[row]" for name in ("variable", "x", "y")},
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
    """A compiled function of u, x, y and t. It works in whole vectors."""

    code: int
    numbers: Floats
    variables: set[str]

    @cached_property
    def addresses(self) -> tuple[int, int]:
        """What `call_coefficient` takes. They are valid while this object lives."""
        return self.code, self.numbers.ctypes.data

    @cached_property
    def _function(self) -> Any:
        return _PROTOTYPE(self.code)

    def __call__(self, u: ArrayLike, t: float = 0.0, **place: ArrayLike) -> Floats:
        values: Floats = self._evaluate(u, t, place, False)[0]
        return values

    def with_slope(self, u: ArrayLike) -> tuple[Floats, Floats]:
        values, slopes = self._evaluate(u, 0.0, {}, True)
        return values, slopes

    def _evaluate(
        self, u: ArrayLike, t: float, place: dict[str, ArrayLike], wants_slopes: bool
    ) -> Floats:
        points = np.asarray(u)
        flat = _flat(points)
        values = np.empty((1 + wants_slopes, len(flat)))
        mesh = {
            name: _flat(np.broadcast_to(place[name], points.shape))
            for name in self.variables & place.keys()
        }
        start, out = flat.ctypes.data, values.ctypes.data
        x, y = (mesh[name].ctypes.data if name in mesh else start for name in "xy")
        starts, whole = (
            (start, x, y, out, out + 8 * len(flat) * wants_slopes),
            len(flat) // LANES * LANES,
        )
        self._function(self.addresses[1], *starts, t, whole, wants_slopes)
        if whole < len(flat):  # the last vector overlaps the one before
            ends = (start + 8 * (len(flat) - LANES) for start in starts)
            self._function(self.addresses[1], *ends, t, LANES, wants_slopes)
        return values[:, : points.size].reshape(len(values), *points.shape)


def _flat(values: ArrayLike) -> Floats:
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
        self.numbers: dict[float, str] = {}
        self._names: dict[str, str] = {}

    def store(self, target: str, tree: Node) -> list[str]:
        """The lines that compute `tree`, beyond those returned before, and store it."""
        known, done = len(self._names), dict[int, str]()
        for node in tree.walk():
            done[id(node)] = self._translate(node, [done[id(item)] for item in node.operands])
        lines = [f"{name} = {code}" for code, name in list(self._names.items())[known:]]
        return [*lines, f"rows({target}, zero)[row] = {done[id(tree)]}"]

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
