"""Ladders of grids on one Brownian sheet."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, Axis, Config, LadderSection
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Study
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.studies.base import SchemeStudy, config_grid


def final_states(config: Config, grids: Sequence[Grid], lanes: Integers) -> list[Floats]:
    """u(T) as (lane, node) on each of `grids`, which advance together on the last one's sheet."""
    steppers = [Stepper(config.problem, grid, lanes) for grid in grids]
    for level, normals in Sheet(config.seed, grids[-1]).coupled(lanes, grids):
        steppers[level].advance(normals)
    return [stepper.state.T.copy() for stepper in steppers]


@dataclass(frozen=True)
class LadderStudy(SchemeStudy):
    """A study of convergence along one axis or both."""

    ladder_axes: tuple[Axis, ...]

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
        grid, ladder = config_grid(self.config), self.section.ladder(axis)
        sizes = (*ladder.levels, ladder.reference)
        return [
            replace(grid, n=size) if axis == "space" else replace(grid, m=size) for size in sizes
        ]

    def identity(self) -> dict[str, Any]:
        ladders = {
            axis: [[grid.n, grid.m] for grid in self.ladder(axis)] for axis in self.ladder_axes
        }
        return super().identity() | {"x": self.section.x, "ladders": ladders}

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
