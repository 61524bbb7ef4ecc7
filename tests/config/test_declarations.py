"""All that follows from the declaration of a key, for a new key as for the old ones."""

import subprocess
import sys
from dataclasses import replace

import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.advice import ABSENT
from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.manual import COMMAND, with_table_of_keys
from chfdm_cli.config.schema import KEYS
from chfdm_cli.studies.identity import scheme_identity
from tests.support import ROOT, small

# A new section and its study, as the docstrings of `config.sections` and `SchemeStudy` give them.
NEW_EXPERIMENT = """
import re, sys, textwrap, types
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from chfdm_cli import registry
from chfdm_cli.config.experiment_settings import samples_key
from chfdm_cli.config.keys import Settings, key

def run_example(file, indent):
    source = (Path(registry.__file__).parent / file).read_text(encoding="utf-8")
    block = re.search(rf"^{indent}@dataclass.*\\n(?:{indent}.*\\n|\\n)+", source, re.M)
    exec(textwrap.dedent(block[0]), globals())

run_example("config/sections/__init__.py", " " * 4)
sys.modules["chfdm_cli.config.sections.trial_peak"] = types.SimpleNamespace(SECTION=SECTION)
registry.EXPERIMENTS += (registry.Registration("trial_peak", ("peak",), has_section=True),)

import chfdm_cli as chfdm
from chfdm_cli.config.manual import with_table_of_keys
from chfdm_cli.config.variation import sweep_runs
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.results.sources import load, option_overrides
from chfdm_cli.runner.study import Batch
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.base import joined

run_example("studies/base.py", " " * 8)
stored, page = map(Path, sys.argv[1:])

old = chfdm.load_config(stored)  # written without the section
assert old.section(SECTION) is old.trial_peak == SECTION(samples=old.samples, level=1.0)
new = load(old, option_overrides("trial_peak", "--", level="1/2"))
assert new.trial_peak.level == 0.5 and chfdm.load_config(new) == new != old
assert "trial_peak: {samples: 40, level: 0.5}" in new.to_yaml()
assert Peak(load(new, option_overrides("simulate", "--", samples=3))).samples == 3
assert Peak(chfdm.load_config(new, {"trial_peak.samples": 9})).samples == 9
swept = chfdm.load_config(old, {"vary": {"trial_peak.level": [2, 3]}})
assert [run.trial_peak.level for _, run in sweep_runs(swept)] == [2, 3]
assert "| `trial_peak.level` | The height" in with_table_of_keys(page.read_text(encoding="utf-8"))

assert Peak(new).identity() == Peak(old).identity() | {"trial_peak.level": 0.5}
assert not any("peak" in name for name in Peak(old).identity())
assert Peak(old).cost().node_steps == old.grid.node_steps
rows = Peak(old).compute(range(old.samples))
assert (rows["peak"] == chfdm.simulate(old)["u"][:, -1].max(axis=1)).all()
assert Peak(old).reduce(rows).summary["mean"] == rows["peak"].mean()
print(chfdm.simulate(new).path.name)
"""
PAGE = ROOT / "docs" / "configuration.md"


def test_the_manual_lists_the_declared_keys():
    page = PAGE.read_text(encoding="utf-8")
    assert with_table_of_keys(page) == page, f"the table of keys is stale. Run: {COMMAND}"


def test_a_new_section_needs_only_its_file_and_its_registration(tmp_path):
    stored = tmp_path / "old.yaml"
    stored.write_text(small().to_yaml())
    command = [sys.executable, "-c", NEW_EXPERIMENT, stored, PAGE]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    assert outcome.stdout.strip() == chfdm.simulate(small(), output="elsewhere").path.name


def test_no_advice_says_that_a_declared_key_is_absent():
    absent = {word for words in ABSENT.values() for word in words.split()}
    assert not absent & set(map(normal_key, KEYS)), "remove its entry from ABSENT in advice.py"


@pytest.mark.parametrize(
    ("settings", "added"),
    [
        ({}, {}),
        ({"kappa": "2/2", "length": "pi", "stabilisation": 3, "samples": 2}, {}),
        ({"boundary": "no-flux", "mobility": 2}, {"boundary": "neumann", "mobility": 2.0}),
        (
            {"scheme": "exponential", "stabilisation": 3, "laplacian": "spectral"},
            {"scheme": "exponential", "stabilisation": 3.0, "laplacian": "spectral"},
        ),
        ({"noise": "colored", "spectrum": 1}, {"noise": "coloured", "spectrum": "1.0"}),
    ],
)
def test_the_identity_that_names_stored_files_stays(settings, added):
    identity = scheme_identity(small(f=0, sigma=1, u0=2, **settings))
    del identity["generator"]
    always = {"f": "0.0", "sigma": "1.0", "u0": "2.0", "n": 8, "m": 16, "T": 0.25, "seed": 0}
    assert identity == always | {"cutoff": None} | added


def test_the_step_follows_a_replaced_count():
    assert replace(small(), m=4).tau == 0.25 / 4
