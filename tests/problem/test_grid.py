"""Grids whose axes differ in their cells, their length and their boundary."""

from functools import reduce

import numpy as np
import pytest

from chfdm_cli.problem.axis import Axis, Side
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from tests.dense import Dense

SIDES = [(5, 2.0, "dirichlet"), (6, 0.7, "periodic"), (3, 1.5, "neumann")]


def box(sides):
    return Grid(tuple(Axis(n, Side(length, BOUNDARIES[name])) for n, length, name in sides), 1, 1.0)


@pytest.mark.parametrize("sides", [SIDES[:2], SIDES[1:], SIDES])
def test_the_laplacian_is_the_sum_over_the_axes(sides):
    grid, lines = box(sides), [Dense(n, 1, 1.0, length=L, boundary=name) for n, L, name in sides]
    dense = sum(
        reduce(np.kron, [line.A if line is along else line.eye for line in lines])
        for along in lines
    )
    u = np.random.default_rng(0).standard_normal(grid.shape)
    by_modes = from_modes(grid, grid.eigenvalues * to_modes(grid, u))
    for found in (grid.laplacian(u), by_modes):
        np.testing.assert_allclose(found.ravel(), dense @ u.ravel(), rtol=0, atol=1e-11)


def test_another_n_keeps_the_proportion_of_the_axes():
    assert box(SIDES).with_n(15).cell_shape == (15, 18, 9)
