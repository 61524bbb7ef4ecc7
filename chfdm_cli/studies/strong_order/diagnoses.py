"""Plain words for the settings under which a measured order would mislead."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, Config
from chfdm_cli.problem.assumptions import has_lipschitz_drift
from chfdm_cli.problem.grid import Grid
from chfdm_cli.statistics.slopes import fitted_order, is_geometric
from chfdm_cli.studies.scales import linear_model, scales

# With these, the linear case's finest error is understated by under a fifth.
_REFERENCE_RATIO = {"space": 4, "time": 16}
_STIFF = 100  # the least τλ² at which the linear case's local order is still near 3/8
_SENSITIVE = 3  # past this amplification, rare paths part ways and slow the order
_STALLED = 0.4  # of the expected order; coarse levels slow an order, but not so far


def resolutions(axis: Axis, grids: Sequence[Grid]) -> list[int]:
    return [getattr(grid, RESOLUTION_KEY[axis]) for grid in grids]


def fits_successive(levels: Sequence[int]) -> bool:
    """Differences between neighbours scale as errors do only if the ratio is always the same."""
    return len(levels) >= 3 and is_geometric(levels)


def setting_warnings(config: Config) -> list[str]:
    warnings = []
    if config.strong_order.zeta >= 2 and not has_lipschitz_drift(config.problem):
        warnings.append(
            f"zeta = {config.strong_order.zeta:g} is not covered by the theorem, which needs "
            "zeta < 2 unless f is Lipschitz. The measured orders have no prediction behind them."
        )
    if config.sigma.tree.is_number and config.sigma.tree.value == 0:
        warnings.append(
            "sigma = 0, so there is no noise and no sampling error. "
            "Expect the deterministic orders, 2 in space and 1 in time, or errors at round-off."
        )
    return warnings


def ladder_warnings(axis: Axis, grids: Sequence[Grid]) -> list[str]:
    *levels, reference = resolutions(axis, grids)
    warnings = []
    if reference < _REFERENCE_RATIO[axis] * levels[-1]:
        enough = reference * math.ceil(_REFERENCE_RATIO[axis] * levels[-1] / reference)
        warnings.append(
            f"the {axis} reference {reference} is too close to the finest level {levels[-1]}, so "
            "errors against it are too small and fall too fast. "
            f"Use a reference of {enough} or more."
        )
    if len(levels) < 4:
        warnings.append(
            f"the {axis} ladder has too few levels ({len(levels)}) to show whether its slope is "
            "steady. Use four or more."
        )
    if len(levels) > 1 and not fits_successive(levels):
        reason = "has only two levels" if len(levels) == 2 else "is not geometric"
        warnings.append(
            f"the {axis} ladder {reason}, so its order is fitted to the errors against the "
            "reference, which makes it somewhat too steep. For an unbiased one, "
            "use levels in a constant ratio."
        )
    finest = grids[-2]
    stiffness = finest.tau * float(finest.eigenvalues[-1]) ** 2
    if axis == "time" and stiffness < _STIFF:
        warnings.append(
            f"the time ladder leaves the stiff regime: tau*lambda_max^2 = {stiffness:.3g} at m = "
            f"{finest.m}, and order 3/8 shows only while that is above about {_STIFF}. The steps "
            f"resolve every mode of n = {finest.n}, so another order, up to 1, is correct. "
            "Raise n, or lower m."
        )
    return warnings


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
        finer = replace(grid, n=2 * grid.n) if axis == "space" else replace(grid, m=2 * grid.m)
        from_sigma = min(own.sigma_variation, own.sigma_slope * _blur(axis, grid)[1])
        gap = own.amplification * math.hypot(linear.rms_gap(grid, finer, x) / spread, from_sigma)
        gaps.append(gap if own.amplification == 1 else gap / math.hypot(1, gap / math.sqrt(2)))
    return float(fitted_order(resolutions(axis, fitted), np.array(gaps)))


def _blur(axis: Axis, grid: Grid) -> tuple[float, float]:
    """The length that a level smooths over, and how far u/σ moves in its cell or its step."""
    if axis == "space":
        return grid.h, grid.h / 2
    return grid.tau**0.25, grid.tau**0.375 / 2
