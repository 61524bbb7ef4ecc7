import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import chfdm_cli as chfdm
from chfdm_cli.registry import EXPERIMENTS
from tests.dense import Dense
from tests.support import LINEAR, SCHEMES, invoke, refusal, run_json, small, write_config

# Every registered command is swept, with these options if it has an entry.
OPTIONS = {
    "simulate": [["--set", "observables.e=energy"]],
    "density": [[], ["--converge"]],
    "verify": [["--only", "holder-space"]],
    "exit-time": [["--when", "mass > 2.2"]],
    "expect": [],  # it chooses its own sample counts, so tests/studies sweeps it
}
COMMANDS = [
    [experiment.command, *options]
    for experiment in EXPERIMENTS
    for options in OPTIONS.get(experiment.command, [[]])
]


def rows(*paths):
    return list(csv.DictReader(io.StringIO(invoke("table", *paths, "--format", "csv").stdout)))


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_every_command_sweeps_into_one_file_that_stands_alone(command):
    arguments = [*command, write_config(), "--vary", "sigma=1,max(1, 0.5*2) + sin(u)/2"]
    forecast, output = run_json(*arguments, "--dry-run"), run_json(*arguments)
    assert forecast["file"] == output["file"] and forecast["to_compute"] >= 80
    single = run_json(*command, "config.yaml", "--set", "sigma=1", "--no-plot")
    assert single["computed"] == 0
    assert output["runs"][0] == single | {"settings": {"sigma": 1}, "computed": 40}
    alone, table = shutil.copy(output["file"], "alone.h5"), rows(output["file"])
    shutil.rmtree("outputs")
    assert chfdm.open_result(alone).kind == "sweep" and rows(alone) == table
    assert {row["sigma"] for row in table} == {"1", "max(1, 0.5*2) + sin(u)/2"}
    assert invoke("table", alone, "--format", "latex").stdout.count("begin{tabular}") == 1
    assert Path(invoke("plot", alone).stdout.strip()).read_bytes()[:4] == b"\x89PNG"
    with xarray.open_dataset(alone, engine="netcdf4") as dataset:
        assert dataset.attrs["kind"] == "sweep"


def test_a_product_from_the_config_follows_its_parameters_and_reruns_from_its_file():
    Path("c.yaml").write_text(
        "m: 4\nT: 0.1\nsigma: eps\nu0: sin(x)\nsamples: 4\nkappa: 2*eps\n"
        "vary: {parameters.eps: [0.5, 1/4], n: [4, 6]}\n"
    )
    output = run_json("simulate", "c.yaml", "--no-plot")
    configs = [chfdm.load_config(run["file"]) for run in output["runs"]]
    assert [(c.kappa, c.n, len(c.vary)) for c in configs] == [
        (1, 4, 0),
        (1, 6, 0),
        (0.5, 4, 0),
        (0.5, 6, 0),
    ]
    again = run_json("simulate", output["file"], "--no-plot")
    assert (again["file"], again["computed"]) == (output["file"], 0)


def test_schemes_meet_one_reference_and_are_timed():
    config = small(strong_order__zeta=2, **LINEAR)
    sweep = chfdm.strong_order(config, axis="time", vary={"scheme": SCHEMES}, plot=True)
    model = {"T": 0.25, "f": np.negative}
    for run, scheme in zip(sweep.summary["runs"], SCHEMES, strict=True):
        level = run["time"]["levels"][1]
        exact = Dense(8, 4, scheme=scheme, **model).linear_gap(
            Dense(8, 128, **model), np.sin, np.pi / 2
        )
        assert run["settings"] == {"scheme": scheme} and level["seconds"] > 0
        assert level["exact_rms"] == pytest.approx(exact, rel=1e-8)
    assert str(chfdm.strong_order(config, axis="time").path) == sweep.summary["runs"][0]["file"]


def test_a_failed_run_does_not_stop_the_others():
    outcome = invoke("simulate", write_config(), "--vary", "sigma=3*sqrt(u),1", "--json")
    failed, fine = json.loads(outcome.stdout)["runs"]
    assert outcome.exit_code == 1 and "sigma(u) overflows" in failed["failure"]
    assert "failure" not in fine and "the run with sigma = 3*sqrt(u) failed" in outcome.stderr
    assert "every run" in refusal("density", "config.yaml", "--vary", "density.x=0,pi")


