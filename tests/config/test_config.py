import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import chfdm_cli as chfdm
from chfdm_cli.config.load import config_from_text, example_text
from chfdm_cli.problem.cautions import problem_warnings
from tests.support import example, refusal, run_json, small, write_config

CLEAN = """\
n: 8  # Größe
tau: 0.0625
T: 0.25
sigma: 1 + 0.5*sin(u)
u0: sin(x)
samples: 1000
f: u^3 - u
"""


def load(data):
    Path("config.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return chfdm.load_config("config.yaml")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"],
)
def test_encodings_and_line_ends(encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


def test_symbols_in_windows_code_pages():
    assert load(CLEAN.replace("u^3", "u³").replace("*", "·").encode("cp1252")) == load(CLEAN)
    assert load(CLEAN.replace("tau", "τ").replace("öß", "").encode("cp1253")) == load(CLEAN)
    with pytest.raises(chfdm.InputError, match="line 3.*UTF-8"):
        load(CLEAN.replace("T: 0.25", "T: 0.25π").encode("mac-roman"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(
            ("0.0625", new)
            for new in ("1/16", "2^-4", "625e-4", "6.25E-2", ".0625", "2⁻⁴", "'0.0625'", "+0.0625")
        ),
        *(
            ("1000", new)
            for new in ("1e3", "1_000", "1 000", "1\u202f000", "1'000", "10^3", "01000", "1000.0")
        ),
        ("tau:", "τ:"),
        ("tau: 0.0625", "M: 4"),
        ("tau: 0.0625", "tau: 0.0625\nm: 4"),
        ("sigma:", "Σ :"),
        ("u0:", "u₀:"),
        ("T: ", "t:\t"),
        ("T: ", "T:\xa0"),
        ("u^3 - u", "“u³ − u”"),
        ("u^3 - u", "U**3\xa0– U\t"),
        ("f: u^3 - u", "f:\ncutoff: None"),
        ("n: 8", "---\nn: 8"),
        ("n: 8", "```yaml\nn: 8"),
    ],
)
def test_spellings_give_the_clean_config(old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.0625", "0,0625", ["line 2", "tau", "point"]),
        ("0.0625", "0.1", ["line 2", "tau", "`m: 2` or `m: 3`", "`T: 0.2`"]),
        ("0.0625", "-1", ["line 2", "tau", "outside"]),
        ("0.0625", "1:10", ["line 2", "tau", "ratio"]),
        ("1000", "1,000", ["line 6", "samples", "comma"]),
        ("1000", "1.000", ["line 6", "samples", "ambiguous"]),
        ("1000", "no", ["line 6", "samples", "not a number"]),
        ("1000", "2.5", ["line 6", "samples", "2 or 3"]),
        ("1000", "1e10", ["line 6", "samples", "1,000,000,000"]),
        ("1000", "[1, 2]", ["line 6", "samples", "single value"]),
        ("n: 8", "n: 1e6", ["line 1", "n:", "65,536"]),
        ("n: 8", "n:8", ["line 1", "space after the colon"]),
        ("n: 8", "n = 8", ["line 1", "colon"]),
        ("n: 8", "", ["n is missing", "`n: 64`"]),
        ("T:", "\tT:", ["line 3", "tab"]),
        ("T:", "  T:", ["line 3", "indentation"]),
        ("sigma:", "sgima:", ["line 4", "sgima", "Did you mean sigma"]),
        ("sin(x)", "log(x - 1)", ["line 5", "u0", "not finite"]),
        ("sin(x)", "[sin(x)", ["line 5", "brackets"]),
        ("sin(x)", "!!python/object/apply:os.getcwd []", ["line 5", "tag"]),
        ("f: u^3 - u", "N: 9", ["line 7", "line 1", "repeats"]),
        ("f: u^3 - u", "τ: 0.0625", ["line 7", "line 2", "repeats"]),
        ("f: u^3 - u", "m: 5", ["line 7", "line 2", "disagrees"]),
        ("f: u^3 - u", "seed: 18446744073709551616", ["line 7", "seed", "limits"]),
        ("f: u^3 - u", "save: {times: [0.3]}", ["line 7", "save.times", "[0, 0.25]"]),
        ("f: u^3 - u", "save: {times: [0.1], every: 2}", ["line 7", "Keep one"]),
        ("f: u^3 - u", "density: {x: 1,57}", ["line 7", "decimals with a point"]),
        ("f: u^3 - u", "density:\n  x: 4", ["line 8", "density.x", "[0, pi]"]),
        ("f: u^3 - u", "strong_order: {zeta: 0.5}", ["line 7", "strong_order.zeta"]),
        ("f: u^3 - u", "strong_order: {space: {n: [3, 6, 12]}}", ["line 7", "`reference: 516`"]),
        ("f: u^3 - u", "---\nn: 4", ["line 8", "second YAML document"]),
    ],
)
def test_a_bad_config_names_the_file_the_line_the_key_and_the_fix(old, new, expected):
    Path("bad.yaml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    message = refusal("simulate", "bad.yaml")
    assert [part for part in ["bad.yaml", *expected] if part not in message] == [], message
    assert not Path("outputs").exists()


def test_scalars_are_typed_by_the_schema():
    assert load(CLEAN + "seed: 010").seed == 10
    assert load(CLEAN + "seed: 18446744073709551615").seed == 2**64 - 1


def test_steps_are_counted_not_summed():
    assert small(T=0.3, tau=0.1).m == 3
    assert chfdm.simulate(small(T=1, tau=0.1, save__every=1))["time"].tolist() == [
        k / 10 for k in range(11)
    ]


BOMB = "a: &a [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"{new}: &{new} [{','.join([f'*{old}'] * 9)}]\n"
    for old, new in zip("abcdefghijk", "bcdefghijkl", strict=True)
)


