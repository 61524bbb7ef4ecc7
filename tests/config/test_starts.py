"""`start`: arrays, files and earlier results in place of u₀."""

import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.results import stored_starts
from chfdm_cli.solvers.general.engine import GeneralEngine
from chfdm_cli.solvers.stepper import engine_for
from chfdm_cli.studies.ensemble import Ensemble
from tests.support import ROOT, SMALL, invoke, refusal, run_json, small, write_config

X = np.linspace(0, np.pi, 9)
PLANE = {"dimension": 2, "boundary": "periodic", "u0": "0.1*randn()", "scheme": "exponential"}
BOX = {"dimension": 2, "n": [6, 4], "boundary": ["neumann", "dirichlet"], "wall_value": "t"}


def simulate(config, **options):
    return chfdm.simulate(config, workers=1, progress=False, **options)


def going_on(result, **settings):
    return chfdm.load_config(result, {"start": result, **settings})


def first_state(start, **settings):
    return simulate(small(start=start, save__times=[0], samples=2, **settings))["u"][:, 0]


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11)


# Going on from a result


@pytest.mark.parametrize(
    "settings",
    [{}, {"sigma": "1 + t"}, {"scheme": "crank-nicolson"}, PLANE, BOX | {"source": "sin(9*t)"}],
    ids=["paper", "sigma in t", "crank-nicolson", "plane", "box"],
)
def test_a_chain_of_restarts_is_one_long_run(settings):
    settings = settings | {"samples": 3, "save__every": 4, "observables": {"e": "energy + t"}}
    long = simulate(small(T=0.75, m=48, **settings))
    last = simulate(small(**settings))
    for final_time in (0.5, 0.75):
        last = simulate(going_on(last, T=final_time))
    assert last["time"].tolist() == long["time"][8:].tolist()
    assert_close(last["u"], long["u"][:, 8:])
    assert_close(last["observable_e"], long["observable_e"][:, 32:])
    assert_close(last["path_u"], long["path_u"][:, 32:])
    if "history_time" in long:
        later = long["history_time"] >= 0.5
        assert last["history_time"].tolist() == long["history_time"][later].tolist()
        np.testing.assert_allclose(last["history_energy"], long["history_energy"][later], 1e-10)


def test_the_command_keeps_the_step_and_needs_no_other_file_afterwards():
    Path("config.yaml").write_text("{n: 8, m: 16, T: 0.25, sigma: 1, u0: sin(x), samples: 5}")
    shutil.move(run_json("simulate", "--no-plot")["file"], "earlier.h5")
    long = simulate(chfdm.load_config("config.yaml", {"T": 0.5, "m": 32}))
    for source in ("config.yaml", "earlier.h5"):
        settings = ["--set", "start=earlier.h5", "--set", "T=0.5", "--samples", 2, "--no-plot"]
        later = run_json("simulate", source, *settings)["file"]
        assert_close(chfdm.open_result(later)["u"], long["u"][:2])
    Path("earlier.h5").unlink()
    stored_starts._in_memory.clear()
    extended = run_json("simulate", later, "--samples", 5)
    assert (extended["file"], extended["computed"], len(extended["plots"])) == (later, 3, 1)
    assert_close(chfdm.open_result(later)["u"], long["u"])
    assert "holds 5 samples, and 6 are asked for" in refusal("simulate", later, "--samples", 6)


def test_a_sweep_goes_on_to_several_times():
    written = SMALL | {"samples": 2}  # it gives m, and no tau
    config = chfdm.load_config(written, {"start": simulate(written), "vary.T": [0.5, 0.75]})
    sweep = simulate(config)
    for run, m in zip(sweep.summary["runs"], (32, 48), strict=True):
        long = simulate(small(samples=2, T=m / 64, m=m))
        assert_close(chfdm.open_result(run["file"])["u"], long["u"])
    assert chfdm.open_result(sweep.path).config == config


