import functools
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.own_scheme import code_hashes, own_scheme, scheme_from_file
from tests.runner.test_cluster import cluster  # noqa: F401
from tests.support import ROOT, contents, member, refusal, run_json, small, start, write_config

SOURCE = """
import numpy as np
import helper
SHIFT, TABLE = 0.0, {"a": np.zeros(3)}

class Solver:
    power = 2
    def resolvent(self, lam, tau):
        return 1 / (1 + tau * lam**self.power)

def make(weight):
    def mine(u, kick, step, bias=0.0):
        drift = step.apply(lambda lam: lam, step.f(u)) * helper.gain() * weight
        right = u + kick - step.tau * drift + SHIFT + bias + TABLE["a"][1]
        return step.apply(lambda lam: Solver().resolvent(lam, step.tau), right)
    return mine

mine = make(1.0)
"""


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])


def digest(scheme):
    return json.dumps(code_hashes(scheme), sort_keys=True)


def linearly_implicit(u, kick, step):
    drift = step.apply(lambda lam: lam, step.f(u))
    return step.apply(lambda lam: 1 / (1 + step.tau * lam**2), u + kick - step.tau * drift)


@pytest.mark.parametrize(
    "settings", [{}, {"boundary": "periodic", "noise": "conservative"}, {"dimension": 2}], ids=str
)
def test_the_documented_example_is_the_semi_implicit_scheme(settings):
    config = member(**settings)
    ours = chfdm.simulate(config, scheme=linearly_implicit, workers=2)
    np.testing.assert_allclose(
        ours["u"], chfdm.simulate(config, scheme="semi-implicit")["u"], atol=1e-13
    )
    solved = chfdm.solve(config, chfdm.increments(config, [3]), scheme=linearly_implicit)
    assert np.array_equal(solved[0, -1], ours["u"][3, -1])
    assert chfdm.simulate(config, scheme=linearly_implicit, samples=50).computed == 10


def test_step_holds_what_is_promised_and_its_memory_lasts():
    def check(u, kick, step):
        assert (step.tau, step.h, step.kappa, step.mobility) == (1 / 64, np.pi / 8, 2, 3)
        assert step.t == step.memory.setdefault("steps", 0) * step.tau and np.allclose(
            step.x[0], step.h
        )
        np.testing.assert_allclose(
            [step.f(u), step.f_slope(u), step.potential(u)],
            [u**3 - u, 3 * u**2 - 1, u**4 / 4 - u**2 / 2],
            atol=1e-13,
        )
        step.memory["steps"] += 1
        u += 1 / 16
        return u

    assert np.allclose(
        chfdm.simulate(small(kappa=2, mobility=3, u0=0), scheme=check)["u"][:, -1, 1:-1], 1
    )


def test_any_edit_gives_a_new_file_and_a_comment_does_not(monkeypatch):
    def file_of(source, gain=1.0):
        Path("mine.py").write_text(source)
        Path("helper.py").write_text(f"GAIN = {gain}\ndef gain():\n    return GAIN\n")
        sys.modules.pop("helper", None)
        return digest(scheme_from_file("mine.py:mine"))

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    edits = [
        ("SHIFT, TABLE = 0.0", "SHIFT, TABLE = 0.1"),
        ("np.zeros", "np.ones"),
        ("power = 2", "power = 3"),
    ]
    edits += [("make(1.0)", "make(2.0)"), ("bias=0.0", "bias=1.0"), ("u + kick", "u - kick")]
    edits += [("1 / (1 +", "2 / (1 +"), ("lam: lam,", "lam: -lam,")]
    files = {
        file_of(SOURCE),
        file_of(SOURCE, 2.0),
        *(file_of(SOURCE.replace(*edit)) for edit in edits),
    }
    assert len(files) == 2 + len(edits)
    assert file_of("# a remark\n\nUNUSED = 1\n" + SOURCE) == file_of(SOURCE)


def test_partials_and_callable_objects_count_their_state():
    class Damped:
        def __init__(self, rate):
            self.rate = rate

        def __call__(self, u, kick, step, rate=None):
            return (rate or self.rate) * u + kick

    schemes = [Damped(1), Damped(2), *(functools.partial(Damped(1), rate=rate) for rate in (3, 4))]
    assert len({digest(own_scheme(scheme)) for scheme in schemes}) == 4
    assert digest(own_scheme(Damped(1))) == digest(own_scheme(Damped(1)))


def test_the_command_reuses_its_samples_and_a_result_never_runs_the_code():
    Path("mine.py").write_text(SOURCE + "open('ran', 'w')")
    Path("helper.py").write_text("def gain():\n    return 1\n")
    arguments = ["simulate", write_config(), "--scheme-from", "mine.py:mine", "--no-plot"]
    assert "already stored" not in start(*arguments).communicate()[0]
    assert "40 were already stored" in start(*arguments).communicate()[0]
    Path("ran").unlink()
    (result,) = Path("outputs").rglob("*.h5")
    assert "--scheme-from" in refusal("simulate", result, "--samples", 50)
    assert chfdm.open_result(result).config.scheme == "own:mine" and not Path("ran").exists()


