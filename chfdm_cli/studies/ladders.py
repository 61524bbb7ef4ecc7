"""Ladders of grids on one Brownian sheet."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, LadderSection
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.schemes import LAPLACIANS, Method
from chfdm_cli.runner.study import Study
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.statistics.slopes import is_geometric
from chfdm_cli.studies.base import SchemeStudy, method_identity

# With these, the linear case's finest error is understated by under a fifth.
_REFERENCE_RATIO = {"space": 4, "time": 16}


def final_states(sheet: Sheet, grids: Sequence[Grid], lanes: Integers) -> list[Floats]:
    """u(T) as (lane, own points…) on each of `grids`, which advance together on the sheet."""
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

    def ladder(self, axis: Axis) -> list[Grid]:
        """The levels, then the reference. The other axis keeps the config's resolution."""
        grid, ladder = self.config.grid, self.section.ladder(axis)
        *levels, reference = (
            replace(grid, n=size) if axis == "space" else replace(grid, m=size)
            for size in (*ladder.levels, ladder.reference)
        )
        return [*levels, replace(reference, method=self.config._reference_method(axis))]

    def identity(self) -> dict[str, Any]:
        ladders = {
            axis: [[grid.n, grid.m] for grid in self.ladder(axis)] for axis in self.ladder_axes
        }
        identity = super().identity() | {"ladders": ladders}
        shared = {axis: method_identity(method) for axis, method in self._other_methods().items()}
        return identity | ({"references": shared} if shared else {})

    def notes(self) -> dict[str, list[str]]:
        notes = super().notes().get("notes", []) + [
            f"The {axis} reference uses {method.scheme.name}"
            + f" with stabilisation {method.stabilisation:g}" * bool(method.stabilisation)
            + f" and the {LAPLACIANS[method.spectral]} Laplacian."
            for axis, method in self._other_methods().items()
        ]
        return {"notes": notes} if notes else {}

    def _other_methods(self) -> dict[Axis, Method]:
        methods = {axis: self.config._reference_method(axis) for axis in self.ladder_axes}
        return {axis: one for axis, one in methods.items() if one != self.config.grid.method}

    def relatives(self) -> Mapping[str, list[Study]]:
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


def shape_warnings(axis: Axis, grids: Sequence[Grid]) -> list[str]:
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
    return warnings
