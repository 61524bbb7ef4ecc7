"""A user's session with the experiment `peak`. test_registry.py runs it, on a copy of the package
to which that experiment has been added."""

import csv
import io
import sys
from pathlib import Path

import distributed
import numpy as np

import chfdm_cli as chfdm
from chfdm_cli.report.typesetting import Estimate
from tests.report.drawn import drawn
from tests.support import invoke, run_json, small, write_config


def csv_rows(*paths):
    return list(csv.DictReader(io.StringIO(invoke("table", *paths, "--format", "csv").stdout)))


def command_and_function():
    forecast = run_json("peak", "--dry-run")
    shown = invoke("peak").stdout
    assert forecast["to_compute"] == 40 and f"Result: {forecast['file']}" in shown
    assert "40 samples." in shown and "Peak, with 95% intervals." in shown
    assert Path(forecast["file"]).with_suffix(".png").exists()
    assert not [name for name in sys.modules if name.endswith((".simulate", ".ensemble"))]
    assert "peak" in chfdm.__all__ and "  peak " in invoke("--help").stdout

    extended = chfdm.peak("config.yaml", samples=50)
    assert (str(extended.path), extended.computed) == (forecast["file"], 10)
    u = chfdm.simulate("config.yaml", samples=50, output="elsewhere")["u"][:, -1]
    assert np.allclose(extended["height"], u.max(axis=1), rtol=1e-12)
    assert run_json("peak", "--samples", 50, "--no-plot")["mean"] == extended.summary["mean"]


def stored_files():
    plain, absolute = chfdm.peak("config.yaml", samples=50), chfdm.peak(small(), absolute=True)
    (row,) = csv_rows(plain.path)
    assert float(row["mean_ci_high"]) == plain.summary["mean_ci"][1]
    mean = Estimate(plain.summary["mean"], plain.summary["mean_ci"])
    assert f"| mean | {mean} |" in invoke("table", plain.path).stdout
    assert Path(invoke("plot", plain.path, "--format", "svg").stdout.strip()).exists()
    assert "kind: peak" in invoke("info", plain.path).stdout
    assert "peak_of = abs(u)" in invoke("info").stdout
    assert [row["peak_of"] for row in csv_rows(plain.path, absolute.path)] == ["u", "abs(u)"]


def sweeps():
    shown = invoke("peak", "--vary", "sigma=0.5,2", "--no-plot").stdout
    assert "Peak, by sigma, with 95% intervals." in shown
    sweep = chfdm.peak("config.yaml", vary={"sigma": [0.5, 2]})
    means = [run["mean"] for run in sweep.summary["runs"]]
    assert sweep.computed == 0 and [float(row["mean"]) for row in csv_rows(sweep.path)] == means
    drawing = drawn(sweep)
    ((points, _, (bars,)),) = drawing.figure.axes[0].containers
    assert points.get_xydata().tolist() == [[0.5, means[0]], [2, means[1]]]
    intervals = [run["mean_ci"] for run in sweep.summary["runs"]]
    assert np.allclose([bar[:, 1] for bar in bars.get_segments()], intervals)
    assert not drawing.faults()


def cluster():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "n_workers": 1}
    local |= {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**local, scheduler_kwargs={"dashboard": False}) as workers:
        result = chfdm.peak("config.yaml", scheduler=workers, output="cluster")
    assert result.computed == 40
    assert np.array_equal(result["height"], chfdm.peak("config.yaml")["height"])


if __name__ == "__main__":
    write_config()
    command_and_function()
    stored_files()
    sweeps()
    cluster()
