"""Default ladders and early refusals on boxes, and the orders that walls and Stratonovich allow."""

import tracemalloc

import numpy as np
import pytest

from chfdm_cli.problem.orders import expected_orders, rough_data
from tests.support import example, member, refusal, write_config


@pytest.mark.parametrize(
    ("n", "levels", "reference"),
    [
        ([128, 64], (4, 8, 16, 32), 128),
        ([48, 32], (12, 24, 48, 96), 384),
        ([64, 64, 64], (2, 4, 8, 16), 64),
        ([64, 32, 32], (4, 8, 16, 32), 128),
        ([1001, 64], (4, 8, 16, 32), 128),  # no ladder fits, and a study would say so
    ],
)
def test_the_default_ladder_keeps_the_proportion(n, levels, reference):
    ladder = example(dimension=len(n), n=n).strong_order.space
    assert (ladder.levels, ladder.reference) == (levels, reference)


@pytest.mark.parametrize("command", ["simulate", "density", "density --converge", "strong-order"])
@pytest.mark.parametrize("options", [[], ["--dry-run"]])
def test_a_refusal_makes_no_array_of_the_grids_size(command, options):
    config = write_config(dimension=3, n=2048, noise="conservative", laplacian="spectral")
    assert "B of memory" in refusal(*command.split(), config, *options)


def test_a_slice_of_a_box_takes_no_copy_of_it():
    grid = member(dimension=3, n=64, boundary="periodic").grid
    u, nodes = np.random.default_rng(0).normal(size=grid.node_shape), grid.axes[0].nodes
    tracemalloc.start()
    plane = grid.interpolate(u, nodes, nodes, nodes[[40]])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert plane == pytest.approx(u[..., 40:41]) and peak < u.nbytes / 2


def test_data_that_disagree_with_the_walls_values_are_rough():
    def why(u0):
        config = member(
            equation="allen-cahn", scheme="crank-nicolson", sigma=0, wall_value=1, u0=u0
        )
        return rough_data(config.problem, config.grid, "space")

    assert "breaks the boundary condition" in why("sin(x)") and why("1 + sin(x)") is None


@pytest.mark.parametrize(("decay", "order"), [(0.8, None), (2, 2)])
def test_stratonovichs_correction_needs_a_smoother_noise_for_order_2(decay, order):
    config = member(noise="coloured", spectrum=f"lambda^-{decay}", interpretation="stratonovich")
    assert expected_orders(config.problem, config.grid).space == order