def test_noises_may_be_varied_and_a_key_without_effect_is_named():
    options = ["--set", "spectrum=1/lambda", "--vary", "noise=white,coloured", "--no-plot"]
    white, _ = run_json("simulate", write_config(), *options)["runs"]
    assert white["file"] == run_json("simulate", "--no-plot")["file"]
    assert (
        "one and the same" in invoke("simulate", "--vary", "parameters.epz=1,2", "--no-plot").stderr
    )


@pytest.mark.parametrize(
    ("variations", "expected"),
    [
        (["n"], "n=16,32,64"),
        (["n=4,,8"], "missing"),
        (["sigam=1,2"], "Did you mean sigma"),
        (["n=4,1"], "value of n"),
        (["n=4", "N=8"], "twice"),
        (
            [f"{key}=" + ",".join(map(str, range(2, 40))) for key in ("n", "m", "seed")],
            "limit is 256",
        ),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(variations, expected):
    options = [part for variation in variations for part in ("--vary", variation)]
    assert expected in refusal("simulate", write_config(), *options)
    assert not Path("outputs").exists()


def test_several_results_are_labelled_by_what_differs():
    paths = [chfdm.density(small(sigma=sigma), x=x).path for sigma, x in (("1", 1), ("2", 2))]
    assert {(row["sigma"], row["density.x"]) for row in rows(*paths)} == {("1", "1"), ("2", "2")}
    assert "seed" not in rows(*paths)[0]
    assert Path(invoke("plot", *paths, "--format", "svg").stdout.strip()).exists()
    assert "one kind" in refusal("plot", paths[0], chfdm.simulate(small()).path)


def test_to_xarray_names_the_axes_and_keeps_to_the_samples_asked_for():
    whole = chfdm.simulate(small(observables={"e": "energy"}))
    dataset = chfdm.simulate(whole, samples=5).to_xarray()
    assert dataset["u"].dims == ("sample", "time", "x") and dataset.sizes["sample"] == 5
    assert (
        dataset["observable_e"].sel(observable_time=0.25).values.tolist()
        == whole["observable_e"][:5, -1].tolist()
    )
    assert np.allclose(dataset["u"].mean("sample"), dataset["u_mean"])
    assert chfdm.density(small()).to_xarray()["pdf"].dims == ("y",)


@pytest.mark.parametrize(
    ("key", "values"),
    [("T", [0.25, 0.3]), ("length", [2, 4]), ("parameters.k", [2, 3]), ("parameters.w", [1, 2])],
)
def test_a_run_is_what_set_gives_also_from_the_sweeps_file(key, values):
    Path("c.yaml").write_text(
        "parameters: {k: 2, w: k/2}\nn: 4\nm: 4\nT: 0.25\nlength: 2\n"
        "sigma: w\nu0: 0\nsamples: 8*k\n"
    )
    options = ["--x", 1, "--method", "kde", "--no-plot"]
    sweep = run_json("density", "c.yaml", *options, "--vary", f"{key}={values[0]},{values[1]}")
    single = run_json("density", "c.yaml", *options, "--set", f"{key}={values[1]}")
    assert (single["file"], single["computed"]) == (sweep["runs"][1]["file"], 0)
    assert run_json("density", sweep["file"], "--no-plot")["file"] == sweep["file"]
    assert "runs" not in run_json(
        "density", sweep["file"], "--set", f"{key}={values[0]}", "--no-plot"
    )


def test_a_ladder_in_space_keeps_its_own_scheme():
    sweep = chfdm.strong_order(small(), axis="space", vary={"scheme": SCHEMES[::3]})
    assert sweep.summary["runs"][1]["file"] == str(
        chfdm.strong_order(small(), axis="space", scheme="exponential").path
    )


def test_an_unused_parameter_on_the_command_line_is_named():
    assert (
        "nothing uses"
        in invoke("simulate", write_config(), "--set", "parameters.esp=1", "--dry-run").stderr
    )
