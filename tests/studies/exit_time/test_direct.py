"""Exit times by direct sampling, against exact chains and against whole stored paths."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.stats import norm

import chfdm_cli as chfdm
from calibration.exit_chain import allen_cahn_chain
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.studies.exit_time.direct import DirectExits
from tests.runner.test_stages import cut_every
from tests.support import contents, invoke, run_json, small, standard_error, write_config, z_limit

WELL = {"equation": "allen-cahn", "n": 2, "length": 2, "kappa": 0.05, "sigma": 0.5, "u0": -1}
WELL |= {"scheme": "semi-implicit", "m": 1000, "T": 50, "exit_time__when": "mass > 0.5"}
# u′ = u³ + noise: every path overflows soon after it has left.
BLOW_UP = {"equation": "allen-cahn", "f": "-u^3", "sigma": 1, "u0": 0, "kappa": 0.01, "m": 400}
BLOW_UP |= {"T": 8, "scheme": "semi-implicit", "exit_time__when": "maximum(abs(u)) > 3"}
ENGINES = {
    "line": {},
    "line, with a solver state beyond u": {"scheme": "crank-nicolson"},
    "line, in modes": {"scheme": "exponential"},
    "general": {"scheme": "exponential-2"},
    "plane": {"dimension": 2, "n": 12, "scheme": "semi-implicit"},
}


def chain(sigma=0.5):
    return allen_cahn_chain(
        lambda u: u**3 - u, sigma, tau=0.05, start=-1, lower=-2.5, upper=0.5, kappa=0.05
    )


def run(settings, **options):
    with warnings.catch_warnings(action="ignore"):  # the summary lists them
        return chfdm.exit_time(small(**settings), plot=False, progress=False, workers=1, **options)


def own_scheme(u, kick, step):
    step.memory["last"] = u
    explicit = u - step.tau * step.f(u) + kick
    return step.apply(lambda values: 1 / (1 + step.tau * step.kappa * values), explicit)


def test_the_chain_has_the_closed_forms_of_independent_steps():
    """With τ·f = u and no diffusion, each step is a fresh normal, and the law is geometric."""
    for level in (1.0, 7.0):
        exact = allen_cahn_chain(lambda u: u, 1, tau=1, start=0, lower=-9, upper=level, kappa=0)
        chance = norm.sf(level)
        assert exact.cdf(3) == pytest.approx(-np.expm1(3 * np.log1p(-chance)), rel=1e-9)
        assert exact.mean == pytest.approx(1 / chance, rel=1e-9)


def test_every_estimate_is_that_of_the_exact_chain():
    result, exact = run(WELL | {"samples": 4000}), chain()
    summary, times = result.summary, result["exit_time"]
    truths = {"probability": exact.cdf(1000), "mean": exact.mean, "median": exact.median}
    for key, truth in (truths | {"rate": exact.rate}).items():
        assert abs(summary[key] - truth) < z_limit(4) * standard_error(summary[f"{key}_ci"]), key
    cdf = exact.cdf(np.rint(result["time"] / 0.05).astype(int))
    assert np.abs(result["cdf"] - cdf).max() < np.sqrt(np.log(2e4) / 8000)  # Dvoretzky et al.
    assert not summary["warnings"] and np.isnan(times).sum() == 4000 - summary["exits"]
    # The censored mean, and the chance over T, would have failed.
    assert exact.mean - np.nanmean(times) > z_limit() * standard_error(summary["mean_ci"])
    assert exact.rate - summary["probability"] / 50 > z_limit() * standard_error(summary["rate_ci"])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"dimension": 2, "n": [4, 6], "boundary": ["periodic", "dirichlet"], "wall_value": 0.5},
        {"dimension": 3, "n": 4, "scheme": "semi-implicit"},
        {"source": "1 - u", "mobility": "1 + u^2", "scheme": "semi-implicit"},
    ],
    ids=["line", "box", "3-D", "terms"],
)
def test_it_is_the_first_step_of_the_whole_path_at_which_the_condition_holds(settings):
    settings = settings | {"samples": 12, "observables__size": "integral(u^2)", "u0": 0}
    sizes = chfdm.simulate(small(**settings), plot=False)["observable_size"]
    level = np.quantile(sizes.max(axis=1), 0.3, method="midpoint")
    holds = sizes > level
    expected = np.where(holds.any(axis=1), holds.argmax(axis=1) / 64, np.nan)
    np.testing.assert_array_equal(run(settings, when=f"Size > {level}")["exit_time"], expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_no_bit_depends_on_the_group_or_on_the_stages(engine):
    settings = {"m": 128, "T": 2, "u0": 0, "exit_time__when": "at(1) > 0.6"} | ENGINES[engine]
    if engine == "plane":
        settings["exit_time__when"] = "at(1, 1) > 0.3"
    study = DirectExits(small(**settings))
    together = study.compute(range(48))
    assert 0 < np.isnan(together["exit_time"]).sum() < 32  # so some were dropped
    staged, progress = study.compute_stage(range(5, 45), None, 7)
    while progress:
        staged, progress = study.compute_stage(range(5, 45), progress, 23)
    last = int(np.flatnonzero(np.isnan(together["exit_time"]))[-1])
    alone = study.compute(range(last, last + 1))
    for name, rows in together.items():
        np.testing.assert_array_equal(staged[name], rows[5:45])
        np.testing.assert_array_equal(alone[name], rows[[last]])


@pytest.mark.parametrize("scheme", [None, own_scheme])
def test_a_run_in_stages_that_is_extended_gives_the_same_file(scheme, monkeypatch):
    settings = WELL | {"m": 300, "T": 15}
    whole = run(settings | {"samples": 80}, scheme=scheme, output="whole")
    cut_every(monkeypatch, 130)
    run(settings | {"samples": 30}, scheme=scheme)
    extended = run(settings | {"samples": 80}, scheme=scheme)
    not_compared = {"scheme_record": None}  # its excerpts follow the pacing
    assert contents(extended.path) | not_compared == contents(whole.path) | not_compared
    assert extended.computed == 50


@pytest.mark.parametrize("scheme", [None, "exponential-2", own_scheme])
def test_a_path_that_has_left_cannot_fail_the_run(scheme):
    settings = BLOW_UP | {"samples": 6}
    with pytest.raises(chfdm.RunError), warnings.catch_warnings(action="ignore"):
        chfdm.simulate(small(**settings), scheme=scheme)
    times = run(settings, scheme=scheme)["exit_time"]
    first = run(settings | {"samples": 1}, scheme=scheme, output="alone")["exit_time"]
    assert len(set(times)) > 3 and not np.isnan(times).any() and times[0] == first[0]


@pytest.mark.parametrize("scheme", [None, own_scheme])
def test_a_path_that_fails_before_it_leaves_does(scheme):
    with pytest.raises(chfdm.RunError, match="failed in the step"):
        run(BLOW_UP | {"samples": 4, "exit_time__when": "mass > 0 and t > 7.9"}, scheme=scheme)


def test_paths_that_have_left_take_no_more_steps(monkeypatch):
    advance, taken = Stepper.advance, []

    def counted(self, normals, *arguments):
        taken.append(len(normals) * len(self.samples))
        advance(self, normals, *arguments)

    monkeypatch.setattr(Stepper, "advance", counted)
    times = DirectExits(small(**WELL | {"m": 10**8, "T": 5e6})).compute(range(256))["exit_time"]
    assert sum(taken) < 1.7 * times.sum() / 0.05  # without dropping it is about log 256 + 0.6


def test_memory_does_not_grow_with_the_time():
    def peak_bytes(m):
        study = DirectExits(small(**WELL | {"n": 16, "m": m, "T": m / 20, "sigma": 0.05}))
        study.prepare()
        tracemalloc.start()
        try:
            assert np.isnan(study.compute(range(256))["exit_time"]).all()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(3000) < 1.05 * peak_bytes(1000)


def test_without_an_exit_it_gives_a_bound_and_points_to_splitting():
    outcome = invoke("exit-time", write_config(**WELL | {"m": 4, "T": 0.2}), "--no-plot")
    assert f"< {1 - 0.025 ** (1 / 40):.3g}" in outcome.stdout
    assert "--method splitting" in outcome.stderr
    summary = run_json("exit-time", "config.yaml", "--no-plot")
    assert [summary[key] for key in ("probability", "mean", "median", "rate")] == [0, *[None] * 3]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"m": 60, "T": 3}, "too few|not been seen to settle"),  # within the lag
        ({"u0": 0.3, "m": 12, "T": 0.6}, "not been seen to settle"),  # before paths reach the well
        ({"exit_time__when": "mass > 0.5 - t/1e6"}, "after T is not known"),
    ],
)
def test_a_censored_mean_without_a_tail_is_not_quoted(settings, reason):
    with pytest.warns(chfdm.ChfdmWarning, match=reason):
        summary = chfdm.exit_time(small(**WELL | settings, samples=2000), plot=False).summary
    assert summary["exits"] > 10 and summary["mean"] is summary["rate"] is None


def test_a_dry_run_forecasts_the_steps_that_paths_take_and_not_those_up_to_the_end():
    config = write_config(**WELL | {"m": 10**9, "T": 5e7})
    forecast = run_json("exit-time", config, "--dry-run")
    # 40 paths need 2e4 steps. All steps up to T would take minutes, even at 1e-9 s each.
    assert forecast["to_compute"] == 40 and forecast["seconds"] < 40 * 10**9 * 1e-9 / 10
