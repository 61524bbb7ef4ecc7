"""Plain words for the settings under which a measured order would mislead."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.problem.assumptions import has_lipschitz_drift
from chfdm_cli.problem.drift import fall_among
from chfdm_cli.problem.excursion import excursion
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import rough_data
from chfdm_cli.problem.problem import Problem
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.ladders import resolutions
from chfdm_cli.studies.scales import linear_model, scales

_SENSITIVE = 3  # past this amplification, rare paths part ways and slow the order
_STALLED = 0.4  # of the expected order; coarse levels slow an order, but not so far


def setting_warnings(config: Config) -> list[str]:
    problem, warnings = config.problem, []
    if config.strong_order.zeta >= 2 and problem.is_papers and not has_lipschitz_drift(problem):
        warnings.append(
            f"zeta = {config.strong_order.zeta:g} is not covered by the theorem, which needs "
            "zeta < 2 unless f is Lipschitz. The measured orders have no prediction behind them."
        )
    if problem.is_noiseless and not problem.starts_at_random:
        warnings.append(
            "sigma = 0, so there is no noise and no sampling error. Expect the deterministic "
            "orders, such as 2 in space and 1 in time, or errors at round-off."
        )
    return warnings


def theory_notes(problem: Problem, axis: Axis, grid: Grid) -> list[str]:
    if why := rough_data(problem, grid, axis):
        return [f"No order in {axis} is given as the theory, since {why}."]
    return []


def too_coarse(
    config: Config,
    axis: Axis,
    levels: Sequence[Grid],
    wanted: float,
    measured: float | None = None,
) -> bool:
    """Whether a correct solver may show less than the `wanted` order on this ladder.

    Given the `measured` order, whether it may show as little as that.
    """
    if len(levels) < 2:
        return False
    if not config.problem.is_papers:
        return _misses_interfaces(config.problem, axis, levels[0])
    own, (length, rise) = scales(config.problem, config.T), _blur(axis, levels[0])
    if own.amplification > _SENSITIVE:
        return True
    expected = _expected_order(config, axis, levels)
    if measured is not None and expected > 0.6 * wanted and measured < _STALLED * expected:
        return False
    return (
        expected < wanted
        or own.sigma_slope * rise > 0.5
        or max(own.fall, own.slope_spread / 4, own.wavenumber**2 / 4) * length**2 > 1
    )


def _misses_interfaces(problem: Problem, axis: Axis, coarsest: Grid) -> bool:
    """Whether a cell is wider than an interface, or a step longer than one takes to form."""
    fall = fall_among(problem, excursion(problem, coarsest).points)
    if axis == "space":
        return fall * coarsest.h**2 > problem.kappa
    growth = problem.mobilities(coarsest) * (problem.kappa * coarsest.eigenvalues + fall)
    return bool(coarsest.tau * growth.max() > 0.25)


def _expected_order(config: Config, axis: Axis, levels: Sequence[Grid]) -> float:
    """Roughly, the order of a correct solver's random differences between these levels.

    They are a linear equation's, plus those from σ varying within a cell or a step. An unstable
    equation magnifies them, until the levels are as far apart as independent samples.
    """
    own, x = scales(config.problem, config.T), config.strong_order.x
    linear = linear_model(config.problem, max(own.slope, 0))
    spread = linear.law(levels[-1], config.T, x)[1]
    if not spread:  # x is on the boundary
        return math.inf
    fitted, gaps = levels[: max(2, len(levels) - 1)], []
    for grid in fitted:
        finer = grid.with_n(2 * grid.n) if axis == "space" else replace(grid, m=2 * grid.m)
        from_sigma = min(own.sigma_variation, own.sigma_slope * _blur(axis, grid)[1])
        gap = own.amplification * math.hypot(linear.rms_gap(grid, finer, x) / spread, from_sigma)
        gaps.append(gap if own.amplification == 1 else gap / math.hypot(1, gap / math.sqrt(2)))
    return float(fitted_order(resolutions(axis, fitted), np.array(gaps)))


def _blur(axis: Axis, grid: Grid) -> tuple[float, float]:
    """The length that a level smooths over, and how far u/σ moves in its cell or its step."""
    if axis == "space":
        return grid.h, grid.h / 2
    return grid.tau**0.25, grid.tau**0.375 / 2
