"""`equilibrium` as an ordinary study: its stages, extensions, sweeps, tables and figures."""

import tracemalloc

import numpy as np
import pytest
import yaml

import chfdm_cli as chfdm
from calibration.stationary_laws import Linear
from chfdm_cli.config.load import example_text
from chfdm_cli.report.tables import tables
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.studies.equilibrium.study import Equilibrium
from tests.report.drawn import drawn
from tests.runner.test_stages import cut_every
from tests.support import contents, invoke, refusal, run_json, small, standard_error, z_limit

pytestmark = pytest.mark.filterwarnings("ignore::chfdm_cli.ChfdmWarning")
LONG = {"T": 30, "m": 600, "samples": 11, "scheme": "semi-implicit", "sigma": 0.5}


def semi_implicit(u, kick, step):
    drift = step.apply(lambda k: -step.tau * k, step.f(u))
    step.memory["last"] = u
    return step.apply(lambda k: 1 / (1 + step.tau * k**2), u + drift + kick)


def test_the_shipped_example_mixes_without_a_warning():
    config = yaml.safe_load(example_text("double-well")) | {"samples": 32}
    summary = chfdm.equilibrium(config).summary
    assert summary["mixed"] and summary["warnings"] == []
    assert abs(summary["mean"]) < z_limit() * standard_error(summary["ci"])  # 0, by symmetry


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"dimension": 2, "n": 4, "samples": 4, "equilibrium__burn_in": 2}, {}),
        ({}, {"scheme": semi_implicit}),
    ],
    ids=["line", "plane", "own scheme"],
)
def test_interrupted_stages_and_an_extension_change_no_bit(monkeypatch, settings, options):
    config = small(**LONG | settings)
    whole = contents(chfdm.equilibrium(config, output="whole", **options).path)
    save, saved = Checkpoints.save_stage, []

    def save_and_stop_once(*arguments):
        save(*arguments)
        saved.append(arguments[-1])
        if len(saved) == 2:
            raise KeyboardInterrupt

    cut_every(monkeypatch, 131)
    monkeypatch.setattr(Checkpoints, "save_stage", save_and_stop_once)
    with pytest.raises(KeyboardInterrupt):
        chfdm.equilibrium(config, samples=2, workers=1, **options)
    chfdm.equilibrium(config, samples=2, workers=1, **options)
    assert saved[2].step > saved[1].step  # it went on, and did not start again
    extended = chfdm.equilibrium(config, **options)
    assert extended.computed == config.samples - 2
    apart = {"scheme_record": None}  # the states from which a user's scheme is replayed
    assert contents(extended.path) | apart == whole | apart


def test_it_runs_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    from tests.runner.test_cluster import IN_PROCESS

    config = small(**LONG)
    with distributed.LocalCluster(n_workers=1, **IN_PROCESS) as cluster:
        found = contents(chfdm.equilibrium(config, scheduler=cluster).path)
    assert found == contents(chfdm.equilibrium(config, output="here").path)


def test_block_means_are_those_of_every_step_of_the_path():
    config = small(**LONG | {"m": 640})
    path = chfdm.solve(config, chfdm.increments(config, [0]))[0, 1:]
    squares = np.pi / 8 * np.sum(path**2, axis=1)
    rows = Equilibrium(config).compute(range(1))
    assert rows["block_mean"][0] == pytest.approx(squares.reshape(64, 10).mean(axis=1))
    assert rows["thinned_1"][0] == pytest.approx(squares[-96:])
    assert rows["thinned_2"][0] == pytest.approx(squares[1::2][-256:])


def test_memory_and_stored_size_do_not_grow_with_the_time():
    def peak_and_size(steps):
        study = Equilibrium(small(**LONG | {"n": 32, "T": steps / 20, "m": steps}))
        tracemalloc.start()
        try:
            rows = study.compute(range(8))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        size = sum(values.nbytes for values in rows.values())
        assert size == 8 * study.cost().stored_bytes
        return peak, size

    (peak, size), (later_peak, later_size) = peak_and_size(8_000), peak_and_size(80_000)
    assert later_size == size and later_peak < 1.1 * peak
    assert 8 * Equilibrium(small(m=10**9, T=10**7)).cost().stored_bytes == size


def test_a_sweep_of_the_step_shows_the_exact_bias():
    def exact(tau):
        problem = Linear("backward-euler", tau, "allen-cahn", "dirichlet", "white", 8, 1, 1, 1)
        return problem.exact("square")

    config = exact(0.1).settings | {"T": 100, "samples": 40}
    sweep = chfdm.equilibrium(config, vary={"tau": [0.2, 0.05, 0.1]})
    (table,) = tables(sweep)
    first, finest, last = (row[table.headings.index("difference")] for row in table.rows)
    assert finest.value is None and "tau = 0.05" in table.notes[0]
    for tau, difference in ((0.2, first), (0.1, last)):
        bias, error = exact(tau).mean - exact(0.05).mean, standard_error(difference.interval)
        assert abs(difference.value - bias) < z_limit(2) * error < abs(bias)
    drawing = drawn(sweep)
    assert "Bias, against tau = 0.05" in drawing.texts and drawing.faults() == []


@pytest.mark.parametrize(
    ("options", "warning", "text"),
    [
        (["--set", "T=0.5"], "have not mixed", "Means by start: not mixed"),
        (["--set", "m=1", "--samples", 1], "to tell whether they have mixed", "point mass"),
        (["--of", "mass > 99"], "point mass", "point mass"),
        (["--of", "log(mass)"], "is not finite", "not finite"),
    ],
)
def test_an_answer_in_doubt_is_said_to_be_so_everywhere(options, warning, text):
    with open("config.yaml", "w") as file:
        file.write(small(**LONG).to_yaml())
    output = run_json("equilibrium", *options, "--no-plot")
    assert not output["reliable"] and any(warning in line for line in output["warnings"])
    drawing = drawn(chfdm.open_result(output["file"]))
    assert text in " ".join(drawing.texts).replace("\n", " ") and drawing.faults() == []
    header = invoke("table", output["file"], "--format", "csv").stdout.splitlines()[0]
    assert header == "of,mean,ci_low,ci_high,reliable,std,burn_in,autocorrelation_time,mixed"


def test_the_command_refuses_a_wandering_mass():
    assert "the mass wanders" in refusal("equilibrium", "--set", "boundary=periodic")
