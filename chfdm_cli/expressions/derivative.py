"""Symbolic differentiation of expression trees."""

import math
from collections.abc import Callable

from chfdm_cli.expressions.analysis import degrees_of
from chfdm_cli.expressions.tree import COMPARISONS, VARIABLE, Node, apply, number

_ZERO, _ONE, _TWO = number(0), number(1), number(2)


def derivative(tree: Node) -> Node:
    """In the expression's own variable.

    A part counts as flat where the rules give it no slope, as far along 1/(1 + exp(u)).
    """
    slopes, degrees = dict[int, Node](), degrees_of(tree)
    for node in tree.walk():
        slope = _slope(node, [slopes[id(operand)] for operand in node.operands])
        may_fail = degrees[id(node)] == math.inf and node.operation not in ("+", "-", "negate")
        slopes[id(node)] = apply("finite_or_zero", slope) if may_fail else slope
    return slopes[id(tree)]


def slope_where_defined(tree: Node) -> Node:
    """The derivative, but NaN wherever `tree` has no value: 1/u alone would pass for log′ at −1."""
    if not any(
        node.operation in ("log", "sqrt", "atanh", "^") and degree == math.inf
        for node, degree in zip(tree.walk(), degrees_of(tree).values(), strict=True)
    ):
        return derivative(tree)
    return apply("+", derivative(tree), apply("*", _ZERO, tree))


def _slope(node: Node, slopes: list[Node]) -> Node:
    """The derivative of `node`, given those of its operands."""
    if not node.operands:
        return _ONE if node == VARIABLE else _ZERO
    if node.operation in COMPARISONS or all(slope == _ZERO for slope in slopes):
        return _ZERO
    if node.operation in _OUTER_SLOPES:
        return _times(_OUTER_SLOPES[node.operation](node.operands[0], node), slopes[0])
    (left, right), (left_slope, right_slope) = node.operands[:2], slopes[:2]
    match node.operation:
        case "+":
            return _plus(left_slope, right_slope)
        case "-":
            return _minus(left_slope, right_slope)
        case "*":
            return _plus(_times(left_slope, right), _times(left, right_slope))
        case "/":
            return apply("/", _minus(left_slope, _times(node, right_slope)), right)
        case "^":
            through_base = _times(right, _power(left, apply("-", right, _ONE)))
            through_exponent = _times(node, apply("log", left))
            return _plus(_times(through_base, left_slope), _times(through_exponent, right_slope))
        case "min":
            return apply("if_less", left, right, left_slope, right_slope)
        case "max":
            return apply("if_less", left, right, right_slope, left_slope)
        case "hypot":  # (a a′ + b b′)/hypot(a, b)
            return _plus(
                _times(apply("/", left, node), left_slope),
                _times(apply("/", right, node), right_slope),
            )
        case "atan2":  # (b a′ − a b′)/(a² + b²), without squares, which could overflow
            radius = apply("hypot", left, right)
            turning = _minus(
                _times(apply("/", right, radius), left_slope),
                _times(apply("/", left, radius), right_slope),
            )
            return apply("/", turning, radius)
        case "where":
            return apply("where", left, *slopes[1:])
    return apply("if_less", left, right, *slopes[2:])


def _plus(left: Node, right: Node) -> Node:
    if _ZERO in (left, right):
        return right if left == _ZERO else left
    return apply("+", left, right)


def _minus(left: Node, right: Node) -> Node:
    return left if right == _ZERO else apply("-", left, right)


def _times(left: Node, right: Node) -> Node:
    if _ZERO in (left, right):
        return _ZERO
    if _ONE in (left, right):
        return right if left == _ONE else left
    return apply("*", left, right)


def _power(base: Node, exponent: Node) -> Node:
    if exponent == _ZERO:
        return _ONE
    return base if exponent == _ONE else apply("^", base, exponent)


# The derivative of each function of one argument, from that argument and the function's value.
_OUTER_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "negate": lambda inner, value: number(-1),
    "sin": lambda inner, value: apply("cos", inner),
    "cos": lambda inner, value: apply("negate", apply("sin", inner)),
    "tan": lambda inner, value: _plus(_ONE, _power(value, _TWO)),
    "exp": lambda inner, value: value,
    "log": lambda inner, value: apply("/", _ONE, inner),
    "sqrt": lambda inner, value: apply("/", number(0.5), value),
    "abs": lambda inner, value: apply("if_less", inner, _ZERO, number(-1), _ONE),
    "tanh": lambda inner, value: _minus(_ONE, _power(value, _TWO)),
    "sinh": lambda inner, value: apply("cosh", inner),
    "cosh": lambda inner, value: apply("sinh", inner),
    "sech": lambda inner, value: apply("negate", _times(value, apply("tanh", inner))),
    "atanh": lambda inner, value: apply("/", _ONE, _times(_minus(_ONE, inner), _plus(_ONE, inner))),
    "erf": lambda inner, value: _times(
        number(2 / math.sqrt(math.pi)), apply("exp", apply("negate", _power(inner, _TWO)))
    ),
    "sign": lambda inner, value: _ZERO,
    "heaviside": lambda inner, value: _ZERO,
    "finite_or_zero": lambda inner, value: _ONE,
    "atan": lambda inner, value: apply("/", _ONE, _plus(_ONE, _power(inner, _TWO))),
}
