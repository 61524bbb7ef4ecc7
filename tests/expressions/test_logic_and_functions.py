"""`and`, `or`, `not`, hypot, atan2, and min and max of several. Python gives the right values."""

import math
import random

import mpmath
import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.parser import Names, parse_expression
from chfdm_cli.expressions.tree import COMPARISONS
from chfdm_cli.simd.coefficients import coefficient
from tests.support import small

POINTS = [-2.5, -1.0, -0.3, 0.0, 0.4, 1.0, 1.7, 3.0]


def condition(draw, depth):
    if not depth:
        return draw.choice(["u < 1", "u >= 0", "-1 < u <= 1", "u", "u - 1", "u != 3", "2", "0"])
    text = ""
    for word in ["", *draw.choices([" and ", " or "], k=draw.randint(1, 3))]:
        inner = draw.choice([condition(draw, 0), f"({condition(draw, depth - 1)})"])
        text += word + draw.choice(["", "", "not ", "not not "]) + inner
    return text


def test_logic_is_true_where_python_finds_it_true():
    draw = random.Random(0)
    for _ in range(200):
        text = condition(draw, 2)
        tree = parse_expression(text, "u").tree
        assert tree(POINTS).tolist() == [bool(eval(text, {"u": u})) for u in POINTS], text
        assert not derivative(tree)(POINTS).any()
        known = {"variable", "number", "-", "*", "max", *COMPARISONS}
        assert {node.operation for node in tree.walk()} <= known


def test_values_and_slopes_agree_with_mpmath_when_compiled_too():
    text = (
        "hypot(u, 2) + hypot(1 - u, u*u, 3) + atan2(u, -2) + 2*atan2(-1, u) + atan2(u*u, 1 - u)"
        " + max(u, -u, 0.5, u*u - 1) + min(3*u, 1, 2 - u)"
        " + u*u*where(u < -1 or not u < 0.5 and u < 2, 1, 0)"
    )
    names = {"atan2": mpmath.atan2, "hypot": lambda *sides: mpmath.norm(sides)}
    names["where"] = lambda holds, then, otherwise: then if holds else otherwise
    points = [-2.5, -0.7, -0.3, 0.2, 0.6, 1.3, 1.7, 3.0]

    def exact(u):
        return eval(text, names | {"u": mpmath.mpf(u)})

    expected = [[float(mpmath.diff(exact, u, order)) for u in points] for order in range(3)]
    tree = parse_expression(text, "u").tree
    found = [tree(points), derivative(tree)(points), derivative(derivative(tree))(points)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    np.testing.assert_allclose(coefficient(tree, True).with_slope(points), expected[:2], rtol=1e-12)


def test_hypot_and_atan2_at_the_origin_and_far_from_it():
    points = np.array([0, 1e-200, 1e200])
    radius, angle = (
        parse_expression(text, "u").tree for text in ("hypot(3*u, 4*u)", "atan2(u, -u)")
    )
    np.testing.assert_allclose(radius(points), 5 * points, rtol=1e-15)
    np.testing.assert_allclose(derivative(radius)(points), [0, 5, 5], rtol=1e-15)
    np.testing.assert_allclose(angle(points[1:]), 0.75 * math.pi, rtol=1e-15)
    assert not derivative(angle)(points).any()


def test_the_count_of_arguments_and_the_depth_of_brackets_reach_the_limits():
    assert parse_expression(f"max(u,{','.join(map(str, range(250)))})", "u")(3.0) == 249
    assert parse_expression("abs(" * 97 + "u or u" + ")" * 97, "u")(3.0) == 1


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        ("max(u, 1)", "max(variable,1.0)"),
        ("0 < u < 1", "*(<(0.0,variable),<(variable,1.0))"),
        ("0 < u and u < 1", "*(<(0.0,variable),<(variable,1.0))"),
        ("where(u, 1, 2)", "where(variable,1.0,2.0)"),
        ("hypot(3, 4) + arctan2(0, 1) + (not 0)", "6.0"),
    ],
)
def test_the_text_that_names_files(text, canonical):
    assert parse_expression(text, "u").canonical() == canonical


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("where(u < 9 xor u > 1, 1, 0)", "'xor' is unknown"),
        ("where(u < 9 && u > 1, 1, 0)", "write `and`"),
        ("max(u, 1 otherwise 2, nonsense)", "'otherwise' is unknown"),
        ("1 if u < 1 else 0", r"where\(condition"),
        ("u < 1 and", "missing at the end"),
        ("or u", "on each side"),
        ("2*not u", "in brackets"),
        ("max(u)", "two arguments or more"),
        ("min(u, 0,5)", "Write 0.5 or 0, 5"),
        ("atan2(u, 1, 2)", "two arguments"),
        ("atan(u, 1)", "one argument"),
        ("not " * 240 + "u", "limit"),
    ],
)
def test_an_error_names_the_first_stray_word(text, advice):
    with pytest.raises(chfdm.InputError, match=advice):
        parse_expression(text, "u")


@pytest.mark.parametrize("name", ["and", "or", "not", "hypot", "atan2", "arctan2"])
def test_a_parameter_may_have_the_name_of_a_word_or_a_newer_function(name):
    config = small(parameters={name: 3}, sigma=f"{name} - u*{name}", kappa=name)
    assert (config.sigma(2.0), config.kappa) == (-3, 3)
    both = f"hypot({name}, 4) + atan2(0, {name}) + ({name} and not(0) or 0)"
    assert parse_expression(both, None, Names(constants={name: 3})).tree.value == 6


def test_every_kind_of_expression_runs_as_its_longhand_does():
    shared = {"dimension": 2, "noise": "coloured", "samples": 2, "scheme": "semi-implicit"}
    short = small(
        u0="where(x < 2 and not y < 1, hypot(x, y)/4, atan2(y, x + 1))",
        sigma="x < 1 or t > 0.1",
        potential="hypot(1, u)",
        spectrum="lambda < 3 or lambda > 9",
        kappa="max(0.5, 2, 1)",
        observables={"a": "max(mass, 0, integral(u > 0 and x < 2)) + (not mass)"},
        **shared,
    )
    longhand = small(
        u0="where((x < 2)*(y >= 1), sqrt(x^2 + y^2)/4, atan(y/(x + 1)))",
        sigma="1 - (x >= 1)*(t <= 0.1)",
        f="u/sqrt(1 + u^2)",
        spectrum="1 - (3 <= lambda <= 9)",
        kappa=2,
        observables={"a": "max(max(mass, 0), integral((u > 0)*(x < 2))) + (mass == 0)"},
        **shared,
    )
    found, expected = chfdm.simulate(short), chfdm.simulate(longhand)
    for name in ("u", "observable_a"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-12)
