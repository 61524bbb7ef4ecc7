"""The last-window direction, and graded grids."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from calibration import laws
from calibration.laws import Law
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.sampling import window_start
from tests.support import example, small

LONG = {"T": 16, "n": 16, "m": 1024, "samples": 64}


def test_a_window_is_chosen_at_long_times_and_not_for_the_example():
    assert window_start(example()) == 0 < window_start(small(**LONG))


def test_a_window_is_chosen_if_the_whole_path_takes_many_nodes():
    """Measured, windows of 1/4 to 1/16 give half the whole path's error in a time."""
    config = example(n=32, m=400, T=0.12, sigma=1, u0=0, f="24*(u^3 - u)")
    assert window_start(config) in (300, 350, 375)


def test_a_run_that_cannot_fit_is_refused_before_the_pilot(monkeypatch):
    monkeypatch.setattr("chfdm_cli.runner.plan.memory_limit", lambda: 1e6)
    monkeypatch.setattr("chfdm_cli.experiments.density.window_start", None)
    with pytest.raises(chfdm.InputError, match="of memory"):
        chfdm.density(small(**LONG))


def test_samples_of_another_window_are_extended(tmp_path):
    config = small(**LONG | {"samples": 32})
    assert window_start(config) != 1008
    stored = Runner(tmp_path / "outputs", 1).run(ConditionalDensity(config, start=1008))
    extended = chfdm.density(config, samples=48)
    assert (extended.path.name, extended.computed) == (stored.path.name, 16)


def test_a_windowed_density_agrees_with_quadrature(tmp_path):
    config = small(**laws.TWO_MODES, samples=2000)
    result = Runner(tmp_path, 1).run(ConditionalDensity(config, start=24))
    error = Law.of(config).distance(Law(result["y"], result["pdf"]))
    assert error < 4 * result.summary["l1_error"] < 0.15


def test_stored_whole_path_samples_are_extended_and_never_joined(tmp_path):
    windowed = chfdm.density(small(**LONG), samples=100)
    whole = Runner(tmp_path / "outputs", 1).run(
        ConditionalDensity(small(**LONG | {"samples": 100}))
    )
    assert "window" in windowed.summary and whole.path.name != windowed.path.name
    extended = chfdm.density(small(**LONG), samples=116)
    assert (extended.path.name, extended.computed) == (whole.path.name, 16)
    assert "window" not in extended.summary


@pytest.mark.filterwarnings("ignore::chfdm_cli.ChfdmWarning")
@pytest.mark.parametrize("settings", [laws.HEAVY_TAIL, laws.SPIKE])
def test_a_graded_grid_resolves_spikes_and_long_tails(settings, tmp_path):
    config = small(**settings, samples=256)
    result = Runner(tmp_path, 1).run(ConditionalDensity(config))
    error = Law.of(config).distance(Law(result["y"], result["pdf"]))
    assert np.ptp(np.log(np.diff(result["y"]))) > 5
    assert result.summary["l1_error_parts"]["grid"] < result.summary["l1_error_parts"]["sampling"]
    assert error < 2 * result.summary["l1_error"] < 1.5
