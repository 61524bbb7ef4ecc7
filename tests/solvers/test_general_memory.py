"""The general engine's forecast of its memory, against what its steps allocate."""

import math
import tracemalloc

import numpy as np
import pytest

from chfdm_cli.solvers.general.memory import arrays_held
from chfdm_cli.solvers.noise import Sheet
from tests.support import member

IN_SPACE = "(u + x + y + z)/1000"
CASES = {
    "white": {},
    "coloured": {"noise": "coloured"},
    "conservative": {"noise": "conservative"},
    "conservative, in space": {"noise": "conservative", "sigma": IN_SPACE, "laplacian": "spectral"},
    "source": {"source": IN_SPACE},
    "stratonovich": {"interpretation": "stratonovich", "noise": "coloured", "sigma": "u/9"},
    "wall values": {"boundary": "dirichlet", "wall_value": "t*x"},
    "mobility": {"mobility": "1 - 0.8*u^2"},
    "bluestein's transform": {"n": [67, 28, 28]},
}
CASES["all"] = {
    **CASES["conservative, in space"],
    **CASES["source"],
    **CASES["wall values"],
    **CASES["mobility"],
}


def measured_and_forecast(**settings):
    """In arrays of the state's size. NumPy reuses a formula's temporaries only from 256 kB."""
    box = {"dimension": 3, "n": 36, "length": 36, "boundary": "periodic", "m": 4, "T": 0.04}
    config = member(**box | {"sigma": 0.05, "u0": "randn()/9"} | settings)
    problem, grid = config.problem, config.grid
    sheet, lanes = Sheet(problem, 0, grid), np.arange(1)
    sheet.stepper(lanes).advance(next(sheet.chunks(lanes, 1)))  # compiles
    tracemalloc.start()
    try:
        stepper, normals = sheet.stepper(lanes), next(sheet.chunks(lanes, 1))
        for _ in range(grid.m):
            stepper.advance(normals)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return peak / (8 * math.prod(grid.cell_shape)), arrays_held(problem, grid)


@pytest.mark.parametrize("scheme", ["exponential", "exponential-2"])
@pytest.mark.parametrize("case", CASES)
def test_the_forecast_is_enough_and_not_far_more(case, scheme):
    measured, forecast = measured_and_forecast(scheme=scheme, **CASES[case])
    assert measured <= forecast <= 1.6 * measured


@pytest.mark.parametrize("noise", ["white", "coloured", "conservative"])
def test_a_semi_implicit_step_holds_about_a_dozen_arrays_at_most(noise):
    measured, forecast = measured_and_forecast(scheme="semi-implicit", noise=noise)
    assert measured < min(13, forecast)
