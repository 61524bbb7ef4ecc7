"""Compiles f and σ apart from the solver, so that changing one costs a second or so.

The generated code holds only fixed names and the repr of floats, never the user's text.
"""

from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.compile_cache import compiled

_TEMPLATE = """\
from math import inf, nan
from numba import cfunc
from chfdm_cli.simd.elementary import cos, exp, log, maximum, minimum, sin, tanh
from chfdm_cli.simd.primitives import (
    absolute, atan, cosh, filled, power, rows, sinh, sqrt, tan, where, zeros,
)

@cfunc("void(CPointer(float64), CPointer(float64), CPointer(float64), int64, int64)", cache=CACHE)
def entry(points, values, slopes, count, wants_slopes):
    zero = zeros({width})
    for row in range((count + {width} - 1) // {width}):
        {body}
"""
_CODE = {
    **{symbol: f"{{}} {symbol} {{}}" for symbol in "+-*/"},
    "^": "power({}, {})",
    "negate": "-{}",
    "abs": "absolute({})",
    "min": "minimum({}, {})",
    "max": "maximum({}, {})",
    "if_less": "where({} < {}, {}, {})",
}
_LARGEST_UNROLLED_POWER = 16


def coefficient_address(tree: Node, with_slope: bool) -> int:
    """The address of the C function that `call_coefficient` calls. It works in whole vectors."""
    program = _Program()
    lines = program.store("values", tree)
    if with_slope:
        lines += [
            "if wants_slopes:",
            *("    " + line for line in program.store("slopes", derivative(tree))),
        ]
    return int(compiled(_TEMPLATE.format(width=LANES, body="\n        ".join(lines))).address)


class _Program:
    """Straight-line code in which each distinct value is computed once."""

    def __init__(self) -> None:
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
            return self._name(f"filled(zero, {node.value!r})")
        if not operands:
            return self._name("rows(points, zero)[row]")
        if node.operation == "^" and node.operands[1].is_number:
            exponent = node.operands[1].value
            if (2 * exponent).is_integer() and 0 < abs(exponent) <= _LARGEST_UNROLLED_POWER:
                power = self._power(operands[0], abs(exponent))
                return power if exponent > 0 else self._name(f"1.0 / {power}")
        return self._name(_CODE.get(node.operation, node.operation + "({})").format(*operands))

    def _power(self, base: str, exponent: float) -> str:
        """A whole or half-whole power by products, which is far quicker than pow."""
        if exponent <= 1:
            return base if exponent == 1 else self._name(f"sqrt({base})")
        half = max(1, exponent // 2)
        return self._name(f"{self._power(base, half)} * {self._power(base, exponent - half)}")

    def _name(self, code: str) -> str:
        return self._names.setdefault(code, f"value_{len(self._names)}")