@pytest.mark.parametrize(
    ("body", "status", "expected"),
    [
        ("return u[:, 1:]", 1, ", 6). It must return the next u"),
        ("u += kick", 1, "returned NoneType"),
        ("return u + 0j", 1, "complex128"),
        ("return u / 0", 1, "returned NaN or infinity"),
        (
            "return step.nothing",
            1,
            "AttributeError: 'Step' object has no attribute 'nothing' (bad.py, line 2)",
        ),
        ("return (", 2, "SyntaxError"),
        ("pass\ndel bad", 2, "has no function bad"),
        ("pass\ndef bad(u): pass", 2, "bad(u, kick, step)"),
    ],
)
def test_a_faulty_scheme_gets_a_clear_error(body, status, expected):
    Path("bad.py").write_text(f"def bad(u, kick, step):\n    {body}\n")
    assert expected in refusal(
        "simulate", write_config(), "--scheme-from", "bad.py:bad", status=status
    )


def test_the_tutorial_runs_as_written():
    page = (ROOT / "docs" / "schemes.md").read_text()
    Path("tamed.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    write_config()
    lines = re.findall(r"^chfdm (.*--scheme-from .*)", page, re.M)
    assert len(lines) == 2
    for line in lines:
        runs = run_json(*line.split(), "--no-plot")["runs"]
        assert [run["settings"]["scheme"] for run in runs] == [
            "backward-euler",
            "exponential",
            "tamed",
        ]
    with pytest.warns(chfdm.ChfdmWarning, match="with scheme = linearly_implicit, "):
        sweep = chfdm.strong_order(
            small(), axis="time", vary={"scheme": [linearly_implicit, "semi-implicit"]}
        )
    own, built_in = (run["time"] for run in sweep.summary["runs"])
    assert own["order"] == pytest.approx(built_in["order"]) and own["theory"] is None


def test_a_cluster_gets_the_function_and_its_helper_with_each_batch(cluster):  # noqa: F811
    cluster.add_worker()
    Path("mine.py").write_text(SOURCE)
    config = write_config(
        boundary="periodic", noise="coloured", spectrum="1/j", observables={"e": "energy"}
    )
    arguments = ["simulate", config, "--scheme-from", "mine.py:mine", "--json", "--no-plot"]
    for gain in ("1", "0.25"):  # the worker must not keep the first
        Path("helper.py").write_text(f"def gain():\n    return {gain}\n")
        runs = [
            start(*arguments, *where)
            for where in (["--scheduler", cluster.address], ["-o", "threads"])
        ]
        remote, local = (json.loads(run.communicate()[0])["file"] for run in runs)
        assert contents(remote) == contents(local)


INDIRECT = {
    "a module as an argument": "def use(m): return m.C\ndef mine(u, k, s): return use(helper) * u",
    "getattr": "def mine(u, k, s): return getattr(helper, 'C') * u",
    "an import inside": "def mine(u, k, s):\n    from helper import C\n    return C * u",
    "a wrapping partial": "def f(u, k, s, c): return c * u\n"
    "mine = functools.update_wrapper(functools.partial(f, c=helper.C), f)\ndel mine.__wrapped__",
    "single dispatch": "@functools.singledispatch\ndef g(u): pass\n"
    "g.register(float, lambda u, c=helper.C: c)\ndef mine(u, k, s): return g(1.0) * u",
    "an enum": "M = enum.Enum('M', {'A': helper.C}).A\ndef mine(u, k, s): return M.value * u",
}


@pytest.mark.parametrize("way", INDIRECT)
def test_an_edit_is_seen_however_it_is_reached(monkeypatch, way):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mine.py").write_text("import enum, functools, helper\n" + INDIRECT[way])

    def run(value):
        Path("helper.py").write_text(f"import threading\nLOCK = threading.Lock()\nC = {value}\n")
        sys.modules.pop("helper", None)
        result = chfdm.simulate(small(m=1), scheme=scheme_from_file("mine.py:mine").function)
        return result.computed

    assert [run(0.5), run(0.5), run(0.25)] == [40, 0, 40]


def test_a_global_that_changes_between_runs_changes_the_samples():
    source = "def scaled(u): return A * u\ndef mine(u, kick, step): return scaled(u)"
    exec(source, space := {"A": 1.0, "__name__": "notebook"})
    first = chfdm.simulate(small(m=1), scheme=space["mine"])
    space["A"] = 0.5
    second = chfdm.simulate(first.config, samples=50)
    assert second.computed == 50 and np.allclose(second["u"][:40], first["u"] / 2)


def test_a_blow_up_short_of_overflow_is_reported():
    def explicit(u, kick, step):
        return u + kick - step.tau * step.apply(np.square, u)

    with pytest.raises(chfdm.RunError, match="explicit blew up"):
        chfdm.simulate(small(m=50, T=2), scheme=explicit)
