"""Small configs, and ways to run the command."""

import json
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
from click.testing import CliRunner
from scipy.stats import norm

import chfdm_cli as chfdm
from chfdm_cli.commands.main import cli

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "chfdm_cli"]
SMALL = {
    "n": 8,
    "m": 16,
    "T": 0.25,
    "sigma": "1 + 0.5*sin(u)",
    "u0": "sin(x)",
    "samples": 40,
    "strong_order": {
        "space": {"n": [2, 4, 8], "reference": 32},
        "time": {"m": [2, 4, 8], "reference": 128},
    },
    "density": {"space": {"n": [2, 4], "reference": 16}, "time": {"m": [2, 4], "reference": 32}},
}
EQUATIONS = ("cahn-hilliard", "allen-cahn")
BOUNDARIES = ("dirichlet", "neumann", "periodic")
NOISES = ("white", "conservative", "coloured")
SCHEMES = ("backward-euler", "crank-nicolson", "semi-implicit", "exponential")
LINEAR = {"f": "-u", "sigma": "1"}


def small(**settings):
    """The small config. A double underscore in a key stands for a dot."""
    return chfdm.load_config(SMALL, _dotted(settings))


def example(**settings):
    return chfdm.load_config(None, _dotted(settings))


def _dotted(settings):
    return {key.replace("__", "."): value for key, value in settings.items()}


def write_config(name="config.yaml", **settings):
    Path(name).write_text(small(**settings).to_yaml())
    return name


def invoke(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def run_json(*arguments):
    outcome = invoke(*arguments, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def refusal(*arguments, status=2):
    outcome = invoke(*arguments)
    assert (outcome.exit_code, outcome.stdout) == (status, ""), outcome.output
    return outcome.stderr


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes, **options)


def wait_until(condition, process=None):
    deadline = time.monotonic() + 300
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def contents(path):
    """Every number in a result file, to the bit."""
    with h5py.File(path) as file:
        arrays = {name: (file[name].shape, file[name][()].tobytes()) for name in file}
        return arrays | {"summary": file.attrs["summary"]}


def z_limit(comparisons=1):
    """The size that none of this many standard normals exceeds, but once in 10,000 runs."""
    return norm.isf(1e-4 / (2 * comparisons))


def standard_error(interval):
    return np.diff(interval)[0] / (2 * 1.96)


def member(**settings):
    """The small config for another problem. Coloured noise gets a smooth spectrum."""
    if settings.get("noise") == "coloured":
        settings.setdefault("spectrum", "(1 + lambda)^-2")
    return small(**settings)
