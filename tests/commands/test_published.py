"""The published experiments run from their configs, here for a few steps."""

import shutil

import numpy as np
import pytest

import chfdm_cli as chfdm
from tests.support import ROOT

CONFIGS = sorted((ROOT / "configs" / "published").glob("*.yaml"))


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_it_runs(path):
    np.save("ohta-kawasaki.npy", np.random.default_rng(0).uniform(0.2, 0.3, (128, 128)))
    config = chfdm.load_config(shutil.copy(path, "."))
    shorter = {"T": 4 * config.tau, "m": 4, "save.times": None, "samples": 1}
    result = chfdm.simulate(chfdm.load_config(config, shorter))
    assert np.isfinite(result["u"]).all() and np.ptp(result["u"]) > 0
    # One has white Stratonovich noise, and is told that it has no limit.
    assert len(result.summary["warnings"]) == (path.stem == "stratonovich")
    assert path.name in (ROOT / "docs" / "published.md").read_text()
