"""NIST's PFHub benchmark 7a, a manufactured solution: the order of its L² error at T = 8."""

from pathlib import Path

import numpy as np

import chfdm_cli as chfdm

PUBLISHED = Path(__file__).parent.parent / "configs" / "published"
# The errors of a separate finite-difference solver. SymPhas's upload has 7.81e-3 and 2.55e-3.
_OTHERS = {100: 6.75e-3, 156: 2.36e-3}


def rows(output):
    def error(n):
        config = chfdm.load_config(PUBLISHED / "pfhub-7a.yaml", {"n": [n, n // 2], "save.paths": 0})
        return chfdm.simulate(config, output=output)["observable_error"][0, -1]

    for n, theirs in _OTHERS.items():
        yield f"the error at h = 1/{n}", error(n), theirs, 0.01 * theirs
    yield "the order from h = 1/200 to 1/400", np.log2(error(200) / error(400)), 2, 0.1
