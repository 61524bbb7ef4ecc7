"""What a new result file holds, and that other programs can read it."""

import csv
import io
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import chfdm_cli as chfdm
from chfdm_cli.report.typesetting import Estimate, Table
from tests.support import invoke, refusal, run_json, small, write_config

COMMANDS = {
    "ensemble": ["simulate"],
    "strong-order": ["strong-order"],
    "density": ["density"],
    "density-convergence": ["density", "--converge"],
    "verify": ["verify", "--only", "moments"],
}
JSON_KEYS = {
    "ensemble": "samples computed",
    "strong-order": "space time",
    "density": "x t method samples solves mean std l1_error",
    "density-convergence": "space time",
    "verify": "claims",
}


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_new_result(kind):
    output = run_json(
        *COMMANDS[kind], write_config("größe $1 & co.yaml"), "-o", "mes résultats [1]"
    )
    path = Path(output["file"])
    assert output.keys() >= set(JSON_KEYS[kind].split())
    assert path.parent == Path("mes résultats [1]/größe $1 & co") and path.name.startswith(
        kind + "-"
    )
    assert [Path(plot).read_bytes()[:4] for plot in output["plots"]] == [b"\x89PNG"]
    for engine in ("netcdf4", "h5netcdf"):
        with xarray.open_dataset(path, engine=engine) as dataset:
            assert dataset.dims and set(dataset.dims) == set(dataset.coords)
            assert dataset.attrs["kind"] == kind and "Philox" in dataset.attrs["noise_generator"]
            assert kind != "ensemble" or dataset["u"].dims == ("sample", "time", "x")
    assert chfdm.load_config(path) == small()
    assert run_json(*COMMANDS[kind], path, "-o", "mes résultats [1]", "--no-plot")["computed"] == 0

    alone = shutil.copy(path, "alone.h5")
    for file_format, signature in (("pdf", b"%PDF"), ("svg", b"<?xm")):
        assert (
            Path(invoke("plot", alone, "--format", file_format).stdout.strip()).read_bytes()[:4]
            == signature
        )
    assert "|---|" in invoke("table", alone).stdout
    latex = invoke("table", alone, "--format", "latex").stdout
    assert latex.isascii() and latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") > 0
    rows = list(csv.reader(io.StringIO(invoke("table", alone, "--format", "csv").stdout)))
    assert len(rows) > 1 and {len(row) for row in rows} == {len(rows[0])}


def test_csv_has_the_figures_of_the_json_to_the_last_digit():
    output = run_json("strong-order", write_config(), "--no-plot")
    rows = list(
        csv.DictReader(io.StringIO(invoke("table", output["file"], "--format", "csv").stdout))
    )
    expected = [
        [level["n"], level["m"], level["error"], *level["ci"], output[axis]["order"]]
        for axis in ("space", "time")
        for level in output[axis]["levels"]
    ]
    assert [
        [float(row[key]) for key in ("n", "m", "error", "ci_low", "ci_high", "order")]
        for row in rows
    ] == expected


def test_a_rounded_number_of_a_few_digits_has_no_exponent():
    texts = [str(Estimate(value, digits=2)) for value in (412.3, 0.04123, 4.123e7)]
    assert texts == ["410", "0.041", "4.1e+07"]


def test_text_stays_text_in_tables():
    table = Table("50% of u^3_a", ["a|b", "c"], [["x_1 & {y}", Estimate(1.5e-7, (1e-7, 2e-7))]])
    assert r"50\% of u\textasciicircum{}3\_a" in table.latex()
    assert (
        r"x\_1 \& \{y\} & $1.50{\times}10^{-7}\;[1.00{\times}10^{-7}, 2.00{\times}10^{-7}]$ \\"
        in table.latex()
    )
    assert r"| a\|b | c |" in table.markdown()


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        (["simulate"], {"n": 2, "m": 1, "samples": 1, "sigma": 0, "u0": 0}),
        (["simulate"], {"save": {"x": [1], "times": [0], "paths": 0}}),
        (
            ["strong-order"],
            {"strong_order": {"samples": 1, "space": {"n": 4}, "time": {"m": [2, 4]}}},
        ),
        (["strong-order"], {"strong_order__x": 0}),
        (["strong-order"], {"sigma": 0, "f": "-u"}),
        (["density"], {"density__samples": 2}),
        (["density", "--method", "kde"], {"density__samples": 2}),
        (["density", "--method", "histogram"], {"density__samples": 3}),
        (["density", "--converge"], {"density": {"samples": 2, "space": {"n": 2}}}),
        (["verify"], {"sigma": 0, "u0": 0, "m": 4, "strong_order__samples": 1}),
    ],
)
def test_degenerate_runs_still_report(command, settings):
    outcome = invoke(*command, write_config(**settings))
    assert outcome.exit_code == 0 and "Figure: " in outcome.stdout and " nan" not in outcome.stdout


def test_the_seed_and_a_long_config_fit_in_the_attributes():
    points = np.linspace(0.1, 3, 1000)
    result = chfdm.simulate(
        small(seed=2**64 - 1, samples=3, save={"x": points, "times": points / 13})
    )
    with xarray.open_dataset(result.path) as dataset:
        assert all(
            len(str(value)) < 64_000 and not isinstance(value, np.bool_)
            for value in dataset.attrs.values()
        )
    assert chfdm.open_result(result.path).config.seed == 2**64 - 1


def test_a_stored_name_cannot_leave_the_output_folder():
    path = chfdm.simulate(small()).path
    with h5py.File(path, "r+") as file:
        file.attrs["config_name"] = "../../elsewhere"
    assert (
        chfdm.simulate(path, output="inside").path.resolve().parent.parent
        == Path("inside").resolve()
    )


@pytest.mark.parametrize("command", ["plot", "table", "info"])
def test_readers_refuse_what_is_not_a_result(command):
    assert "cannot open" in refusal(command, "missing.h5")
    assert "not HDF5" in refusal(command, write_config())
