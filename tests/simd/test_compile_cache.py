import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import chfdm_cli as chfdm
from chfdm_cli.runner import fingerprint
from chfdm_cli.simd import compile_cache
from tests.support import ROOT, start, write_config

NOISE = """
import chfdm_cli as chfdm
print(chfdm.increments(chfdm.load_config(), [0]).sum())
"""
SIMULATE = """
import chfdm_cli as chfdm
config = chfdm.load_config(None, {"sigma": %r, "scheme": "semi-implicit"})  # compiles soonest
print(chfdm.simulate(config, samples=3).samples)
"""


def launch(code, cache, **environment):
    code = "import gc; gc.disable()\n" + code  # it only slows so short a run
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
    source.write_text(source.read_text().replace("0.03, terms=7", "0.03, terms=2"))
    assert answer(launch(NOISE, "cache", PYTHONPATH=str(package.parent))) != expected


@pytest.mark.parametrize("asked", ["binding.get_host_cpu_name", "get_host_cpu_features"])
def test_each_kind_of_processor_has_its_own_cache(monkeypatch, asked):
    ours = compile_cache._toolchain.__wrapped__()
    monkeypatch.setattr(f"chfdm_cli.simd.compile_cache.{asked}", lambda: "another")
    assert compile_cache._toolchain.__wrapped__() != ours


def test_hidden_files_in_the_package_are_ignored(monkeypatch):
    hashes = compile_cache._toolchain.__wrapped__, fingerprint.fingerprint.__wrapped__
    before = [compute() for compute in hashes]
    package = shutil.copytree(ROOT / "chfdm_cli", Path("chfdm_cli"))
    for folder in ("simd", "solvers/kernels", "runner"):
        (package / folder / "._lanes.py").write_bytes(b"\0\5\26\7\xb0\xff")
        (package / folder / ".#lanes.py").symlink_to("an editor's lock")
    monkeypatch.setattr(compile_cache, "__file__", package / "simd" / "compile_cache.py")
    monkeypatch.setattr(fingerprint, "__file__", package / "runner" / "fingerprint.py")
    assert [compute() for compute in hashes] == before


def test_a_disabled_compiler_is_refused_in_one_line():
    process = start("simulate", write_config(), env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 2 and "NUMBA_DISABLE_JIT" in line


def test_a_new_sigma_compiles_only_itself():
    assert answer(launch(SIMULATE % "1 + 0.5*sin(u)", "cache")) == 3
    before = {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*.nbc")}
    assert answer(launch(SIMULATE % "2 + 0.4321*cos(u)", "cache")) == 3
    after = {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*.nbc")}
    assert len(after.items() - before.items()) == 1


def test_kernels_compiled_in_separate_runs_stay_apart():
    """The linker joins functions of one name, and numba's numbering starts again in each run."""
    code = """
import chfdm_cli as chfdm
for boundary in %r:
    changes = {"boundary": boundary, "scheme": "semi-implicit", "n": 5, "u0": "x"}
    config = chfdm.load_config(None, changes)
    total = chfdm.solve(config, [[[0.01] * 5] * 256] * 3)[0, -1, 0]
print(total)
"""
    answer(launch(code % ["neumann"], "cache"))  # so that both runs find f and σ compiled
    for path in Path("cache").glob("*/*.py"):
        if "advance" in path.read_text():
            shutil.rmtree(path.parent)
    alone = [answer(launch(code % [name], "cache")) for name in ("neumann", "periodic")]
    assert alone[0] != alone[1]
    assert answer(launch(code % ["neumann", "periodic"], "cache")) == alone[1]
