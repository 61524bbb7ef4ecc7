import math
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.load import config_from_text
from chfdm_cli.problem.cautions import problem_warnings
from tests.support import SMALL, example, member, refusal, small, write_config

WITH_PARAMETERS = """\
parameters: {ε: 0.1, L: 2, width: 3*ε}
n: 8
T: 10*ε
tau: ε/8
length: L
κ: ε^2
sigma: ε*x
u0: tanh((x - length/2)/width)
potential: (u^2 - 1)^2/(4*ε)
samples: 4
save: {x: [L/4, 1]}
observables: {Size: integral(u^2)/L}
weak_order: {of: size}
"""


def test_numbers_follow_a_parameter_through_any_reload():
    config = config_from_text(WITH_PARAMETERS, "test", "test")
    assert config_from_text(config.to_yaml(), "again", "again") == config
    for source in (config, chfdm.simulate(config).path):
        changed = chfdm.load_config(source, {"parameters.ε": 0.2, "parameters.l": 8})
        assert (changed.T, changed.m, changed.length, changed.save.x) == (2, 80, 8, (1, 2))
        assert [changed.kappa, changed.parameters["width"], changed.f(2.0)] == pytest.approx(
            [0.04, 0.6, 30]
        )
        assert changed.density.x == 4


def test_the_default_point_follows_the_length():
    assert example(length=1).strong_order.x == 0.5
    assert chfdm.load_config(example(), {"length": 1}).density.x == 0.5


def test_keys_at_their_defaults_keep_the_file_name():
    defaults = {
        "equation": "Cahn–Hilliard",
        "length": "pi",
        "boundary": "dirichlet",
        "dimension": 1,
    }
    defaults |= {"kappa": 1, "mobility": 1, "noise": "white", "scheme": "backward_euler"}
    defaults |= {"stabilization": 3, "laplacian": "finite-difference", "parameters": {"a": 1}}
    for experiment in (chfdm.simulate, chfdm.strong_order, chfdm.density):
        assert experiment(small(**defaults)).path == experiment(small()).path


def test_every_other_value_gives_another_file():
    changes = [{}, {"equation": "allen-cahn"}, {"length": 3}, {"boundary": "neumann"}, {"kappa": 2}]
    changes += [{"mobility": 2}, {"noise": "conservative"}, {"noise": "colored", "spectrum": "1/j"}]
    changes += [
        {"noise": "coloured", "spectrum": "1/λ"},
        {"scheme": "semi-implicit"},
        {"dimension": 2},
    ]
    changes += [{"scheme": "semi-implicit", "stabilisation": 1}, {"laplacian": "spectral"}]
    changes += [{"observables": {name: "energy"}} for name in "ab"] + [
        {"observables": {"a": "mass"}}
    ]
    changes += [
        {"observables": {"a": "energy"}, "save__observe_every": 2},
        {"sigma": "x"},
        {"sigma": "t"},
    ]
    changes += [{"observables": {"a": "energy"}, "potential": f"u^2/2 + {c}"} for c in (1, 2)]
    paths = {chfdm.simulate(small(**change), samples=3).path for change in changes}
    assert len(paths) == len(changes)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["boundary=robin"], "Use one of dirichlet, neumann, periodic"),
        (["kappa=0"], "outside"),
        (["noise=coloured"], "spectrum is missing"),
        (["spectrum=1/lambda"], "Add `noise: coloured`"),
        (["noise=coloured", "spectrum=4 - j"], "-1 at lambda = 25"),
        (["noise=coloured", "spectrum=1/j", "dimension=2"], "'j' is unknown"),
        (["f=u", "potential=u^2"], "cannot be combined"),
        (["potential=log(u - 2)"], "not finite at u"),
        (["sigma=y"], "'y' is unknown"),
        (["sigma=rand()"], "'rand' is unknown"),
        (["sigma=1/t"], "not finite"),
        (["u0=rand(3)"], "takes no arguments"),
        (["u0=np.sin(x)"], "Drop `np.`"),
        (["u0=where(x < 1, 2)"], "three arguments"),
        (["parameters.T=1"], "already has a meaning"),
        (["kappa=eps^2"], "'eps' is"),
        (["observables.a=u^2"], "'u' is unknown"),
        (["observables.a=at(4)"], "outside the domain"),
        (["observables.a/b=mass"], "Rename it"),
        (["observables.a=integral(mass)"], "'mass' is unknown"),
        (["density.y=1"], "a line has no y"),
        (["scheme=mine.py:step"], "never runs code"),
        (["scheme=own:step"], "never runs code"),
    ],
)
def test_bad_settings_are_named(settings, expected):
    options = [part for setting in settings for part in ("--set", setting)]
    assert expected in refusal("simulate", write_config(), *options)


def test_an_override_replaces_the_other_form():
    assert str(example(potential="u^2").f) == "(u^2)'"
    assert chfdm.load_config(member(noise="coloured"), {"noise": "white"}).spectrum is None


def test_a_float32_is_the_decimal_that_it_prints_as():
    config = small(T=1, tau=np.float32(0.01), save__x=np.float32([0.1, math.pi / 2, math.pi]))
    assert (config.m, config.save.x) == (100, (0.1, math.pi / 2, math.pi))


def test_a_merge_of_several_sections_prefers_the_first():
    text = "strong_order: &a {x: 1}\nweak_order: &b {samples: 5}\ndensity: {<<: [*a, *b, {x: 2}]}\n"
    Path("c.yaml").write_text(text + "".join(f"{key}: {SMALL[key]}\n" for key in list(SMALL)[:6]))
    density = chfdm.load_config("c.yaml").density
    assert (density.x, density.samples) == (1, 5)


def test_constants_are_correctly_rounded_on_any_processor():
    assert small(sigma="10^-5").sigma.tree.value == float(Fraction(1, 10**5))
    code = (
        "import chfdm_cli as c; print([c.load_config(None, {'sigma': f'{g}({k}/7)^-5.5'})"
        ".sigma.tree for g in 'sin exp tanh atan'.split() for k in range(1, 20)])"
    )
    outputs = {
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | features)
        for features in ({}, {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"})
    }
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"equation": "allen-cahn", "noise": "conservative"}, "depends on the grid"),
        ({"equation": "allen-cahn", "dimension": 2}, "depends on the grid"),
        ({"noise": "conservative", "dimension": 2}, "depends on the grid"),
        ({"kappa": 1e-3, "mobility": 2}, "tau < 0.002"),
        ({"equation": "allen-cahn", "T": 32, "scheme": "crank-nicolson"}, "tau < 2"),
        ({"equation": "allen-cahn", "noise": "conservative", "sigma": 0}, None),
        ({"boundary": "neumann", "u0": "cos(x)", "sigma": "u", "f": "u^5 + 1"}, None),
        ({"dimension": 2}, None),
    ],
)
def test_warnings_follow_the_problem(settings, expected):
    config = member(**settings)
    warnings = problem_warnings(config.problem, [config.grid])
    assert [expected in warning for warning in warnings] == [True] * (expected is not None)
