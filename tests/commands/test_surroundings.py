"""The caller's streams, folder, threads and library settings."""

import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy import special

import chfdm_cli as chfdm
from tests.support import COMMAND, small, start, write_config

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="no /dev/full")


def test_a_notebooks_backend_need_not_be_installed():
    backend = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    process = start("simulate", write_config(), env=os.environ | backend)
    output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "") and "Figure: " in output


def test_the_callers_own_backend_is_kept():
    code = (
        "from chfdm_cli.report.drawing import import_matplotlib; import_matplotlib();"
        "import matplotlib, os; print(matplotlib.rcParams['backend'], os.environ['MPLBACKEND'])"
    )
    environment = os.environ | {"MPLBACKEND": "svg"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"svg svg\n"


def test_a_result_survives_a_change_of_folder(monkeypatch, tmp_path):
    result = chfdm.simulate(small(), plot=True)
    u, relative = result["u"], result.path
    assert relative.parts[0] == "outputs"
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert np.array_equal(result["u"], u) and result.path == tmp_path / relative
    assert result.plots[0].exists() and chfdm.density(result).summary["solves"] == 0


def test_a_result_reads_like_a_mapping():
    result = chfdm.simulate(small())
    assert list(result) == result.keys() == list(dict(result)) and len(result) > 5
    assert result.get("missing") is None and len(repr(result)) < 200


@pytest.mark.parametrize("closed", [False, True])
def test_no_standard_error(monkeypatch, closed):
    stream = io.StringIO()
    stream.close()
    monkeypatch.setattr(sys, "stderr", stream if closed else None)
    assert chfdm.simulate(small()).computed == 40


@needs_full_device
@pytest.mark.parametrize("arguments", [["simulate", "config.yaml", "--no-plot"], ["--help"]])
def test_a_full_standard_output_is_one_line(arguments):
    write_config()
    with open("/dev/full", "w") as full:
        outcome = subprocess.run([*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE)
    (line,) = outcome.stderr.decode().splitlines()
    assert outcome.returncode == 1 and line.startswith("Error: cannot write the output")


@needs_full_device
@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&- <&-"])
def test_a_warning_that_cannot_be_shown_stops_nothing(redirection):
    command = [*COMMAND, "simulate", write_config(u0="cos(x)"), "--no-plot"]
    assert b"Result: " in subprocess.check_output(
        ["sh", "-c", f'"$@" {redirection}', "-", *command]
    )


@pytest.mark.parametrize("method", ["kde", "histogram", "conditional"])
def test_the_callers_floating_point_traps_are_not_ours(method):
    expected = chfdm.density(small(), method=method, output="untrapped").summary
    with np.errstate(all="raise"), special.errstate(all="raise"):
        assert chfdm.density(small(), method=method, plot=method == "kde").summary == expected
        assert set(np.geterr().values()) == set(special.geterr().values()) == {"raise"}


def test_figures_from_threads_leave_the_callers_style():
    with matplotlib.rc_context({"font.size": 17}), ThreadPoolExecutor(3) as pool:
        before = matplotlib.rcParams.copy()
        results = pool.map(lambda seed: chfdm.simulate(small(), seed=seed, plot=True), range(3))
        assert all(result.plots[0].exists() for result in results)
        assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize(
    "options",
    [{"output": None}, {"output": 3}, {"output": "a\0"}, {"wait": None}, {"wait": np.nan}]
    + [{"only": None}, {"only": [1]}],
    ids=str,
)
def test_an_argument_of_the_wrong_kind_is_named(options):
    with pytest.raises(chfdm.InputError, match=f"{next(iter(options))} is "):
        chfdm.verify(small(), **options)
