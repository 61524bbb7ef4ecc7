"""What can be learnt of an expression in one variable without assuming its units."""

import math
from functools import lru_cache

import numpy as np

from chfdm_cli.expressions.tree import COMPARISONS, FUNCTIONS, OPERATIONS, Node

_SIZES = 2.0 ** np.arange(-200, 200, 0.25)
# These compare their two operands. Any other function but those named below has a unit argument.
_BALANCES = ("+", "-", "min", "max", "hypot", "atan2", *COMPARISONS)
_UNIT_ARGUMENT = FUNCTIONS.keys() - {*_BALANCES, "where", "abs", "sqrt", "sign", "heaviside"}
_EPSILON, _MAGNIFICATION = 2.0**-52, 2.0**20


def degrees_of(tree: Node) -> dict[int, float]:
    """Each node's degree as a polynomial, or infinity, by its id."""
    degrees: dict[int, float] = {}
    for node in tree.walk():
        parts = [degrees[id(operand)] for operand in node.operands]
        last = node.operands[-1] if parts else node
        if not parts:
            found = 0.0 if node.is_number else 1.0
        elif node.operation in ("+", "-", "negate"):
            found = max(parts)
        elif node.operation == "*" or (node.operation == "/" and last.is_number):
            found = sum(parts)
        elif node.operation == "^" and last.value.is_integer() and last.value > 0:
            found = parts[0] * last.value
        else:
            found = math.inf
        degrees[id(node)] = found
    return degrees


@lru_cache(maxsize=64)
def natural_sizes(tree: Node) -> tuple[float, ...]:
    """The sizes of its variable at which it changes character, increasing. u³ has none.

    There, the argument of a function has moved by 1, or the two sides of a sum balance. The sizes
    follow a change of units, so probes that are placed by them do too.
    """
    found = set()
    for sign in (-1, 1):
        values = tree.values({"variable": sign * _SIZES})
        for node in tree.walk():
            sides = [np.broadcast_to(values[id(item)], _SIZES.shape) for item in node.operands]
            with np.errstate(all="ignore"):
                if node.operation in _BALANCES:
                    ratio = np.abs(sides[0] / sides[1])
                elif node.operation in _UNIT_ARGUMENT:
                    ratio = np.abs(sides[0] - sides[0][0])
                else:
                    continue
            # The margin ignores sides that only touch, such as u and sin(u) near 0.
            clear = np.flatnonzero(np.abs(ratio - 1) > 0.01)
            if (flips := np.flatnonzero(np.diff(ratio[clear] > 1))).size:
                found.add(math.sqrt(_SIZES[clear[flips[0]]] * _SIZES[clear[flips[0] + 1]]))
    return tuple(sorted(found))


def round_off(tree: Node, point: float) -> float:
    """About the largest rounding error of its value at `point`. That of exp(u) − 1 at 0 is 2⁻⁵²."""
    values, errors = tree.values({"variable": np.array(point)}), dict[int, float]()
    for node in tree.walk():
        arguments, value = [values[id(item)] for item in node.operands], values[id(node)]
        error = _EPSILON * abs(value) if arguments else 0.0
        for index, operand in enumerate(node.operands):
            moved = [*arguments]
            moved[index] = moved[index] + _MAGNIFICATION * errors[id(operand)]
            with np.errstate(all="ignore"):
                error += abs(OPERATIONS[node.operation](*moved) - value) / _MAGNIFICATION
        errors[id(node)] = float(error) if np.isfinite(error) else 0.0
    return errors[id(tree)]
