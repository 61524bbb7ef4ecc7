"""The parts of the multilevel method, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from calibration.gaussian_field import Modes
from chfdm_cli.estimators.conditional.curves import Curves, InterpolationRule, conditional_cdfs
from chfdm_cli.estimators.multilevel.averaged_sigma import with_averaged_sigma
from chfdm_cli.estimators.multilevel.cell_means import MOST_POINTS, cell_volumes, sample_cells
from chfdm_cli.estimators.multilevel.control_variates import CONTROL_VARIATES
from chfdm_cli.estimators.multilevel.correction import Correction, rows_to_regress
from chfdm_cli.estimators.multilevel.series import amplitudes_of, modes_at, truncated, value_at
from chfdm_cli.expressions.jumps import jump_places
from chfdm_cli.problem.axis import Axis, Side
from chfdm_cli.problem.boundaries import BOUNDARIES as BOUNDARY_NAMED
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import to_modes
from chfdm_cli.studies.multilevel.allocation import next_rounds
from chfdm_cli.studies.multilevel.density import Density
from chfdm_cli.studies.multilevel.level import row_sizes, rows_for
from chfdm_cli.studies.multilevel.mean import Mean
from chfdm_cli.studies.multilevel.search import Search, in_memory
from tests.support import BOUNDARIES, member, small, z_limit


@pytest.mark.parametrize("n", [7, 8])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_series_has_the_equations_own_modes(boundary, n):
    grid = small(boundary=boundary, n=n, length=2).grid
    (axis,) = grid.axes
    count = axis.noisy_modes
    modes = Modes.of(boundary, 2, count)
    np.testing.assert_allclose(modes_at(grid, (0.37,)), modes(0.37), atol=1e-14)
    amplitudes = amplitudes_of(grid, modes(axis.unknown_points).T)
    np.testing.assert_allclose(amplitudes, np.eye(count), atol=1e-14)


def test_series_and_cells_are_right_on_axes_that_differ():
    along_x = Axis(8, Side(2.0, BOUNDARY_NAMED["dirichlet"]))
    along_y = Axis(5, Side(3.0, BOUNDARY_NAMED["neumann"]))
    grid = Grid((along_x, along_y), m=1, T=1.0)
    x, y = grid.mesh().values()
    u = np.sin(3 * np.pi * x / 2) * np.cos(2 * np.pi * y / 3)
    amplitudes = truncated(grid, to_modes(grid, u)) * np.sqrt(grid.cell_volume)
    exact = np.sin(3 * np.pi * 0.3 / 2) * np.cos(2 * np.pi * 1.1 / 3)
    assert value_at(grid, amplitudes, (0.3, 1.1)) == pytest.approx(exact, abs=1e-14)

    corner = small(dimension=2, sigma="(x < 0.7)*(y < 1.9)").sigma.tree
    cells = sample_cells(corner, grid, np.zeros((1, *grid.node_shape)), np.zeros(1), MOST_POINTS)
    assert np.sum(cells.means() * cell_volumes(grid)) == pytest.approx(0.7 * 1.9, abs=1e-3)


@pytest.mark.parametrize(
    ("sigma", "places"),
    [
        ("where(t < 0.1, u, 2)", [0.1]),
        ("abs(t - 0.1) < 1e-9", [0.1 - 1e-9, 0.1, 0.1 + 1e-9]),
        ("sign(sin(30*t))", [np.pi / 30, np.pi / 15]),
        ("(t < x) + (u > 0) + t^2", []),
    ],
)
def test_jumps_are_found(sigma, places):
    assert jump_places(small(sigma=sigma).sigma.tree, "t", 0.25) == pytest.approx(places, abs=1e-14)


@pytest.mark.parametrize(("noise", "power"), [("white", 2), ("coloured", 1)])
def test_an_averaged_sigma_keeps_its_integral(noise, power):
    config = member(
        sigma="where(0.4 < x < 0.41, 3, 1 + (x > 2.2))", noise=noise, boundary="neumann"
    )
    (axis,) = config.grid.axes
    sigma = with_averaged_sigma(config.problem, config.grid).sigma(0.0, x=axis.nodes)
    exact = 2.19 + 0.01 * 3**power + (np.pi - 2.2) * 2**power
    assert axis.h * np.sum(sigma**power) == pytest.approx(exact, rel=1e-11)


def test_a_curved_g_has_its_exact_law_on_few_chords():
    z, edges = np.linspace(-5, 5, 11), np.exp(np.linspace(-1, 1, 101))
    rule = InterpolationRule(stencil=10, check_stencil=9, chords=8)
    (cdf,) = conditional_cdfs(Curves(np.array([11]), z, np.exp(z / 4)), edges, rule)
    # Straight chords would be off by 2e-4.
    np.testing.assert_allclose(cdf, norm.cdf(4 * np.log(edges)), atol=3e-6)


def first_levels(quantity):
    return Search(quantity, in_memory).run(pilot_only=True).design


def test_antithetic_paths_and_the_coupling_cancel_all_linear_noise():
    config = small(f=0, sigma=1, expect__of="at(1)", expect__tolerance=1)
    design = first_levels(Mean(config))
    for level in (0, 1):
        assert design.estimator.correction(in_memory(design.level(level, 40)), 0).deviation < 1e-12


def test_control_variates_have_mean_zero():
    design = first_levels(Density(small(density__tolerance=1)))
    sizes = row_sizes(rows_for(20_000))
    sums = in_memory(design.level(0, len(sizes)))["sums"]
    variates = Correction.of(sums[:, design.estimator.columns["checks"] :], sizes, 0)
    assert np.all(np.abs(variates.mean) <= z_limit(len(variates.mean)) * variates.error + 1e-15)


def test_no_long_round_is_planned_before_the_control_variates_count():
    quantity = Density(small(density__tolerance=1e-4))
    search, fewest = Search(quantity, in_memory), rows_to_regress(CONTROL_VARIATES)
    design = first_levels(quantity)
    levels = design.hierarchy.rates.fewest_levels
    one_row_short = search.state_for(design, (fewest - 1,) * levels)
    plan = next_rounds(one_row_short, 1e-4)[-1]
    assert plan == (fewest,) * levels
    assert search.state_for(design, plan).error < one_row_short.error / 2
