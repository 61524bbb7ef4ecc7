"""An experiment is its own files and one line of the registry."""

import inspect
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import chfdm_cli as chfdm
from chfdm_cli.api import run_experiment
from chfdm_cli.experiment import Experiment
from chfdm_cli.registry import BY_KIND, EXPERIMENTS, MissingPart, load_part
from chfdm_cli.report.figures import figures_for
from chfdm_cli.report.tables import tables, tables_for
from chfdm_cli.studies.ensemble import Ensemble
from tests.commands.test_manual import blocks
from tests.support import COMMAND, ROOT, invoke, small, write_config

PEAK = Path(__file__).parent / "peak"  # the worked example of docs/development.md


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the package in which `peak` is registered, for child processes to import."""
    copy = shutil.copytree(ROOT / "chfdm_cli", tmp_path / "site" / "chfdm_cli")
    registry = copy / "registry.py"
    start, line = "\nEXPERIMENTS = (\n", '    Registration("peak", ("peak",)),\n'
    text = registry.read_text(encoding="utf-8")
    registry.write_text(text.replace(start, start + line), encoding="utf-8")
    shutil.copytree(PEAK, copy, dirs_exist_ok=True)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(copy.parent), str(ROOT)]))
    return copy


def test_a_new_experiment_needs_no_other_edit(package):
    command = [sys.executable, "-m", "tests.commands.use_peak"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("commands/peak.py", ["--help"]),
        ("experiments/peak.py", ["peak", "--quiet"]),
        ("report/figures/peak.py", ["peak", "--quiet"]),
    ],
)
def test_a_missing_file_is_named(package, file, arguments):
    (package / file).unlink()
    write_config()
    outcome = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True)
    (line,) = outcome.stderr.splitlines()
    assert outcome.returncode == 1 and f"chfdm_cli/{file}. Write that file" in line


def test_a_missing_definition_is_named():
    with pytest.raises(MissingPart, match="report/tables/shared.py must define `TABLES`"):
        tables_for("shared")


def test_a_failed_import_does_not_pass_for_a_missing_file(monkeypatch):
    Path("broken.py").write_text("import no_such_library")
    monkeypatch.setattr("chfdm_cli.report.tables.__path__", [str(Path.cwd())])
    with pytest.raises(ModuleNotFoundError, match="no_such_library"):
        load_part("report/tables", "broken", "TABLES", default="the default")


def test_a_kind_that_is_not_registered_is_refused_before_any_work():
    class Stranger(Ensemble):
        kind = "stranger"

    class Strange(Experiment):
        def study(self, config):
            return Stranger(config)

    with pytest.raises(MissingPart, match="'stranger' is not registered.*registry.py"):
        run_experiment(Strange(), small(), {})
    assert not Path("outputs").exists()


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.name)
def test_every_registered_experiment_has_its_parts(experiment):
    assert "--dry-run" in invoke(experiment.command, "--help").stdout
    assert experiment.name in chfdm.__all__
    assert "config" in inspect.signature(getattr(chfdm, experiment.name)).parameters
    for kind in experiment.kinds:
        assert BY_KIND[kind] is experiment and figures_for(kind) and tables_for(kind)


def test_a_run_imports_no_other_experiment():
    code = (
        "import sys; from chfdm_cli.commands.main import cli;"
        "cli(['simulate', '--quiet'], standalone_mode=False); print(*sys.modules)"
    )
    write_config()
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    others = {one.name for one in EXPERIMENTS} | {kind.replace("-", "_") for kind in BY_KIND}
    others = (others | {"multilevel"}) - {"simulate", "ensemble"}
    # A config has every experiment's settings.
    ours = [name for name in modules if name.startswith("chfdm_cli.") and ".config." not in name]
    assert "chfdm_cli.report.figures.ensemble" in ours
    assert [name for name in ours if others.intersection(name.split("."))] == []


def test_the_default_table_pairs_numbers_with_their_intervals(monkeypatch):
    summary = {"samples": 9, "when": "mass > 0", "mean": 2.0, "ci": [1.0, 3.0], "reliable": False}
    summary |= {"rate": 0.5, "rate_ci": [0.25, 0.75], "median": None, "median_ci": None}
    summary |= {"std": 1.5, "mixed": True, "time": 3, "warnings": []}
    monkeypatch.setitem(BY_KIND, "new", BY_KIND["ensemble"])
    (table,) = tables(replace(chfdm.simulate(small()), kind="new", summary=summary))
    assert {key: str(cell) for key, cell in table.rows} == {
        "when": "mass > 0",
        "mean": "2.00 [1.00, 3.00]?",
        "rate": "0.500 [0.250, 0.750]",
        "median": "-",
        "std": "1.5",
        "mixed": "yes",
        "time": "3",
    }


def test_the_guide_shows_the_files_that_are_tested():
    def without_imports(text):  # they are sorted differently outside the package
        return [line for line in text.splitlines() if line and not line.startswith("from ")]

    shown = list(map(without_imports, blocks(ROOT / "docs" / "development.md", "python")))
    files = sorted(PEAK.rglob("*.py"))
    assert len(files) == 4
    for file in files:
        assert without_imports(file.read_text(encoding="utf-8")) in shown, file
