"""Blank values, familiar spellings, ranges, and requests for what chfdm lacks."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text, example_titles
from chfdm_cli.config.overrides import parse_assignment
from chfdm_cli.config.variation import parse_variation, sweep_runs
from chfdm_cli.results.sources import load
from tests.support import refusal, run_json

BASE = "n: 8\nm: 4\nT: 0.25\nsigma: 1\nu0: sin(x)\nsamples: 2\n"


def loaded(lines="", assignments=(), variations=()):
    """The config, and its warnings."""
    Path("config.yaml").write_text(BASE + lines, encoding="utf-8")
    overrides = [*map(parse_assignment, assignments), *map(parse_variation, variations)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return load("config.yaml", overrides), [str(warning.message) for warning in caught]


def swept(variation, lines=""):
    runs = sweep_runs(loaded(lines, variations=[variation])[0])
    return [value for settings, _ in runs for value in settings.values()]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("boundary:", "line 7: boundary has no value.*`boundary: dirichlet`"),
        ("boundary: ''", "boundary has no value"),
        ("Scheme:  # later", "scheme has no value.*backward-euler"),
        ("potential:", r"potential has no value.*`f: u\^3 - u`"),
        ("cutoff:", "cutoff has no value.*left out"),
        ("density:\n  x:", "line 8: density.x has no value.*length/2"),
        ("save: {times: }", "save.times has no value.*time T"),
        ("density: {space: {n: }}", r"space.n has no value.*\[4, 8"),
        ("compare_with: {scheme: }", "the config's own"),
        ("observables: {energy: }", "observables.energy has no value.*left out"),
        ("vary: {seed: }", "vary.seed has no value"),
        ("noise: none", "`noise: white`.*`sigma: 0`"),
        ("vary: {noise: [conservative, none]}", "`noise: white`.*`sigma: 0`"),
        ("f: None", r"f cannot be None.*u\^3 - u"),
    ],
)
def test_a_key_without_a_value_is_named_with_its_default(lines, expected):
    config, (warning,) = loaded(lines)
    assert re.search(expected, warning), warning
    assert config.vary or config == loaded()[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Path("stored.yaml").write_text(config.to_yaml())
        assert chfdm.load_config("stored.yaml") == chfdm.load_config(config) == config


def test_a_default_that_was_asked_for_gets_no_warning():
    assert not loaded("boundary: null\nf: ~\ncutoff: none\nsave:\nparameters:")[1]
    assert not loaded("boundary:\nf: 0", ["boundary=null", "f=null", "vary=null"])[1]
    assert not loaded("boundary:", variations=["boundary=neumann,periodic"])[1]
    for name in example_titles():
        Path("example.yaml").write_text(example_text(name), encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            chfdm.load_config("example.yaml")


def test_an_empty_file_is_called_empty():
    Path("empty.yaml").write_text("# nothing yet\n")
    assert "empty.yaml: it has no settings" in refusal("simulate", "empty.yaml")


@pytest.mark.parametrize("spelling", ["no-flux", "No flux", "no_flux", "zero-flux"])
def test_no_flux_is_neumann(spelling):
    assert loaded(f"boundary: {spelling}")[0] == loaded("boundary: neumann")[0]


def test_capitals_set_a_parameter_apart_from_a_built_in_name():
    lines = "parameters: {E: 2, U: 3, W: 5}\nf: U*u*e^(-E) + w*1E-1\nkappa: E*W"
    config = loaded(lines)[0]
    assert config.f(7.0) == pytest.approx(21 * math.exp(-2) + 0.5) and config.kappa == 10
    changed = chfdm.load_config(config, {"parameters.e": 1, "w": 4})
    assert (dict(changed.parameters), changed.kappa) == ({"E": 1, "U": 3, "W": 4}, 4)
    assert "kappa: E*W" in changed.to_yaml()
    with pytest.raises(chfdm.InputError, match=r"write 2\*E"):
        loaded(lines, ["kappa=2E"])
    assert loaded("kappa: E")[0].kappa == math.e


def test_a_varied_key_keeps_the_spelling_that_names_the_sweep():
    config = loaded("parameters: {W: 1}", variations=["parameters.w=2"])[0]
    ((settings, run),) = sweep_runs(config)
    assert (settings, dict(run.parameters)) == ({"parameters.w": 2}, {"W": 2})


def test_a_parameter_may_be_set_or_varied_by_its_name_alone():
    lines = "parameters: {eps: 1, M: 1}\nkappa: 2*eps\nmobility: M\n"
    full = loaded(lines, variations=["parameters.eps=0.5,1"])[0]
    assert loaded(lines, variations=["eps=0.5,1"])[0] == full
    assert loaded(lines + "vary: {eps: [0.5, 1]}")[0] == full
    assert [run.kappa for _, run in sweep_runs(full)] == [1, 2]
    fixed = loaded(lines + "vary: {eps: [0.5, 1]}", ["eps=3"])[0]
    assert (fixed.kappa, len(fixed.vary)) == (6, 0)
    config, (warning,) = loaded(lines, ["M=2"])
    assert (config.m, config.mobility) == (2, 1) and "write parameters.M" in warning
    with pytest.raises(chfdm.InputError, match="repeats"):
        loaded(lines, variations=["eps=1,2", "parameters.eps=3,4"])


@pytest.mark.parametrize(
    ("variation", "expected"),
    [
        ("seed=[0,1,2]", [0, 1, 2]),
        ("seed=(0, 1)", [0, 1]),
        ("sigma=[max(1,2), u]", ["max(1,2)", "u"]),
        ("sigma=(1+u)*(2+u)", ["(1+u)*(2+u)"]),
        ("save.x=[1,2]", [[1, 2]]),
        ("save.x=[[1,2],[3]]", [[1, 2], [3]]),
        ("density.time.m=[2,4]", [[2, 4]]),
        ("seed=range(3)", [0, 1, 2]),
        ("n=range(2^4, 4, -4),64", [16, 12, 8, 64]),
        (f"seed=range({2**64 - 2},{2**64})", [2**64 - 2, 2**64 - 1]),
        ("kappa=linspace(0.1, pi, 7)", np.linspace(0.1, np.pi, 7).tolist()),
        ("kappa=np.linspace(2,3,1)", [2]),
        ("n=geomspace(16,128,4)", [16, 32, 64, 128]),
        ("kappa=geomspace(1e-1,1e-5,5)", [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]),
        ("tau=geomspace(2^-4,2^-30,3)", [2**-4, 2**-17, 2**-30]),
        ("sigma=geomspace(-3,-7,4)", pytest.approx(np.geomspace(-3, -7, 4), rel=1e-15)),
    ],
)
def test_lists_and_ranges_mean_what_they_do_in_python(variation, expected):
    assert swept(variation) == expected


def test_a_range_is_the_same_sweep_as_its_values():
    assert loaded("vary:\n  seed: range(1, 3)")[0] == loaded(variations=["seed=1,2"])[0]
    loaded()
    listed = run_json("simulate", "--vary", "seed=0,1", "--no-plot")
    again = run_json("simulate", "--vary", "seed=range(2)", "--no-plot")
    assert (again["file"], again["computed"]) == (listed["file"], 0)


@pytest.mark.parametrize(
    ("option", "text", "expected"),
    [
        ("--vary", "seed=range(10000000000000000000)", "more than 256 values"),
        ("--vary", "seed=range(200),range(200)", "more than 256 values"),
        ("--vary", "kappa=linspace(1,2,1e12)", "from 1 to 256"),
        ("--vary", "kappa=geomspace(1,2,9^9^9)", "overflows"),
        ("--vary", "kappa=geomspace(0,1,3)", "one sign"),
        ("--vary", "kappa=linspace(1,2)", "linspace(a,b,count)"),
        ("--vary", "kappa=logspace(1,2,3)", "geomspace(a,b,count)"),
        ("--vary", "seed=range(0)", "empty"),
        ("--vary", "seed=range(0,5,0)", "cannot be 0"),
        ("--vary", "seed=range(2.5)", "not a whole number"),
        ("--vary", "eps=0.5,1", "write parameters.eps"),
        ("--set", "seed=[0,1]", "--vary seed=A,B,C"),
        ("--set", "scheme=milstein", "does not have 'milstein'"),
        ("--set", "scheme=rk4", "--scheme-from"),
        ("--set", "scheme=forward-euler", "does not have 'forward-euler'"),
        ("--set", "scheme=crank-nicholson", "Did you mean crank-nicolson"),
        ("--set", "mobility=1-u^2", "Use `scheme: semi-implicit`"),
        ("--set", "advection=1", "no advection. You can write the term into a scheme of your own"),
        ("--set", "forcing=1", "Did you mean source"),
        ("--set", "stratonovich=true", "Did you mean interpretation"),
        ("--set", "restart=earlier.h5", "Did you mean start"),
        ("--set", "elasticity=1", "chfdm has no such setting"),
        ("--set", "save.format=vtk", "chfdm has no such setting"),
        ("--set", "dt=0.1", "Did you mean tau"),
        ("--set", "tolerance=0.1", "under `density` or `expect`"),
        ("--set", "parameters.e=1", "already has a meaning"),
    ],
)
def test_a_refusal_says_what_is_missing_or_what_to_type(option, text, expected):
    loaded()
    assert expected in refusal("simulate", option, text)
