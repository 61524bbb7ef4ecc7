"""Plain words for the settings under which a measured order would mislead."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, Config
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.parser import parse_expression
from chfdm_cli.problem.assumptions import has_lipschitz_drift
from chfdm_cli.problem.drift import drift_slope, steepest_fall
from chfdm_cli.problem.grid import Grid
from chfdm_cli.statistics.slopes import fitted_order, is_geometric
from chfdm_cli.studies.base import config_grid

# With these, the linear case's finest error is understated by under a fifth.
_REFERENCE_RATIO = {"space": 4, "time": 16}
_STIFF = 100  # the least τλ² at which the linear case's local order is still near 3/8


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


def too_coarse(config: Config, axis: Axis, levels: Sequence[Grid], wanted: float) -> bool:
    """Whether a correct solver may show less than the `wanted` order on this ladder."""
    if not fits_successive(sizes := resolutions(axis, levels)):
        return False
    # The coarsest level smooths over this length, and u moves about this far in a cell or a step.
    coarsest = levels[0]
    length, rise = (
        (coarsest.h, coarsest.h) if axis == "space" else (coarsest.tau**0.25, coarsest.tau**0.375)
    )
    sigma_slope = np.nan_to_num(derivative(config.sigma.tree)(np.linspace(-16, 16, 8193)))
    if np.abs(sigma_slope).max() > 0.5 / rise or steepest_fall(config.problem) > 1 / length**2:
        return True
    slope = np.mean(drift_slope(config.problem, config.u0(config_grid(config).nodes[1:-1])))
    linear = LinearCase(
        max(0.0, float(np.nan_to_num(slope, posinf=0))), 1.0, parse_expression("0", "x")
    )
    gaps = [linear.rms_gap(*pair, config.strong_order.x) for pair in pairwise(levels)]
    return bool(fitted_order(sizes[:-1], np.array(gaps)) < wanted)