@pytest.mark.parametrize(
    "text",
    [
        BOMB,
        "n: " + "[" * 50_000,
        "#" * 10**7,
        "n: [" + "1," * 40_000 + "]",
        CLEAN.replace("1000", "9" * 5000),
    ],
    ids=["aliases", "nesting", "size", "values", "digits"],
)
def test_input_past_a_limit_is_refused_in_little_memory(text):
    Path("config.yaml").write_text(text, encoding="utf-8")
    tracemalloc.start()
    try:
        with pytest.raises(chfdm.InputError, match="limit"):
            chfdm.load_config("config.yaml")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_cycles_are_refused_and_ordinary_aliases_work():
    with pytest.raises(chfdm.InputError, match="alias"):
        load("save: &a {x: *a}")
    cycle = {}
    cycle["save"] = cycle
    with pytest.raises(chfdm.InputError, match="nested"):
        chfdm.load_config(cycle)
    config = load(CLEAN + "strong_order: &a {x: 1, samples: 5}\ndensity: {<<: *a, x: 2}")
    assert (config.density.x, config.density.samples) == (2, 5)


def config_or_refusal(make):
    try:
        config = make()
    except chfdm.InputError:
        return
    assert config_from_text(config.to_yaml(), "again", "again") == config


FRAGMENTS = [
    *"\n\t :-[]{},&*!|>'\"%#?\\\0\x85",
    "&a ",
    "*a",
    "<<: ",
    "---\n",
    '"\\U99999999"',
    "1e999",
    "τ",
    "null",
]
EDITS = st.tuples(
    st.integers(0, 330), st.integers(0, 4), st.sampled_from(FRAGMENTS) | st.text(max_size=3)
)


@settings(max_examples=600)
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_any_edit_of_a_config_gives_a_config_or_our_error(edits):
    text = (
        CLEAN + "save: {x: [1, 2], every: 2}\nstrong_order:\n  space: {n: [2, 4], reference: 8}\n"
    )
    for place, length, insert in edits:
        text = text[: place % len(text)] + insert + text[place % len(text) + length :]
    config_or_refusal(lambda: load(text))


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text(max_size=60))
def test_any_file_gives_a_config_or_our_error(data):
    config_or_refusal(lambda: load(data))


