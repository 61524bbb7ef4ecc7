"""Ladders of grids on one Brownian sheet, and the ways in which one can mislead."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, LadderSection
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.orders import has_limit, noise_order
from chfdm_cli.problem.problem import Problem
from chfdm_cli.runner.study import Study
from chfdm_cli.schemes.linear import decay_step
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.statistics.slopes import is_geometric
from chfdm_cli.studies.base import SchemeStudy, few_samples, method_identity

# With these, the finest error of the paper's linear case is understated by under a fifth.
_REFERENCE_RATIO = {"space": 4, "time": 16}
_MOST_HIDDEN = 0.25  # the reference's share of the finest level's weak error, or mean square one
_HOPELESS_FACTOR = 1024  # times the present reference
_STIFF = 100  # the least τλ² at which the linear case's local order is still near 3/8
_RESOLVED = 2  # the most at which that of conservative noise in space is still near 1/2
_FLOOR = 1.5  # an error this many times what the levels account for is not theirs alone


def final_states(sheet: Sheet, grids: Sequence[Grid], lanes: Integers) -> list[Floats]:
    """u(T) as (lane, nodes…) on each of `grids`, which advance together on the sheet."""
    steppers = [sheet.stepper(lanes, grid) for grid in grids]
    for level, normals in sheet.coupled(lanes, grids):
        steppers[level].advance(normals)
    return [np.moveaxis(stepper.state, -1, 0).copy() for stepper in steppers]


@dataclass(frozen=True)
class LadderStudy(SchemeStudy):
    """A study of convergence along one axis or both."""

    ladder_axes: tuple[Axis, ...]

    def __post_init__(self) -> None:
        if "space" in self.ladder_axes and self.config.problem.starts_at_random:
            raise InputError(
                f"a ladder in space has no meaning for u0 = {self.config.u0}, which is drawn "
                "afresh at every unknown and has no limit as n grows. Use --axis time, or a u0 "
                "without rand and randn."
            )

    @property
    @abstractmethod
    def section(self) -> LadderSection: ...

    @property
    def samples(self) -> int:
        return self.section.samples

    @property
    def grids(self) -> list[Grid]:
        return [grid for axis in self.ladder_axes for grid in self.ladder(axis)]

    @property
    def finest_grids(self) -> list[Grid]:
        return [self.ladder(axis)[-2] for axis in self.ladder_axes]

    def ladder(self, axis: Axis) -> list[Grid]:
        """The levels, then the reference. The other axis keeps the config's resolution."""
        grid, ladder = self.config.grid, self.section.ladder(axis)
        *levels, reference = (
            grid.with_n(size) if axis == "space" else replace(grid, m=size)
            for size in (*ladder.levels, ladder.reference)
        )
        return [*levels, replace(reference, method=self.config._reference_method(axis))]

    def identity(self) -> dict[str, Any]:
        ladders = {
            axis: [[grid.n, grid.m] for grid in self.ladder(axis)] for axis in self.ladder_axes
        }
        identity = super().identity() | {"ladders": ladders}
        shared = {axis: method_identity(method) for axis, method in self.other_methods().items()}
        return identity | ({"references": shared} if shared else {})

    def sample_warnings(self) -> list[str]:
        return few_samples(self.samples) if self.config.problem.is_random else []

    def notes(self) -> dict[str, list[str]]:
        notes = super().notes().get("notes", []) + [
            f"The {axis} reference uses {method.scheme.name}"
            + (f" with stabilisation {method.stabilisation:g}" if method.stabilisation else "")
            + f" and the {method.laplacian} Laplacian. Its own error is part of every "
            "error against it, but not of the differences between levels."
            for axis, method in self.other_methods().items()
        ]
        return {"notes": notes} if notes else {}

    def other_methods(self) -> dict[Axis, Method]:
        """Of the references that do not share their levels' method."""
        methods = {axis: self.config._reference_method(axis) for axis in self.ladder_axes}
        return {axis: one for axis, one in methods.items() if one != self.config.grid.method}

    def sample_sources(self) -> Mapping[str, list[Study]]:
        """An axis's rows are the same whether it runs alone or with the other."""
        prefixes = tuple(f"{axis}_" for axis in AXES)
        if all(name.startswith(prefixes) for name in self.axes):
            with suppress(InputError):  # the other axis may not suit the config
                return {
                    f"{axis}_": [
                        replace(self, ladder_axes=(axis,) if self.ladder_axes == AXES else AXES)
                    ]
                    for axis in self.ladder_axes
                }
        return {}


def chosen_axes(axis: str) -> tuple[Axis, ...]:
    if chosen := tuple(name for name in AXES if axis in (name, "both")):
        return chosen
    raise InputError(f"the axis {axis!r} is unknown. Use space, time or both.")


def resolutions(axis: Axis, grids: Sequence[Grid]) -> list[int]:
    return [getattr(grid, RESOLUTION_KEY[axis]) for grid in grids]


