"""Interval arithmetic never leaves out a value that an expression takes."""

import numpy as np
import pytest

from chfdm_cli.expressions.bounds import ANY, Bounds, bounds_of
from chfdm_cli.expressions.parser import parse_expression
from chfdm_cli.expressions.tree import OPERATIONS, Node, number

ENDS = [-np.inf, -3, -2, -0.5, 0, 0.5, 1, 2, 3, np.inf]
OPERAND_COUNTS = {"where": 3, "if_less": 4} | dict.fromkeys(
    ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!=", "min", "max", "hypot", "atan2"], 2
)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_the_bounds_of_each_operation_hold_its_values(operation):
    draw, names = np.random.default_rng(0), "abcd"[: OPERAND_COUNTS.get(operation, 1)]
    tree = Node(operation, tuple(map(Node, names)))
    for _ in range(100):
        given = {name: Bounds(*np.sort(draw.choice(ENDS, 2))) for name in names}
        points = {
            name: np.clip(np.append(draw.uniform(-5, 5, 50), draw.choice(ENDS[1:-1], 50)), *ends)
            for name, ends in given.items()
        }
        if all(np.isfinite(values).all() for values in points.values()):
            values, (low, high) = tree(0.0, **points), bounds_of(tree, given)
            values = values[np.isfinite(values)]
            assert np.all((low <= values) & (values <= high)), given


def test_they_are_tight_where_a_variable_occurs_once():
    tree = parse_expression("1 - 2*exp(-u^2)", "u").tree
    assert bounds_of(tree, {"variable": ANY}) == (-1, 1) and bounds_of(number(2), {}) == (2, 2)
