"""The ways in which a ladder of grids can mislead, each with its remedy.

A ladder's `grids` are its levels, from coarse to fine, and then its reference. With an observable
`of`, the errors are weak ones of its mean. Otherwise they are strong.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.cell_counts import cells_text
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import has_limit, noise_order
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.linear import decay_step
from chfdm_cli.statistics.slopes import is_geometric

# With these, the finest error of the paper's linear case is understated by under a fifth.
_REFERENCE_RATIO = {"space": 4, "time": 16}
_MOST_HIDDEN = 0.25  # the reference's share of the finest level's weak error, or mean square one
_HOPELESS_FACTOR = 1024  # times the present reference
_STIFF = 100  # the least τλ² at which the linear case's local order is still near 3/8
_RESOLVED = 2  # the most at which that of conservative noise in space is still near 1/2
_FLOOR = 1.5  # an error this many times what the levels account for is not theirs alone


def resolutions(axis: Axis, grids: Sequence[Grid]) -> list[int]:
    """Each grid's n, or each one's m."""
    return [getattr(grid, RESOLUTION_KEY[axis]) for grid in grids]


def fits_successive(levels: Sequence[int]) -> bool:
    """Differences between neighbours scale as errors do only if the ratio is always the same."""
    return len(levels) >= 3 and is_geometric(levels)


def ladder_warnings(
    problem: Problem, axis: Axis, grids: Sequence[Grid], of: Expression | None = None
) -> list[str]:
    """All that can be said against a ladder before it is run."""
    return (
        reference_warnings(problem, axis, grids, of)
        + _shape_warnings(axis, grids)
        + _regime_warnings(problem, axis, grids[-2], of)
    )


def reference_warnings(
    problem: Problem, axis: Axis, grids: Sequence[Grid], of: Expression | None = None
) -> list[str]:
    """Whether the reference is fine enough for the order that the noise allows.

    At the weak order q, a reference r times finer keeps r^−q of the finest level's weak error. It
    keeps the same share of its mean square error, since q is twice the strong order.
    """
    *_, finest, reference = resolutions(axis, grids)
    order = noise_order(problem, grids[-2], axis, of)
    weak_order = 2 * order if of is None else order
    needed = finest * _refinement_for(weak_order)
    if axis == "space":
        if not has_limit(problem, grids[-2], of):
            needed = 0  # no reference would do, and another warning says so
    elif of is not None and _keeps_variance(problem, grids[-1]):
        needed = 0
    else:  # a step that resolves every mode of this n has order 1 again
        needed = min(needed, reference * _stiffness(problem, grids[-1]))
    least = _REFERENCE_RATIO[axis] * finest
    if needed <= least or order <= 0:
        return _too_close(axis, grids, max(needed, least), why="")
    hidden = (finest / reference) ** weak_order
    if of is None:  # from a share of the mean square to a share of its root
        hidden = 1 - math.sqrt(1 - hidden)
    why = f" At order {_fraction(order)}, that hides about {hidden:.0%} of the finest one."
    return _too_close(axis, grids, needed, why)


def slow_order_warnings(
    problem: Problem, axis: Axis, grids: Sequence[Grid], order: float
) -> list[str]:
    """The same for a measured strong order, which the data or a user's scheme may have slowed."""
    if order <= 0 or reference_warnings(problem, axis, grids):
        return []
    # Errors that are not random add as they are, and not in squares.
    ratio = _refinement_for(order if problem.is_noiseless else 2 * order)
    why = f" The measured order is {order:.2g} at most."
    return _too_close(axis, grids, resolutions(axis, grids)[-2] * ratio, why)


def _refinement_for(order: float) -> float:
    """By how much to refine, for an error of this order to fall to the share that may be hidden."""
    return float(_MOST_HIDDEN ** (-1 / max(order, 0.01)))


