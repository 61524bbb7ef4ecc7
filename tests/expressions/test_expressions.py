import builtins
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chfdm_cli import InputError
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.parser import parse_expression
from chfdm_cli.simd.coefficients import coefficient

UNARY = ["sin", "cos", "tan", "exp", "log", "sqrt", "abs", "tanh", "sinh", "cosh", "atan"]
UNARY += ["atanh", "sech", "erf"]
EXACT = {name: getattr(mpmath, name, None) for name in UNARY} | {"abs": abs, "min": min, "max": max}


def compiled(text, points, with_slope=False):
    function = coefficient(parse_expression(text, "u").tree, with_slope)
    return function.with_slope(points) if with_slope else (function(points), None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-u^2", -9),
        ("2^3^2", 512),
        ("2**-u", 0.125),
        ("u^-2", 1 / 9),
        ("-2^2 + u", -1),
        ("1/2*u", 1.5),
        ("u - 1 - 1", 1),
        ("10^20/u", 1e20 / 3),
        ("u³ − u", 24),
        ("2·u × 10⁻¹", 0.6),
        ("SIN(π/2) * U", 3),
        ("½*u", 1.5),
        ("u^1.5 * ln(e)", 3**1.5),
        ("min(u, 1_000) + max(u,4)", 7),
        ("(u < 3) + 2*(u <= 3) + 4*(u > 2) + 8*(u ≥ 4) + 16*(u == 3) + 32*(u != 3)", 22),
        ("(1 < u < 2) + 2*(2 < u < 4) + 4*(u + 1 > 2*2)", 2),
        ("where(u > 2, pow(u, 2), sqrt(-u)) + where(u - 3, 1, 10)", 19),
        ("sign(-u) + 2*sign(u - 3) + 8*heaviside(u - 3) + 16*heaviside(u) + 32*heaviside(-u)", 19),
    ],
)
def test_meaning(text, expected):
    assert parse_expression(text, "u")(3.0) == pytest.approx(expected, rel=1e-15)
    assert compiled(text, [3.0])[0][0] == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2u", r"2\*u"),
        ("1½", "operator is missing"),
        ("sin u", "brackets"),
        ("sin²(u)", "brackets"),
        ("0,25", "point"),
        ("max(u, 0,5)", "two arguments"),
        ("sine(u)", "Did you mean sin"),
        ("sin(x)", "'x' is unknown"),
        ("(u", "not closed"),
        ("|u|", r"abs\(u\)"),
        ("9^9^9^9", "overflows"),
        ("1/0", "undefined"),
        ("__import__('os')", "unknown"),
        ("u.real", "does not belong"),
        ("(" * 200 + "u" + ")" * 200, "limit"),
        ("u" + "+u" * 400, "limit"),
        ("u" + " " * 1000, "limit"),
    ],
)
def test_refusals_say_what_to_do(text, advice):
    with pytest.raises(InputError, match=advice):
        parse_expression(text, "u")


PIECES = [*UNARY, *"u()+-*/^,.e019_ π²−", "**", "min", "lambda", "__", "eval", "'", "٣"]


@settings(max_examples=1000)
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_text_gives_an_expression_or_our_error_and_runs_no_code(text):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("eval", "exec", "compile"):
            patch.setattr(builtins, name, None)
        try:
            expression = parse_expression(text, "u")
        except InputError:
            return
    assert parse_expression(expression.text, "u") == expression
    assert derivative(expression.tree)([0.5]).shape == (1,)


def combined(parts):
    return (
        st.builds("{}({})".format, st.sampled_from(UNARY), parts)
        | st.builds("({} {} {})".format, parts, st.sampled_from("+-*/^"), parts)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts)
    )


def assert_agrees_with_mpmath(text):
    """Python's own parser reads the text, and mpmath evaluates and differentiates it."""
    points = [0.1234, 0.4321, 0.789, 1.1357]

    def real(value):
        if not mpmath.isfinite(value) or mpmath.im(value) or abs(value) > 1e3:
            raise ArithmeticError
        return value

    def exact(u):
        names = {name: lambda *v, name=name: real(EXACT[name](*map(real, v))) for name in EXACT}
        return real(eval(text.replace("^", "**"), names | {"u": mpmath.mpf(u)}))

    tree, (values, slopes) = parse_expression(text, "u").tree, compiled(text, points, True)
    compared = 0
    for point, value, slope in zip(points, values, slopes, strict=True):
        try:
            expected = [float(exact(point)), float(mpmath.diff(exact, point))]
        except ArithmeticError:
            continue
        assert [value, slope] == pytest.approx(expected, rel=1e-9, abs=1e-9)
        assert [tree(point), derivative(tree)(point)] == pytest.approx(expected, rel=1e-9, abs=1e-9)
        compared += 1
    return compared


@settings(max_examples=30)
@given(st.recursive(st.sampled_from(["(u + c)", "(c*u)", "(c - u)"]), combined, max_leaves=5))
def test_compiled_expressions_and_derivatives_agree_with_mpmath(text):
    # Equal leaves could cancel to a point such as 0^u, where there is no derivative to compare.
    constants = iter(["0.251", "2.537", "1.509", "0.713", "1.871"])
    assert_agrees_with_mpmath(re.sub(r"\bc\b", lambda _: next(constants), text))


@pytest.mark.parametrize(
    "text",
    [
        " + ".join(f"{name}(u/2)" for name in UNARY),
        "u^u + 2^u + u^2.5 + u^-3 + u^0.3 + u^17",
        "min(u, 0.5)/max(-u, -0.5)",
    ],
)
def test_every_rule_of_differentiation(text):
    assert assert_agrees_with_mpmath(text) == 4


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log", "tanh", "sqrt"])
def test_our_own_functions_are_good_to_four_ulp(name):
    random = np.random.default_rng(0)
    points = np.concatenate(
        [
            random.uniform(-4, 4, 3000),
            random.uniform(-750, 715, 1000),
            10 ** random.uniform(-320, 308, 1000) * random.choice([-1, 1], 1000),
            10 ** random.uniform(4, 7, 500),
            random.integers(1, 600_000, 500) * (np.pi / 2),
            1 + random.normal(0, 1e-6, 100),
        ]
    )
    points = np.abs(points) if name in ("log", "sqrt") else points
    with mpmath.workprec(120):
        exact = np.array(
            [float(EXACT[name](np.clip(x, -800, 800) if name == "exp" else x)) for x in points]
        )
    found, finite = compiled(f"{name}(u)", points)[0], np.isfinite(exact)
    assert np.array_equal(found[~finite], exact[~finite])
    assert np.max(np.abs(found[finite] - exact[finite]) / np.spacing(np.abs(exact[finite]))) <= 4


@pytest.mark.parametrize("name", [*UNARY[:-2], "sign"])
def test_special_arguments(name):
    points = np.array(
        [np.nan, np.inf, -np.inf, 0.0, -0.0, -1.0, 5e-324, 1.7e308, -1.7e308, 709.7, -745.0]
    )
    with np.errstate(all="ignore"):
        expected = getattr(np, name.replace("atan", "arctan"))(points)
    np.testing.assert_allclose(compiled(f"{name}(u)", points)[0], expected, rtol=1e-15)


@pytest.mark.parametrize("text", ["min(u, 1)", "min(1, u)", "max(u, 1)", "max(1, u)"])
def test_min_and_max_do_not_hide_nan(text):
    assert np.isnan(compiled(text, [np.nan])[0]).all()
