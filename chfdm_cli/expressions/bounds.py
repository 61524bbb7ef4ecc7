"""Interval arithmetic: bounds on an expression's values, from bounds on its variables.

Each operation takes its operands as independent, so bounds can be too wide: those of u − u are not
0. They hold wherever the expression is defined. An operation without a rule may take any value.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from chfdm_cli.expressions.tree import COMPARISONS, OPERATIONS, Node


class Bounds(NamedTuple):
    low: float
    high: float

    def joined(self, other: "Bounds") -> "Bounds":
        return Bounds(min(self.low, other.low), max(self.high, other.high))

    @property
    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high


ANY = Bounds(-math.inf, math.inf)
# These are monotone in each operand, so their extremes are at the corners.
_MONOTONE = {"+", "-", "*", "negate", "min", "max", "<", "<=", ">", ">="}
_MONOTONE |= {"exp", "tanh", "sinh", "atan", "erf", "sign", "heaviside"}
_EVEN = {"abs", "cosh", "sech", "hypot"}  # monotone in the size of each operand


def bounds_of(tree: Node, variables: Mapping[str, Bounds]) -> Bounds:
    found: dict[int, Bounds] = {}
    for node in tree.walk():
        if node.operands:
            operands = [found[id(operand)] for operand in node.operands]
            found[id(node)] = _of_operation(node.operation, operands)
        elif node.is_number:
            found[id(node)] = Bounds(node.value, node.value)
        else:
            found[id(node)] = variables.get(node.operation, ANY)
    return found[id(tree)]


def _of_operation(operation: str, operands: list[Bounds]) -> Bounds:
    first, last = operands[0], operands[-1]
    if operation in _MONOTONE or (operation == "/" and not last.holds_zero):
        return _at_corners(operation, operands)
    if operation in _EVEN:
        return _at_corners(operation, [_size(operand) for operand in operands])
    if operation in ("sqrt", "log"):
        return _at_corners(operation, [Bounds(max(first.low, 0), max(first.high, 0))])
    if operation in ("sin", "cos"):
        return Bounds(-1, 1)
    if operation == "where":
        return operands[1].joined(operands[2])
    if operation == "^":
        return _of_power(first, last)
    if operation in COMPARISONS:  # == or !=
        overlap = first.low <= last.high and last.low <= first.high
        is_decided = not overlap or first.low == first.high == last.low == last.high
        return _at_corners(operation, operands) if is_decided else Bounds(0, 1)
    return ANY


def _of_power(base: Bounds, exponent: Bounds) -> Bounds:
    is_fixed = exponent.low == exponent.high
    if is_fixed and exponent.low % 2 == 0:
        return _at_corners("^", [_size(base), exponent])
    if base.low > 0 or (is_fixed and exponent.low > 0 and exponent.low % 2 == 1):
        return _at_corners("^", [base, exponent])
    return Bounds(0, math.inf) if is_fixed and exponent.low % 1 else ANY


def _size(bounds: Bounds) -> Bounds:
    smaller, larger = sorted(map(abs, bounds))
    return Bounds(0 if bounds.holds_zero else smaller, larger)


def _at_corners(operation: str, operands: list[Bounds]) -> Bounds:
    with np.errstate(all="ignore"):
        values = OPERATIONS[operation](*np.meshgrid(*np.array(operands, dtype=np.float64)))
    if operation == "*":  # an infinite bound is never reached, so 0·∞ is 0
        values = np.where(np.isnan(values), 0.0, values)
    if operation in ("+", "-"):  # ∞ − ∞ lies between the other corners, unless all are such
        values = values[~np.isnan(values)]
    if not values.size or np.isnan(values).any():
        return ANY
    return Bounds(float(values.min()), float(values.max()))