def _too_close(axis: Axis, grids: Sequence[Grid], needed: float, why: str) -> list[str]:
    """The warning, if the reference's resolution is under the one that is `needed`."""
    *_, finest, reference = resolutions(axis, grids)
    factor = math.ceil(needed / reference - 1e-9)  # a multiple is still divided by every level
    if factor <= 1:
        return []
    advice = f"Use a reference of {factor * reference} or more."
    if factor > _HOPELESS_FACTOR:
        advice = "No affordable reference is fine enough, so read the differences between levels."
    return [
        f"the {axis} reference {reference} is too close to the finest level {finest}, so errors "
        f"against it are too small and fall too fast.{why} {advice}"
    ]


def floor_warnings(
    axis: Axis, grids: Sequence[Grid], error: float, last_step: float, order: float
) -> list[str]:
    """Whether a reference of another method adds its own error to a distance between solutions.

    `error` is the finest level's distance from the reference, and `last_step` its distance from
    the level before. If such distances fall by rᵖ a level, all the later ones sum to
    last_step/(rᵖ − 1), which bounds the finest level's distance from its limit.
    """
    if grids[-1].method == grids[-2].method or len(grids) < 3 or order <= 0:
        return []
    *_, before, finest, _ = resolutions(axis, grids)
    from_limit = last_step / ((finest / before) ** order - 1)
    if error <= _FLOOR * from_limit:
        return []
    return [
        f"the finest {axis} level is {error:.2g} from the reference, but the differences between "
        f"levels put its own error at about {from_limit:.2g} or less. The rest is the reference's "
        "bias, unless the two methods have different limits. Use a finer reference, or name the "
        "more accurate method in compare_with."
    ]


def _regime_warnings(
    problem: Problem, axis: Axis, finest: Grid, of: Expression | None
) -> list[str]:
    """Whether the ladder can show a rough noise's fractional order.

    That order comes from the finest modes, whichever scheme takes the steps. In time it needs modes
    that relax within a step, and in space a step that resolves them all.
    """
    order, stiffness = noise_order(problem, finest, axis, of), _stiffness(problem, finest)
    usual = 2 if axis == "space" and of is not None else 1  # the order without those modes
    if not has_limit(problem, finest, of) or order > usual - 1e-3:
        return []
    if of is not None and _keeps_variance(problem, finest):
        return []
    shown, cells = _fraction(order), cells_text(finest.cell_shape)
    if axis == "time" and stiffness < _STIFF:
        return [
            f"the time ladder leaves the stiff regime: tau times the fastest mode's rate is "
            f"{stiffness:.3g} at m = {finest.m}, and order {shown} shows only while that is above "
            f"about {_STIFF}. The steps resolve every mode of n = {cells}, so another order, up "
            "to 1, is correct. Raise n, or lower m."
        ]
    if axis == "space" and stiffness > _RESOLVED:
        return [
            f"the step does not resolve the modes of n = {cells}: tau times the fastest one's "
            f"rate is {stiffness:.3g}. It smooths the noise, so the order in space climbs from "
            f"{shown} towards {usual}, which is correct. To see {shown}, use m of "
            f"{math.ceil(finest.m * stiffness / _RESOLVED):,} or more, or coarser levels."
        ]
    return []


def _stiffness(problem: Problem, grid: Grid) -> float:
    """τ times the rate at which the fastest mode relaxes."""
    return grid.tau * float(problem.relaxation_rates(grid).max())


def _keeps_variance(problem: Problem, grid: Grid) -> bool:
    """Whether one step gives a mode that relaxes within it its whole variance, τ/2z.

    The exponential schemes do. The finest modes then add nothing to a weak error. With a mobility
    in u they do not, since they damp the kick at the largest mobility, and not at the local one.
    """
    if problem.mobility_in_u is not None:
        return False
    z = 1e6  # τ times the mode's rate
    noise_factor = decay_step(grid.method.scheme, z).noise_factor
    return math.isclose(2 * z * noise_factor**2, 1, rel_tol=1e-3)


def _fraction(order: float) -> Fraction:
    """3/8 for 0.375. A tiny order gets a larger denominator, so that it is not shown as 0."""
    return Fraction(order).limit_denominator(16) or Fraction(order).limit_denominator(1000)


def _shape_warnings(axis: Axis, grids: Sequence[Grid]) -> list[str]:
    levels, warnings = resolutions(axis, grids[:-1]), []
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
    return warnings
