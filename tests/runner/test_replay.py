"""Stored work of a user's scheme is reused only while the scheme still computes it."""

import functools
import sys
import threading
import warnings
from pathlib import Path

import h5py
import numba
import numpy as np
import pytest
import xarray
from numba.experimental import jitclass

import chfdm_cli as chfdm
from chfdm_cli.studies.ensemble import Ensemble
from tests.runner.test_cluster import cluster  # noqa: F401
from tests.support import contents, run_json, small, write_config

LONG = {"m": 640, "samples": 1}
CHANGED = "no longer computes the samples in"


@pytest.fixture(autouse=True)
def unedited(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path.cwd())])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    edit("0")


def edit(shift):
    """From now on, the scheme adds this expression of u and step to each step."""
    Path("shift.txt").write_text(shift)


@functools.cache
def parsed(text):
    return compile(text, "shift.txt", "eval")


def mine(u, kick, step):
    step.memory["count"] = step.memory.get("count", 0) + 1
    return 0.1 * u + kick + eval(parsed(Path("shift.txt").read_text()))


def stored():
    """Every file of results and checkpoints."""
    files = (path for path in Path("outputs").rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files}


def run_quietly(experiment, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*the scheme", chfdm.ChfdmWarning)
        return experiment(*arguments, **{"scheme": mine, **options})


EXPERIMENTS = {
    "simulate": chfdm.simulate,
    "strong-order": functools.partial(chfdm.strong_order, axis="space"),
    "weak-order": functools.partial(
        chfdm.weak_order, axis="time", vary={"weak_order.time": [{"m": [2, 4], "reference": 8}]}
    ),
    "density": chfdm.density,
    "converge": functools.partial(chfdm.density, converge=True, axis="space"),
    "sweep": functools.partial(chfdm.simulate, vary={"scheme": ["semi-implicit"]}),
}


def numbers(result):
    return {name: result[name].tobytes() for name in result}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_change_starts_a_new_file_and_undoing_it_finds_the_old(name):
    experiment, config = EXPERIMENTS[name], small(m=4, samples=16)
    first = run_quietly(experiment, config)
    before = stored()
    edit("0.02 * np.sin(u)")
    with pytest.warns(chfdm.ChfdmWarning, match=CHANGED):
        second = experiment(config, scheme=mine)
    assert second.path != first.path and stored().items() >= before.items()
    # No pilot can have been kept for a function of other code.
    fresh = experiment(config, output="fresh", scheme=lambda *arguments: mine(*arguments))
    assert numbers(second) == numbers(fresh) != numbers(first)
    edit("0")
    again = run_quietly(experiment, config)
    assert (again.path, again.computed) == (first.path, 0)


@pytest.mark.parametrize(
    ("settings", "shift"),
    [
        ({}, "1e-8"),
        ({}, "1e-3 * (step.memory['count'] == 16)"),
        ({"m": 64}, "1e-3 * (step.t == 0)"),  # forgotten long before T
        ({}, "1e-3 * (u - u[:, ::-1])"),  # it keeps the mass
        ({"dimension": 2, "samples": 2}, "1e-3 * (step.t > 0.2)"),
        (LONG, "1e-3 * (step.memory['count'] == 640)"),
        (LONG | {"save__times": [0.04], "save__paths": 0}, "1e-3 * (0.039 < step.t < 0.04)"),
    ],
)
def test_a_slight_or_brief_change_is_not_extended(settings, shift):
    config = small(**settings)
    chfdm.simulate(config, scheme=mine, workers=1)
    edit(shift)
    with pytest.warns(chfdm.ChfdmWarning, match=CHANGED):
        larger = chfdm.simulate(config, scheme=mine, samples=config.samples + 1, workers=1)
    assert larger.computed == larger.samples


def test_a_change_on_one_grid_spares_the_ladder_without_it():
    config = small(m=4, samples=16, strong_order__time__reference=16)
    chfdm.strong_order(config, scheme=mine, axis="space")
    chfdm.strong_order(config, scheme=mine, axis="time")
    assert run_quietly(chfdm.strong_order, config).computed == 0  # it copies both
    edit("1e-3 * (u.shape[1] == 3)")
    assert run_quietly(chfdm.strong_order, config, axis="time").computed == 0
    both = chfdm.strong_order(config, scheme=mine)
    assert contents(both.path) == contents(chfdm.strong_order(config, scheme=mine, output="a").path)
    assert both.computed == 16


def stopping_at(time):
    """As Ctrl-C would, in the run's own threads only."""
    Path("stop.txt").write_text(str(time))


def stoppable(u, kick, step):
    in_run = threading.current_thread() is not threading.main_thread()
    if in_run and step.t > float(Path("stop.txt").read_text()):
        raise KeyboardInterrupt
    return mine(u, kick, step)


@pytest.mark.parametrize(("onset", "resumed"), [(0.1, False), (0.2, True)])
def test_stages_are_resumed_only_if_a_change_comes_after_them(onset, resumed):
    stopping_at(0.15)
    with pytest.raises(KeyboardInterrupt):
        chfdm.simulate(small(**LONG), scheme=stoppable)
    before = stored()
    stopping_at(1)
    edit(f"1e-3 * (step.t > {onset})")
    result = chfdm.simulate(small(**LONG), scheme=stoppable)
    whole = chfdm.solve(small(**LONG), chfdm.increments(small(**LONG), [0]), scheme=mine)
    np.testing.assert_allclose(result["u"][0, -1], whole[0, -1], atol=1e-12)
    assert stored().keys() == {result.path} if resumed else stored().items() > before.items()
    edit("0")
    assert chfdm.simulate(small(**LONG), scheme=stoppable).path != result.path


def test_checkpoints_are_kept_for_the_scheme_that_made_them(monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ensemble, "reduce", stop)
        chfdm.simulate(small(), scheme=mine)
    edit("1e-3 * (step.t > 0.2)")
    with pytest.warns(chfdm.ChfdmWarning, match=CHANGED + ".*partial"):
        assert chfdm.simulate(small(), scheme=mine).computed == 40
    edit("0")
    assert run_quietly(chfdm.simulate, small()).computed == 0
    assert [path.suffix for path in stored()] == [".h5", ".h5"]


@pytest.mark.parametrize("settings", [{"samples": 320}, LONG], ids=["many", "long"])
def test_reuse_takes_a_small_share_of_the_steps(settings):
    rows = []

    def counted(u, kick, step):
        rows.append(len(u))
        return 0.9 * u + kick

    config = small(n=128, **settings)
    chfdm.simulate(config, scheme=counted)
    rows.clear()
    assert run_quietly(chfdm.simulate, config, scheme=counted).computed == 0
    assert 0 < sum(rows) <= config.samples * config.m / 7


@pytest.mark.parametrize("since", [0, 0.1])
def test_a_memory_that_cannot_be_stored_is_replayed_to_the_end(since):
    def remembering(u, kick, step):
        if step.t >= since:
            step.memory["list"] = []
        return mine(u, kick, step)

    assert [chfdm.simulate(small(**LONG), scheme=remembering).computed for _ in "ab"] == [1, 0]
    edit("1e-3 * (step.memory['count'] == 600)")
    assert chfdm.simulate(small(**LONG), scheme=remembering).computed == 1


def test_round_off_is_no_change_but_hides_none():
    chfdm.simulate(small(), scheme=mine)
    edit("3e-16 * np.sin(1e9 * u)")
    assert run_quietly(chfdm.simulate, small(), samples=50).computed == 10
    edit("3e-16 * np.sin(1e9 * u) + 1e-4 * (step.t > 0.2)")
    assert chfdm.simulate(small(), scheme=mine).computed == 40


@pytest.mark.parametrize("seed", [None, 1])
def test_a_scheme_with_random_numbers_of_its_own_is_never_reused(seed):
    def run():
        generator = np.random.default_rng(seed)  # as in a new process
        with pytest.warns(chfdm.ChfdmWarning, match="does not repeat its own steps"):
            return chfdm.simulate(small(), scheme=lambda u, *_: generator.normal(size=u.shape))

    first, second = run(), run()
    assert first.path != second.path and second.computed == 40


def test_a_change_during_an_extension_leaves_the_result_as_it_was():
    def editing(u, kick, step):
        if len(u) > 16:
            edit("0.1")
        return mine(u, kick, step)

    first = chfdm.simulate(small(samples=16), scheme=editing)
    before = first.path.read_bytes()
    with pytest.raises(chfdm.RunError, match="changed during the run.*left as it is"):
        chfdm.simulate(small(samples=48), scheme=editing, workers=1)
    assert first.path.read_bytes() == before and not list(Path().rglob("*.partial"))


def test_a_density_from_an_ensemble_is_that_ensembles():
    old = chfdm.simulate(small(), scheme=mine)
    edit("0.1")
    new = chfdm.simulate(small(), scheme=mine)
    for ensemble in (old, new, old):
        density = chfdm.density(ensemble, scheme=mine)
        assert np.array_equal(density["plain"], ensemble["u"][:, -1, 4])


def notebook(source, **values):
    space = {"__name__": "notebook", "numba": numba, "np": np, "functools": functools, **values}
    exec(source, space)
    return space


FILLING = {
    "a dict": "C = {}\ndef mine(u, k, s): return C.setdefault((s.tau, len(u)), A) * u + k",
    "a counter": "C = 0\ndef mine(u, k, s):\n global C\n C += 1\n return A * u + k",
    "an object": "class S:\n def __call__(self, u, k, s):\n  self.last = u\n  return A * u + k\n"
    "mine = S()",
}


@pytest.mark.parametrize("kind", FILLING)
def test_what_a_scheme_changes_by_running_is_no_edit(kind):
    space = notebook(FILLING[kind], A=0.5)
    first = chfdm.simulate(small(), scheme=space["mine"])
    chfdm.simulate(small(m=4), scheme=space["mine"])
    for scheme in (space["mine"], notebook(FILLING[kind], A=0.5)["mine"]):
        assert run_quietly(chfdm.simulate, small(), scheme=scheme).path == first.path


def test_an_edit_that_no_replayed_sample_meets_is_seen_in_the_hashes():
    space = notebook("def mine(u, k, s): return np.minimum(u + k, P['cap'])", P={"cap": 99})
    chfdm.simulate(small(), scheme=space["mine"])
    space["P"]["cap"] = 98
    assert run_quietly(chfdm.simulate, small(), scheme=space["mine"]).computed == 40

    def capped(u, kick, step, cap=99):
        return np.minimum(u + kick, cap)

    for scheme in (functools.partial(capped), functools.partial(capped, cap=98)):
        assert run_quietly(chfdm.simulate, small(), scheme=scheme).computed == 40


def test_swapped_parameter_names_are_an_edit():
    source = "def g({}): return a - b\ndef mine(u, k, s): return g(a=u, b=k)"
    chfdm.simulate(small(), scheme=notebook(source.format("a, b"))["mine"])
    swapped = source.replace("a - b", "b - a").format("b, a")
    assert chfdm.simulate(small(), scheme=notebook(swapped)["mine"]).computed == 40


@pytest.mark.parametrize("decorator", ["numba.njit", "numba.vectorize", "functools.lru_cache"])
def test_a_frozen_global_is_pointed_out_and_misleads_no_later_run(decorator):
    source = f"@{decorator}\ndef gain(x): return A * x\ndef mine(u, k, s): return gain(1.0) * u"
    config, space = small(m=1), notebook(source, A=1.0)
    first = chfdm.simulate(config, scheme=space["mine"])
    space["A"] = 0.5
    with pytest.warns(chfdm.ChfdmWarning, match="A has changed since .* compute the same"):
        chfdm.simulate(config, scheme=space["mine"])
    restarted = chfdm.simulate(config, scheme=notebook(source, A=0.5)["mine"])
    assert np.allclose(restarted["u"], first["u"] / 2)


def test_a_jitclass_and_a_lock_may_be_used():
    @jitclass([("rate", numba.float64)])
    class Gain:
        def __init__(self, rate):
            self.rate = rate

    def run(gain, lock=threading.Lock()):  # noqa: B008
        def scheme(u, kick, step):
            with lock:
                return Gain(gain.rate).rate * u

        return chfdm.simulate(small(m=1), scheme=scheme).computed

    assert [run(Gain(rate)) for rate in (1.0, 1.0, 0.5)] == [40, 0, 40]


@pytest.mark.parametrize("folder", [".", "site-packages"])
def test_an_edit_in_a_bare_package_or_a_library_is_seen(folder):
    sys.path.append(str(Path(folder).absolute()))
    Path(folder, "bare").mkdir(parents=True)
    Path("mine.py").write_text("import bare.gain\ndef mine(u, k, s): return bare.gain.of(u)")

    def run(gain):
        Path(folder, "bare", "gain.py").write_text(f"def of(u): return {gain} * u")
        try:
            return run_json(
                "simulate", write_config(), "--scheme-from", "mine.py:mine", "--no-plot"
            )
        finally:
            del sys.modules["bare"], sys.modules["bare.gain"]

    assert [run(gain)["computed"] for gain in (0.5, 0.5, 0.7)] == [40, 0, 40]


def test_a_dry_run_names_the_file_and_writes_nothing():
    Path("mine.py").write_text("def mine(u, k, s): return float(open('shift.txt').read()) + u")
    command = ["simulate", write_config(), "--scheme-from", "mine.py:mine", "--no-plot"]
    for shift, options in (("0", []), ("1", ["--vary", "seed=0"])):
        edit(shift)
        before, foreseen = stored(), run_json(*command, *options, "--dry-run")
        assert stored() == before and foreseen["to_compute"] >= 40
        assert run_json(*command, *options)["file"] == foreseen["file"]


def test_the_record_is_none_of_the_results_arrays():
    result = chfdm.simulate(small(), scheme=mine)
    assert result.keys() == chfdm.simulate(small()).keys()
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset(result.path, engine=engine) as dataset:
            assert sorted(dataset.variables) == result.keys()


def test_a_file_without_a_record_opens_and_is_left_alone():
    """Release 0.1.0 wrote such files."""
    old = chfdm.simulate(small(), scheme=mine)
    with h5py.File(old.path, "r+") as file:
        del file["scheme_record"]
    before = stored()
    assert chfdm.simulate(small(), scheme=mine).computed == 40
    assert stored().items() > before.items() and chfdm.open_result(old.path).samples == 40


def test_a_worker_must_compute_what_the_client_does(cluster):  # noqa: F811
    cluster.add_worker()
    source = (
        "def mine(u, kick, step):\n"
        "    return 0.9 * u + kick + eval(open('shift.txt').read(), locals(), vars(np))\n"
        "def imports(u, kick, step):\n"
        "    import rate\n"
        "    return rate.RATE * u + kick\n"
        "def random(u, kick, step):\n"
        "    return np.random.default_rng().normal(size=u.shape)\n"
    )
    space, folder = notebook(source), cluster.folder / "worker-1"
    remote = functools.partial(chfdm.simulate, scheduler=cluster.address)

    (folder / "shift.txt").write_text("3e-16 * sin(1e9 * u)")
    assert remote(small(), scheme=space["mine"]).computed == 40
    assert chfdm.simulate(small(), scheme=space["mine"], samples=50).computed == 10

    (folder / "shift.txt").write_text("1e-3 * (step.t > 0.2)")
    for config in (small(seed=1), small(**LONG)):
        with pytest.raises(chfdm.RunError, match="a worker computes other numbers"):
            remote(config, scheme=space["mine"])
        local = chfdm.simulate(config, scheme=space["mine"], output="local")
        assert contents(chfdm.simulate(config, scheme=space["mine"]).path) == contents(local.path)

    for place in (folder, Path()):
        (place / "rate.py").write_text("RATE = 0.9")
    remote(small(), scheme=space["imports"])
    for place in (folder, Path()):
        (place / "rate.py").write_text("RATE = 0.5")
    del sys.modules["rate"]
    with pytest.raises(chfdm.RunError, match="restart the workers"):
        remote(small(), scheme=space["imports"])
    del sys.modules["rate"]

    with pytest.raises(chfdm.RunError, match="random numbers of its own"):
        remote(small(), scheme=space["random"])