def test_changed_settings_never_meet_used_noise():
    result = simulate(small(samples=2))
    normals = [chfdm.increments(result, [1]) / np.sqrt(result.config.tau)]
    changes = [
        {"T": 0.5, "tau": 1 / 8},  # its own count of steps goes back, from 16 to 2
        {"T": 0.75, "tau": 1 / 32, "sigma": 0.1},
        {"T": 1, "seed": 1},
        {"T": 1.25, "seed": 0, "n": 16, "noise": "conservative"},
    ]
    for change in changes:
        earlier, result = result, simulate(going_on(result, **change))
        normals.append(chfdm.increments(result, [1]) / np.sqrt(result.config.tau))
        assert_close(result["path_u"][:, 0, :: result.config.n // 8], earlier["u"][:, -1])
    values = np.sort(np.concatenate([one.ravel() for one in normals]))
    assert len(values) == 7 * (16 + 2 + 8 + 8) + 16 * 8
    assert np.diff(values).min() > 1e-13


def test_it_goes_on_from_the_last_step_that_was_saved():
    earlier = simulate(small(samples=2, save__times=[0.125, 0.2]))  # 0.2 is between two steps
    with pytest.warns(chfdm.ChfdmWarning, match="goes on from t = 0.125"):
        config = going_on(earlier, T=0.5, **{"save.times": [0.1, 0.125, 0.5]})
    later = simulate(config)
    assert "earlier times of save.times are left out" in later.summary["notes"][0]
    assert_close(later["u"], simulate(small(samples=2, T=0.5, m=32, save__times=[0.125, 0.5]))["u"])


def test_if_all_saved_times_are_past_it_saves_the_new_end():
    later = simulate(going_on(simulate(small(samples=2, save__times=[0.125, 0.25])), T=0.5))
    assert later["time"].tolist() == [0.25, 0.5]
    assert any("so u is saved at T" in warning for warning in later.summary["warnings"])


@pytest.mark.parametrize(
    ("earlier", "later", "expected"),
    [
        ({}, {"T": 0.25}, "has reached t = 0.25, and T is 0.25"),
        ({}, {"T": 0.6, "tau": 0.1}, "2.5 steps of tau = 0.1"),
        ({}, {"T": 0.5, "length": 3}, "has the length 3.14"),
        ({}, {"T": 0.5, "dimension": 2}, "has `dimension: 1`"),
        ({"save__x": [1, 2]}, {"T": 0.5}, "--set save.x=null"),
        ({"save__times": [0, 0.2]}, {"T": 0.5}, "at the end of none of its steps"),
    ],
)
def test_a_result_that_cannot_be_gone_on_from(earlier, later, expected):
    with pytest.raises(chfdm.InputError, match=expected):
        going_on(simulate(small(samples=2, **earlier)), **later)


def test_a_released_ensemble_is_a_start():
    (path,) = (ROOT / "tests/data/format-1/4e0ddb9/observables").rglob("*.h5")
    later = simulate(chfdm.load_config(path, {"start": path, "T": 0.5}))
    assert_close(later["u"], simulate(chfdm.load_config(path, {"T": 0.5}))["u"])


def forgetful(u, kick, step):
    return 0.9 * u + kick


def two_step(u, kick, step):
    before, step.memory["u"] = step.memory.get("u", u), u
    return 0.5 * u + 0.4 * before + kick


@pytest.mark.parametrize(("scheme", "has_memory"), [(forgetful, False), (two_step, True)])
def test_a_users_scheme_goes_on_and_is_warned_of_its_memory(scheme, has_memory):
    later = simulate(going_on(simulate(small(samples=2), scheme=scheme), T=0.5), scheme=scheme)
    long = simulate(small(samples=2, T=0.5, m=32), scheme=scheme)
    assert any("step.memory" in warning for warning in later.summary["warnings"]) == has_memory
    assert np.allclose(later["u"], long["u"], rtol=0, atol=1e-12) != has_memory
    assert simulate(later, scheme=scheme).computed == 0


# Arrays and .npy files


def test_an_array_is_u0_and_keeps_the_compiled_engines():
    config = small(start=np.sin(X))
    assert_close(simulate(config)["u"], simulate(small())["u"])
    plane = small(**PLANE | {"u0": None, "n": 64, "start": np.zeros((16, 16))})
    for one in (config, plane):
        assert engine_for(one.problem, one.grid) is not GeneralEngine


@pytest.mark.parametrize("dtype", ["float32", ">f8", "int16", "uint8", "bool"])
@pytest.mark.parametrize("order", "CF")
def test_any_real_type_and_order_will_do(dtype, order):
    values = (np.arange(18).reshape(2, 9) % 3 == 1) * np.array([[1], [0]]) + np.eye(2, 9, 2)
    np.save("state.npy", np.array(values, dtype, order=order))
    assert small(start="state.npy").start == small(start=values).start
    assert_close(first_state("state.npy"), values)


def test_another_resolution_is_interpolated():
    coarse = np.array([0.5, 1, -1, 2])
    expected = np.interp(X[1:-1], np.linspace(0, np.pi, 4), coarse)
    assert_close(first_state(coarse)[0, 1:-1], expected)
    centres = (np.arange(8) + 0.5) / 8
    expected = np.interp(centres, (np.arange(4) + 0.5) / 4, coarse, period=1)
    assert_close(first_state(coarse, boundary="periodic")[0], expected)
    x, y = np.ix_(np.linspace(0, np.pi, 4), np.linspace(0, np.pi, 6))  # bilinear, so it is exact
    on_plane = small(start=x * (1 + 2 * y), dimension=2)
    assert_close(on_plane.problem.initial(on_plane.grid), np.outer(X, 1 + 2 * X)[1:-1, 1:-1])


def test_an_array_of_the_unknowns_alone_is_warned_of():
    with pytest.warns(chfdm.ChfdmWarning, match="add the walls' values"):
        first_state(np.ones(7))


def test_the_name_follows_the_content_and_a_path_is_taken_from_the_config():
    Path("project").mkdir()
    Path("project/run.yaml").write_text("{n: 8, m: 4, T: 1, sigma: 1, samples: 2, start: a.npy}")
    np.save("project/a.npy", np.sin(X))
    np.save("b.npy", np.sin(X))
    first = simulate("project/run.yaml")
    moved = simulate(chfdm.load_config("project/run.yaml", {"start": Path("b.npy")}))
    assert (moved.path, moved.computed) == (first.path, 0)
    Path("project/copy.yaml").write_text(first.config.to_yaml())
    assert chfdm.load_config("project/copy.yaml") == first.config
    np.save("project/a.npy", np.sin(X) + 1e-15)
    assert simulate("project/run.yaml").path != first.path
    assert "has changed since" in refusal("simulate", "project/copy.yaml")


def test_a_later_edit_of_the_array_changes_nothing():
    values = np.sin(X)
    config = small(start=values)
    values[:] = 0
    assert_close(config.problem.initial(config.grid), np.sin(X[1:-1]))
    assert pickle.loads(pickle.dumps(config)) == config  # as it travels to a cluster


def test_a_worker_is_sent_only_the_rows_of_its_samples():
    study = Ensemble(small(start=np.outer(np.arange(4000) / 4000, np.sin(X)), samples=4000))
    sent = pickle.dumps(study.for_samples(range(1000, 1011)))
    assert len(sent) < study.config.start.values.nbytes / 10
    theirs, ours = (one.compute(range(1000, 1011))["u"] for one in (pickle.loads(sent), study))
    np.testing.assert_array_equal(theirs, ours)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def write_header(shape):
    with open("bad.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda: None, "there is no file bad.npy"),
        (lambda: Path("bad.npy").mkdir(), "there is no file bad.npy"),
        (lambda: Path("bad.npy").write_bytes(b""), "is not a .npy file"),
        (lambda: Path("bad.npy").write_bytes(pickle.dumps(Trap())), "is not a .npy file"),
        (lambda: Path("bad.npy").write_bytes(b"\x93NUMPY\x01\x00\x04\x00{{{{"), "damaged header"),
        (lambda: write_header((9,)), "truncated: it lacks 72 bytes"),
        (lambda: write_header((10**6, 10**6)), "1,000,000,000,000 values, and the limit is"),
        (lambda: np.save("bad.npy", np.array([Trap()])), "nothing is ever unpickled"),
        (lambda: np.save("bad.npy", X + 0j), "is complex"),
        (lambda: np.save("bad.npy", X.astype(str)), "Give real numbers"),
        (lambda: np.save("bad.npy", np.where(X > 1, np.nan, X)), "holds nan at [3]"),
        (lambda: np.save("bad.npy", 1.0), "has the shape ()"),
        (lambda: np.save("bad.npy", np.ones((0, 9))), "has the shape (0, 9)"),
        (lambda: np.save("bad.npy", np.ones((2, 9, 9))), "is (9), or (samples, 9)"),
        (lambda: np.save("bad.npy", np.ones((9, 1))), "from 3 to 65,537 points"),
        (lambda: np.save("bad.npy", np.ones((3, 9))), "holds 3 samples, and 40 are asked for"),
    ],
)
def test_a_bad_file_gets_a_clear_error(write, expected):
    write()
    message = refusal("simulate", write_config(), "--set", "start=bad.npy")
    assert expected in message and "start" in message
    assert not Path("unpickled").exists()


def test_a_sweep_holds_all_its_starts():
    np.save("a.npy", np.sin(X))
    np.save("b.npy", np.sin(2 * X))
    arguments = [write_config(samples=2), "--vary", "start=a.npy,b.npy", "--no-plot"]
    sweep = run_json("simulate", *arguments)
    assert [run["settings"] for run in sweep["runs"]] == [{"start": "a.npy"}, {"start": "b.npy"}]
    shutil.move(sweep["file"], "sweep.h5")
    shutil.rmtree("outputs")
    for name in ("a.npy", "b.npy"):
        Path(name).unlink()
    stored_starts._in_memory.clear()
    again = simulate("sweep.h5", samples=3).summary["runs"]
    assert_close(chfdm.open_result(again[1]["file"])["u"], simulate(small(u0="sin(2*x)"))["u"][:3])
    from_arrays = simulate(small(samples=3), vary={"start": np.sin([X, 2 * X])}).summary["runs"]
    assert [run["mean"] for run in from_arrays] == [run["mean"] for run in again]


@pytest.mark.parametrize("line", ["start: a.npy", "vary: {start: [a.npy]}"])
def test_opening_a_result_follows_no_path(line):
    np.save("a.npy", np.sin(X))
    for settings in ({}, {"start": X}):
        path = simulate(small(samples=2, **settings)).path
        with h5py.File(path, "r+") as file:
            file.attrs["config"] = f"n: 8\nm: 4\nT: 1\nsigma: 1\nsamples: 2\n{line}"
        assert "no file is read for a config that is stored" in refusal("info", path)


def test_a_damaged_stored_start_is_noticed():
    path = simulate(small(samples=2, start=X)).path
    stored_starts._in_memory.clear()
    with h5py.File(path, "r+") as file:
        (name,) = stored_starts.start_names(file)
        file[name][3] = 7
    with pytest.raises(chfdm.InputError, match="does not match its hash"):
        chfdm.open_result(path)


# The other experiments


def test_a_shared_start_gives_every_experiment_the_numbers_of_its_u0():
    linear = {"f": "-u", "sigma": 1, "samples": 8}
    ours, theirs = small(start=np.sin(X), **linear), small(**linear)
    orders = [chfdm.strong_order(one, axis="time").summary["time"] for one in (ours, theirs)]
    for level, other in zip(orders[0]["levels"], orders[1]["levels"], strict=True):
        assert (level["error"], level["exact_rms"]) == pytest.approx(
            (other["error"], other["exact_rms"]), rel=1e-9
        )
    assert chfdm.density(ours).summary["mean"] == pytest.approx(
        chfdm.density(theirs).summary["mean"], rel=1e-9
    )
    assert "no known smoothness" in str(chfdm.strong_order(ours, axis="space").summary)
    assert "nothing to verify" in str(chfdm.verify(ours).summary["warnings"])


@pytest.mark.parametrize(
    "command",
    ["strong-order", "weak-order", "density", "density --converge", "expect --tolerance 0.1"],
)
def test_only_simulate_goes_on_from_a_result(command):
    path = simulate(small()).path
    settings = ["--set", f"start={path}", "--set", "T=0.5"]
    expected = (
        "cannot be used with `start`" if "tolerance" in command else "only `simulate` goes on"
    )
    assert expected in refusal(*command.split(), write_config(), *settings)


def test_a_density_is_smoothed_from_a_continued_ensemble():
    later = simulate(going_on(simulate(small()), T=0.5))
    assert chfdm.density(later).summary["mean"] == pytest.approx(later.summary["mean"])


@pytest.mark.parametrize("name", ["start", "source", "wall_value", "interpretation", "exit_time"])
def test_a_parameter_keeps_the_name_of_a_later_key(name):
    config = chfdm.load_config(SMALL | {"parameters": {name: 1}, "u0": f"{name}*sin(x)"})
    path = simulate(config, samples=2).path
    expected = simulate(small(u0="2*sin(x)", samples=2)).summary["mean"]
    assert run_json("simulate", path, "--set", f"{name}=2", "--no-plot")["mean"] == expected
    sweep = run_json("simulate", path, "--vary", f"{name}=1,2", "--no-plot")
    assert sweep["runs"][1]["mean"] == expected
    later = ["--set", f"start={path}", "--set", "T=0.5", "--no-plot"]
    assert "goes on from t = 0.25" in invoke("simulate", path, *later).output


def test_a_continued_path_is_not_said_to_start_at_0():
    first = simulate(small(samples=1, observables__e="mass"))
    second = simulate(going_on(first, T=0.5))
    assert "at t = 0.25" in invoke("table", second.path).stdout


def test_u0_on_the_command_line_is_not_lost_beside_a_start():
    np.save("state.npy", X)
    changes = ("--set", "start=state.npy", "--set", "u0=5")
    assert "the start replaces u0" in refusal("simulate", write_config(), *changes)
