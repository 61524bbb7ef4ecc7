import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import chfdm_cli as chfdm
from tests.support import ROOT

NOISE = """
import chfdm_cli as chfdm
print(chfdm.increments(chfdm.load_config(), [0]).sum())
"""
SIMULATE = """
import chfdm_cli as chfdm
print(chfdm.simulate(chfdm.load_config(None, {"sigma": %r}), samples=3).samples)
"""


def launch(code, cache, **environment):
    environment = os.environ | {"CHFDM_CACHE_DIR": str(Path(cache).absolute())} | environment
    return subprocess.Popen(
        [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True
    )


def answer(process):
    return float(process.communicate()[0])


@pytest.fixture
def expected():
    return chfdm.increments(chfdm.load_config(), [0]).sum()


def test_first_runs_may_race_and_a_damaged_cache_heals(expected):
    assert [answer(process) for process in [launch(NOISE, "cache") for _ in range(2)]] == [
        expected
    ] * 2
    (code,) = Path("cache").rglob("*.nbc")
    code.write_bytes(b"damaged")
    assert answer(launch(NOISE, "cache")) == expected
    assert code.stat().st_size > 1000


def test_a_cache_that_cannot_be_written_is_done_without(expected):
    Path("file").touch()  # unlike permissions, this also stops root
    assert answer(launch(NOISE, "file/cache")) == expected


def test_a_change_in_a_called_file_is_not_missed(expected):
    package = shutil.copytree(ROOT / "chfdm_cli", Path("copy/chfdm_cli").absolute())
    assert answer(launch(NOISE, "cache", PYTHONPATH=str(package.parent))) == expected
    source = package / "simd" / "elementary.py"
    source.write_text(source.read_text().replace("for k in range(1, 11)", "for k in range(1, 3)"))
    assert answer(launch(NOISE, "cache", PYTHONPATH=str(package.parent))) != expected


def test_a_new_sigma_compiles_only_itself():
    assert answer(launch(SIMULATE % "1 + 0.5*sin(u)", "cache")) == 3
    before = {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*.nbc")}
    assert answer(launch(SIMULATE % "2 + 0.4321*cos(u)", "cache")) == 3
    after = {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*.nbc")}
    assert len(after.items() - before.items()) == 1
