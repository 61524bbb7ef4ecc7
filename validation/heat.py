"""The heat equation in chapter 10 of Lord, Powell and Shardlow: E∫u², within 4 standard errors."""

import yaml

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text

# The scheme's exact values. The book's code gives 0.3363, 0.3463 and 0.3457, each ± 0.0019.
_EXACT = {16: 0.336087, 32: 0.344244, 64: 0.347017}


def rows(output):
    for n, exact in _EXACT.items():
        changes = {"n": n, "m": n * n // 4, "save.observe_every": n * n, "save.x": [0.5]}
        config = chfdm.load_config(yaml.safe_load(example_text("heat")), changes)
        result = chfdm.simulate(config, samples=40_000, output=output)
        square = result.summary["observables"]["square"]
        yield f"n = {n}", square["mean"], exact, 4 * square["std"] / result.samples**0.5
