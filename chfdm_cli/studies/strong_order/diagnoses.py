"""The settings under which a measured strong order would mislead.

The thresholds here are rules of thumb. They decide only whether a low order gets an explanation,
and whether `verify` may fail a claim on it.
"""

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
from chfdm_cli.problem.refusals import PLAIN_TERMS, terms_beyond
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.ladder_warnings import resolutions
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
    sizes = scales(config.problem, config.T)
    if sizes.amplification > _SENSITIVE:
        return True
    expected = _expected_order(config, axis, levels)
    if measured is not None and expected > 0.6 * wanted and measured < _STALLED * expected:
        return False  # the ladder is fair, and the order far lower than any coarseness explains
    length, change_of_u = _unresolved(axis, levels[0])
    sigma_is_unresolved = sizes.sigma_slope * change_of_u > 0.5
    # Each is a squared wavenumber: of the unstable modes, of those that f′ varies on, and of u₀.
    finest_feature = max(sizes.fall, sizes.slope_std / 4, sizes.wavenumber**2 / 4)
    return expected < wanted or sigma_is_unresolved or finest_feature * length**2 > 1


def _misses_interfaces(problem: Problem, axis: Axis, coarsest: Grid) -> bool:
    """Whether a cell is wider than an interface, or a step longer than one takes to form.

    Where f′ = −fall, an interface has the width √(κ/fall), and a mode grows at the rate
    B(fall + κA). A source, or a mobility in u, changes both, and then nothing is claimed.
    """
    if terms_beyond(problem, {*PLAIN_TERMS, "wall_value"}):
        return False
    fall = fall_among(problem, excursion(problem, coarsest).points)
    if axis == "space":
        return fall * max(along.h for along in coarsest.axes) ** 2 > problem.kappa
    growth_rates = -problem.relaxation_rates(coarsest, slope=-fall)
    return bool(coarsest.tau * growth_rates.max() > 0.25)


def _expected_order(config: Config, axis: Axis, levels: Sequence[Grid]) -> float:
    """Roughly, the order of a correct solver's random differences between these levels.

    They are a linear equation's, plus those from σ varying within a cell or a step. An unstable
    equation magnifies them, until the levels are as far apart as independent samples. All are in
    standard deviations of u, and independent samples are √2 apart.
    """
    sizes, x = scales(config.problem, config.T), config.strong_order.x
    linear = linear_model(config.problem, max(sizes.slope, 0))
    _, std = linear.law(levels[-1], config.T, x)
    if not std:  # x is on the boundary
        return math.inf
    fitted, differences = levels[: max(2, len(levels) - 1)], []
    for grid in fitted:
        finer = grid.with_n(2 * grid.n) if axis == "space" else replace(grid, m=2 * grid.m)
        _, change_of_u = _unresolved(axis, grid)
        from_sigma = min(sizes.sigma_variation, sizes.sigma_slope * change_of_u)
        difference = math.hypot(linear.rms_gap(grid, finer, x) / std, from_sigma)
        if sizes.amplification != 1:
            difference *= sizes.amplification
            difference /= math.hypot(1, difference / math.sqrt(2))
        differences.append(difference)
    return float(fitted_order(resolutions(axis, fitted), np.array(differences)))


def _unresolved(axis: Axis, grid: Grid) -> tuple[float, float]:
    """The length that a level smooths over, and how far u/σ moves in its cell or its step.

    The paper's equation smooths over t^(1/4). Its u has the Hölder exponents 1 in x and 3/8 in t.
    """
    if axis == "space":
        (line,) = grid.axes
        return line.h, line.h / 2
    return grid.tau**0.25, grid.tau**0.375 / 2