def fits_successive(levels: Sequence[int]) -> bool:
    """Differences between neighbours scale as errors do only if the ratio is always the same."""
    return len(levels) >= 3 and is_geometric(levels)


def ladder_warnings(
    problem: Problem, axis: Axis, grids: Sequence[Grid], of: Expression | None = None
) -> list[str]:
    """All that can be said against a ladder of strong errors, or of the weak ones of `of`."""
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
    needed = finest * _ratio_for(2 * order if of is None else order)
    if axis == "space":
        if not has_limit(problem, grids[-2], of):
            needed = 0  # no reference would do, and another warning says so
    elif of is not None and _keeps_variance(grids[-1]):
        needed = 0
    else:  # a step that resolves every mode of this n has order 1 again
        needed = min(needed, reference * _stiffness(problem, grids[-1]))
    least = _REFERENCE_RATIO[axis] * finest
    if needed <= least or order <= 0:
        return _too_close(axis, grids, max(needed, least), "")
    if of is None:
        hidden = 1 - math.sqrt(1 - (finest / reference) ** (2 * order))
    else:
        hidden = (finest / reference) ** order
    why = f" At order {_fraction(order)}, that hides about {hidden:.0%} of the finest one."
    return _too_close(axis, grids, needed, why)


def slow_order_warnings(
    problem: Problem, axis: Axis, grids: Sequence[Grid], order: float
) -> list[str]:
    """The same for a measured strong order, which the data or a user's scheme may have slowed."""
    if order <= 0 or reference_warnings(problem, axis, grids):
        return []
    # Errors that are not random add as they are, and not in squares.
    ratio = _ratio_for(order if problem.is_noiseless else 2 * order)
    why = f" The measured order is {order:.2g} at most."
    return _too_close(axis, grids, resolutions(axis, grids)[-2] * ratio, why)


def _ratio_for(order: float) -> float:
    """By how much to refine, for an error of this order to fall to the share that may be hidden."""
    return float(_MOST_HIDDEN ** (-1 / max(order, 0.01)))


def _too_close(axis: Axis, grids: Sequence[Grid], needed: float, why: str) -> list[str]:
    *_, finest, reference = resolutions(axis, grids)
    if (factor := math.ceil(needed / reference - 1e-9)) <= 1:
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
    the level before. If such steps fall at this order, the later ones bound its own error.
    """
    if grids[-1].method == grids[-2].method or len(grids) < 3 or order <= 0:
        return []
    *_, before, finest, _ = resolutions(axis, grids)
    own_error = last_step / ((finest / before) ** order - 1)
    if error <= _FLOOR * own_error:
        return []
    return [
        f"the finest {axis} level is {error:.2g} from the reference, but the differences between "
        f"levels put its own error at about {own_error:.2g} or less. The rest is the reference's "
        "bias, unless the two methods have different limits. Use a finer reference, or name the "
        "more accurate method in compare_with."
    ]


def _regime_warnings(
    problem: Problem, axis: Axis, finest: Grid, of: Expression | None
) -> list[str]:
    """A rough noise's orders come from its finest modes, whichever scheme takes the steps."""
    order, stiffness = noise_order(problem, finest, axis, of), _stiffness(problem, finest)
    usual = 2 if axis == "space" and of is not None else 1  # the order without those modes
    if not has_limit(problem, finest, of) or order > usual - 1e-3:
        return []
    if of is not None and _keeps_variance(finest):
        return []
    shown = _fraction(order)
    if axis == "time" and stiffness < _STIFF:
        return [
            f"the time ladder leaves the stiff regime: tau times the fastest mode's rate is "
            f"{stiffness:.3g} at m = {finest.m}, and order {shown} shows only while that is above "
            f"about {_STIFF}. The steps resolve every mode of n = {finest.n}, so another order, up "
            "to 1, is correct. Raise n, or lower m."
        ]
    if axis == "space" and stiffness > _RESOLVED:
        return [
            f"the step does not resolve the modes of n = {finest.n}: tau times the fastest one's "
            f"rate is {stiffness:.3g}. It smooths the noise, so the order in space climbs from "
            f"{shown} towards {usual}, which is correct. To see {shown}, use m of "
            f"{math.ceil(finest.m * stiffness / _RESOLVED):,} or more, or coarser levels."
        ]
    return []


def _stiffness(problem: Problem, grid: Grid) -> float:
    """τ times the rate at which the fastest mode relaxes."""
    return grid.tau * float(problem.relaxation_rates(grid).max())


def _keeps_variance(grid: Grid) -> bool:
    """Whether one step gives a mode that relaxes within it its whole variance, τ/2z."""
    z = 1e6
    noise_factor = decay_step(grid.method.scheme, z).noise_factor
    return math.isclose(2 * z * noise_factor**2, 1, rel_tol=1e-3)


def _fraction(order: float) -> Fraction:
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
