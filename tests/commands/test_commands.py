import os
import re
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text
from tests.support import ROOT, example, invoke, refusal, run_json, write_config

CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))


@pytest.mark.parametrize(
    ("example", "command"),
    [("coloured", "simulate"), ("double-well", "equilibrium"), ("transitions", "exit-time")],
)
def test_init_names_the_experiment_that_an_example_is_for(example, command):
    assert f"chfdm {command} config.yaml" in invoke("init", "--example", example).stdout


def test_init_writes_the_example_and_never_overwrites():
    assert invoke("init").exit_code == 0
    assert chfdm.load_config("config.yaml") == example()
    Path("config.yaml").write_text("mine")
    assert "never overwrites" in refusal("init")
    assert Path("config.yaml").read_text() == "mine"


def test_a_command_says_which_config_it_uses():
    assert "built-in example" in invoke("simulate", "--dry-run").stderr
    write_config()
    assert "./config.yaml" in invoke("simulate", "--dry-run").stderr


def test_warnings_go_to_standard_error_once_even_when_quiet():
    outcome = invoke("simulate", write_config(u0="cos(x)"), "--quiet", "--no-plot")
    assert (outcome.exit_code, outcome.stdout) == (0, "")
    assert outcome.stderr.count("Warning: u0 is not zero") == 1


def test_a_figure_of_fewer_samples_has_its_own_name():
    whole, part = (run_json("simulate", write_config(), "--samples", count) for count in (40, 10))
    assert part["file"] == whole["file"] and part["plots"] == [
        whole["plots"][0].replace(".png", "-first-10.png")
    ]


def test_an_extension_leaves_no_stale_figure():
    (figure,) = chfdm.simulate(write_config(), plot=True).plots
    chfdm.simulate("config.yaml", samples=50)
    assert [path.name for path in Path().rglob("*.png")] == [f"{figure.stem}-first-40.png"]


def test_info_lists_results_and_shows_one():
    assert "no results" in invoke("info").stdout
    path = chfdm.density(write_config(), x=1.25).path
    Path("outputs/broken.h5").write_text("no")
    listing = invoke("info").stdout
    assert path.name in listing and "x = 1.25" in listing and "Unreadable" in listing
    assert "sigma: 1 + 0.5*sin(u)" in invoke("info", path).stdout


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "chfdm_cli", "--help"]
    outcome = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "strong-order" in outcome.stdout and not re.search("numpy|numba|yaml", outcome.stderr)


def test_the_progress_bar_shows_only_on_a_terminal():
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "chfdm_cli", "simulate", write_config(), "--no-plot"]
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run(command, stderr=theirs, check=True)
    os.write(theirs, b"end")
    assert b"0/40" in os.read(ours, 4096)
    assert subprocess.run([*command, "--seed", "1"], capture_output=True, check=True).stderr == b""


def test_the_default_config_is_the_built_in_example():
    assert (ROOT / "configs" / "default.yaml").read_text() == example_text()


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_the_examples_run(path):
    output = run_json("simulate", path, "--samples", 16, "--no-plot")
    assert output["computed"] == 16
    # The deep quench lies outside the paper's theorems on purpose, and is told so.
    assert len(output["warnings"]) == (path.stem == "deep-quench")


def test_the_deep_quench_separates_into_phases():
    u = chfdm.simulate(ROOT / "configs" / "deep-quench.yaml", samples=16)["u"][:, -1]
    assert np.all(u.max(axis=1) > 0.7) and np.all(u.min(axis=1) < -0.7)


def test_the_python_page_runs_as_written():
    write_config(n=8, m=16, samples=200)
    page = (ROOT / "docs" / "python.md").read_text()
    for code in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(code, namespace := {})
    assert namespace["u"].shape == (8, 17, 9)


def test_a_misspelt_keyword_is_not_ignored():
    with pytest.raises(TypeError, match="sample"):
        chfdm.simulate(sample=3)
