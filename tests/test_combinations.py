"""Random combinations of features go through every experiment. Each works, or is refused by name.

CHFDM_COMBINATIONS=500 tries that many.
"""

import json
import os
import random
import re

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.registry import EXPERIMENTS
from chfdm_cli.report.tables import tables
from chfdm_cli.schemes import SCHEMES

LADDERS = {"space": {"n": [4, 8], "reference": 16}, "time": {"m": [2, 4], "reference": 8}}
BASE = {"n": 4, "m": 8, "T": 0.02, "sigma": "0.3 + 0.1*sin(u)", "u0": "sin(x)", "samples": 4}
BASE |= {"strong_order": LADDERS, "density": LADDERS | {"budget": 1e6}, "expect": {"budget": 1e6}}
BASE |= {"exit_time": {"particles": 4}}
# Each feature has its settings, and a pattern for the words by which a refusal may name it.
SHAPES = [
    ({}, None),
    ({"boundary": "periodic"}, "boundary|mass|walls"),
    ({"dimension": 2, "n": [4, 6], "length": [3, 2]}, "dimension|length|2-D"),
    ({"dimension": 2, "boundary": ["periodic", "dirichlet"]}, "dimension|boundary|2-D"),
    (
        {"dimension": 3, "n": [4, 2, 2], "boundary": ["dirichlet", "neumann", "periodic"]},
        "dimension|3-D",
    ),
]
NOISES = [
    ({}, "white"),
    ({"noise": "conservative"}, "conservative"),
    ({"noise": "coloured", "spectrum": "(1 + lambda)^-2"}, "coloured"),
]
STARTS = [
    ({}, None),
    ({"u0": "rand()"}, "u0"),
    ({"parameters": {"a": "randn()"}, "u0": "a*sin(x)"}, "parameter|u0"),
    ({"u0": None, "start": "state.npy"}, "start"),
    ({"u0": None, "start": "earlier.h5"}, "start"),
]
EXTRAS = [
    ({"equation": "allen-cahn"}, "allen-cahn|equation"),
    ({"laplacian": "spectral"}, "laplacian"),
    ({"source": "sin(x) - u"}, "source"),
    ({"wall_value": "0.2 + t"}, "wall_value"),
    ({"mobility": "1 + u^2/2"}, "mobility"),
    ({"interpretation": "stratonovich"}, "[Ss]tratonovich|interpretation"),
    ({"save": {"noise": True}}, "save.noise"),
    ({"observables": {"seen": "t*regions(u > 0)"}}, "regions| t "),
]


def calls(of):
    return [
        ("simulate", {}),
        ("strong_order", {"axis": "space"}),
        ("strong_order", {"axis": "time"}),
        ("weak_order", {"of": of}),
        ("density", {}),
        ("density", {"method": "kde"}),
        ("density", {"converge": True, "axis": "time"}),
        ("density", {"tolerance": 0.5}),
        ("expect", {"of": of, "tolerance": 0.5}),
        ("equilibrium", {"of": of}),
        ("exit_time", {"when": "integral(u^2) > 99"}),
        ("exit_time", {"when": "maximum(u) > 3", "method": "splitting"}),
        ("verify", {"only": "holder"}),
    ]


def test_every_experiment_is_called():
    assert {name for name, _ in calls(None)} == {experiment.name for experiment in EXPERIMENTS}


def write_starts(settings):
    """Both are for the same grid, and the result has taken half of the steps."""
    plain = {
        key: settings[key] for key in ("dimension", "n", "length", "boundary") if key in settings
    }
    earlier = chfdm.simulate(BASE | plain | {"T": 0.01, "m": 4}, output="first", progress=False)
    earlier.path.rename("earlier.h5")
    np.save("state.npy", np.full(earlier.config.grid.node_shape, 0.1))


@pytest.mark.parametrize("seed", range(int(os.environ.get("CHFDM_COMBINATIONS", 16))))
def test_a_combination_gives_a_result_or_a_refusal_by_name(seed):
    draw = random.Random(seed)
    features = [draw.choice(SHAPES), draw.choice(NOISES), draw.choice(STARTS)]
    features += draw.sample(EXTRAS, draw.randrange(4))
    features.append(({"scheme": draw.choice(list(SCHEMES))}, None))
    settings = BASE.copy()
    for changes, _ in features:
        settings |= changes
    names = "|".join(["scheme", *(pattern for _, pattern in features if pattern)])
    if "start" in settings:
        write_starts(settings)
    for name, options in calls("seen" if "observables" in settings else None):
        try:
            result = getattr(chfdm, name)(settings, progress=False, workers=1, **options)
        except chfdm.InputError as refusal:
            assert re.search(names, str(refusal)), (name, options, settings)
            continue
        json.dumps(result.summary, allow_nan=False)
        assert tables(chfdm.open_result(result.path)), (name, options, settings)
