"""What the studies of convergence share.

A *ladder* refines the grid along one axis, space or time. Its *levels* are compared with a finer
*reference*. All are driven by one Brownian sheet, so that their differences are errors of the
discretisation, and not of sampling. In space, n counts the cells along x, and the other axes keep
their proportion.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chfdm_cli import limits
from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, Axis, LadderSection
from chfdm_cli.errors import InputError
from chfdm_cli.problem.cell_counts import cells_text, factor_for_proportion, keeps_proportion
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.runner.study import Study
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.studies.base import SchemeStudy, few_samples
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.identity import method_identity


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

    takes_a_start_for_each_sample = True

    def __post_init__(self) -> None:
        if "space" in self.ladder_axes and self.config.problem.is_drawn_at_each_node:
            raise InputError(
                f"a ladder in space has no meaning for u0 = {self.config.u0}, which is drawn "
                "afresh at every unknown and has no limit as n grows. Use --axis time, or a u0 "
                "whose rand and randn are in `parameters`."
            )
        if "space" in self.ladder_axes:
            self._refuse_other_proportions()

    def _refuse_other_proportions(self) -> None:
        counts, ladder = self.config.grid.cell_shape, self.section.space
        misfits = [n for n in ladder.levels if not keeps_proportion(counts, n)]
        if not misfits:
            return  # the reference is a multiple of the levels, so it fits too
        would_be = " × ".join(f"{count * misfits[0] / counts[0]:.6g}" for count in counts)
        factor = factor_for_proportion(counts, ladder.levels)
        levels, reference = [factor * n for n in ladder.levels], factor * ladder.reference
        fix = "an n whose counts are in a simple ratio, such as 2 to 1"
        if reference * max(counts) <= limits.CELLS[len(counts)] * counts[0]:
            fix = f"`space: {{n: {levels}, reference: {reference}}}`, or {fix}"
        raise InputError(
            f"a ladder's n counts the cells along x, and the other axes keep the proportion of "
            f"n = {cells_text(counts)}. So the level {misfits[0]} would have {would_be} cells, but "
            f"each axis needs a whole number, 2 or more. Use {fix}."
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
        sizes = (*ladder.levels, ladder.reference)
        if axis == "space":
            grids = [grid.with_n(n) for n in sizes]
        else:
            grids = [replace(grid, m=m) for m in sizes]
        grids[-1] = replace(grids[-1], method=self.config._reference_method(axis))
        return grids

    def working_bytes(self) -> float:
        """A ladder's grids advance together, and the ladders one after the other."""
        problem = self.config.problem
        return max(working_bytes(problem, self.ladder(axis)) for axis in self.ladder_axes)

    def other_methods(self) -> dict[Axis, Method]:
        """Of the references that do not share their levels' method, as `compare_with` may ask."""
        methods = {axis: self.config._reference_method(axis) for axis in self.ladder_axes}
        return {axis: one for axis, one in methods.items() if one != self.config.grid.method}

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        identity["ladders"] = {
            axis: [[grid.n, grid.m] for grid in self.ladder(axis)] for axis in self.ladder_axes
        }
        if others := self.other_methods():
            identity["references"] = {axis: method_identity(one) for axis, one in others.items()}
        return identity

    def sample_warnings(self) -> list[str]:
        return few_samples(self.samples) if self.config.problem.is_random else []

    def notes(self) -> dict[str, list[str]]:
        notes = list(super().notes().get("notes", []))
        for axis, method in self.other_methods().items():
            scheme = method.scheme.name
            if method.stabilisation:
                scheme += f" with stabilisation {method.stabilisation:g}"
            notes.append(
                f"The {axis} reference uses {scheme} and the {method.laplacian} Laplacian. Its own "
                "error is part of every error against it, but not of the differences between "
                "levels."
            )
        return {"notes": notes} if notes else {}

    def sample_sources(self) -> Mapping[str, list[Study]]:
        """An axis's rows are the same whether it runs alone or with the other."""
        prefixes = tuple(f"{axis}_" for axis in AXES)
        if not all(name.startswith(prefixes) for name in self.axes):
            return {}
        sources: dict[str, list[Study]] = {}
        for axis in self.ladder_axes:
            its_axes = (axis,) if self.ladder_axes == AXES else AXES
            with suppress(InputError):  # the other axis may not suit the config
                sources[f"{axis}_"] = [replace(self, ladder_axes=its_axes)]
        return sources


def chosen_axes(axis: str) -> tuple[Axis, ...]:
    """From the option --axis."""
    if chosen := tuple(name for name in AXES if axis in (name, "both")):
        return chosen
    raise InputError(f"the axis {axis!r} is unknown. Use space, time or both.")