KEYS = [
    "n",
    "m",
    "tau",
    "T",
    "u0",
    "cutoff",
    "seed",
    "save",
    "save.times",
    "density.t",
    "density.space.n",
    "n.n",
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=2),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "n", 1]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(KEYS), VALUES)
def test_any_override_gives_a_config_or_our_error(key, value):
    config_or_refusal(lambda: small(**{key: value}))


def test_defaults_are_those_of_the_example():
    required = {
        key: yaml.safe_load(example_text())[key]
        for key in ("n", "tau", "T", "sigma", "u0", "samples")
    }
    counts = {"strong_order.samples": 1024, "density.samples": 2048}
    assert chfdm.load_config(required, counts) == example(weak_order=None)
    assert chfdm.load_config(required).density.samples == 10_000


def test_numpy_values_are_accepted():
    assert small(n=np.int64(8), save__x=np.array([1.0, 2.0])) == small(save__x=[1, 2])


def test_the_command_line_wins():
    write_config(density__samples=7, save__times=[0.125])
    options = [
        "--set",
        "M = 1e1",
        "--set",
        "σ=1",
        "--set",
        "save.every=5",
        "--set",
        "save.x=[1, π/2]",
    ]
    config = chfdm.load_config(
        run_json("simulate", *options, "--samples", "2e1", "--seed", 3, "--no-plot")["file"]
    )
    assert (config.m, config.seed, config.density.samples, str(config.sigma)) == (10, 3, 20, "1")
    assert (config.save.times, config.save.every, config.save.x) == (None, 5, (1, math.pi / 2))
    assert chfdm.load_config("config.yaml", {"T": 0.5}).m == 32


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--set", "n"], "KEY=VALUE"),
        (["--set", "sigam=1"], "Did you mean sigma"),
        (["--set", "T=0,5"], "--set 'T=0,5': T:"),
        (["--x", "1,57"], "--x: density.x:"),
        (["--x", "-1"], "[0, pi]"),
        (["--samples", "0"], "--samples"),
        (["--workers", "0"], "from 1"),
        (["--axis", "time"], "--converge"),
        (["missing.yaml"], "no such file"),
        (["."], "cannot read"),
    ],
)
def test_bad_options_are_named(options, expected):
    assert expected in refusal("density", *options)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"sigma": "2 + u^2"}, "not bounded, or"),
        ({"sigma": "2 + log(1 + u^2)"}, "not bounded, or"),
        ({"sigma": "2 + sin(u^2)"}, "not Lipschitz"),
        ({"sigma": "1 + min(sqrt(abs(u - 0.3)), 1)"}, "not Lipschitz"),
        ({"sigma": "sin(u)"}, "away from zero"),
        ({"sigma": "1 + sin(u)"}, "away from zero"),
        ({"sigma": "1/(1 + u^2)"}, "away from zero"),
        ({"sigma": "1 + min(abs(u), 1)"}, "two bounded derivatives"),
        ({"u0": "cos(x)"}, "u0 is not zero"),
        ({"u0": "x*(pi - x)"}, "u0'' is not zero"),
        ({"u0": "min(x, pi - x)"}, "three continuous"),
        ({"f": "u^5"}, "neither"),
        ({"f": "cos(u)"}, "f(0) = 1"),
        ({"T": 5, "m": 1}, "tau < 4"),
        ({"cutoff": 4}, "with the cut-off, f' falls to -158"),
    ],
)
def test_a_broken_assumption_is_named(changes, expected):
    config = small(**changes)
    assert expected in " ".join(problem_warnings(config.problem, [config.grid]))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sigma": -2, "u0": 0, "f": 0},
        {"sigma": "2 + tanh(5*u)", "u0": "sin(x)^3 + sin(7*x)", "f": "u*(u^2 - 1)"},
        {"sigma": "1e-6*(1 + exp(-u^2))", "f": "sin(u)"},
        {"sigma": "1 + 1/(1 + exp(u))", "f": "u^5", "cutoff": 1},
    ],
)
def test_a_config_within_the_assumptions_gets_no_warning(changes):
    config = small(m=250, **changes)
    assert problem_warnings(config.problem, [config.grid]) == []
