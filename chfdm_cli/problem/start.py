"""A start: values of u that take the place of the expression u₀.

It comes from an array, at t = 0, or from an earlier ensemble, at the time which that reached.

A normal of the Brownian sheet is addressed by its sample and a count of steps (solvers/noise.py).
A start from an ensemble carries the count that its paths have used up, and the new run goes on from
there, whatever its own τ. So equal settings give one long run, and no path meets a normal twice.
"""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.axis import Axis
from chfdm_cli.problem.grid import Domain, Grid

MOST_VALUES = 513**3  # in a start: 1.1 GB, which is held in memory and stored in the result


@dataclass(frozen=True)
class Start:
    """Two are equal if their contents are. Make one with `Start.of`."""

    digest: str  # the hash of all that follows but the name
    # At the nodes of some grid, walls included: (nodes…), or (sample, nodes…).
    values: Floats = field(compare=False, repr=False)
    name: str = field(compare=False)  # for people only, such as the file that it came from
    time: float = 0.0
    used_steps: int = 0  # of the noise, by the paths that led here
    domain: Domain | None = None  # on which the values lie, if that is known
    # How many samples `for_samples` has cut off, before its rows and after them.
    cut: tuple[int, int] = field(default=(0, 0), compare=False)

    @classmethod
    def of(
        cls,
        values: Floats,
        name: str,
        time: float = 0.0,
        used_steps: int = 0,
        domain: Domain | None = None,
    ) -> "Start":
        """It takes `values` over, and makes them read-only. Without a name, its hash gives one."""
        values = np.ascontiguousarray(values, dtype="<f8")
        values.flags.writeable = False
        sides = [(side.length, side.boundary.name) for side in domain.sides] if domain else None
        content = hashlib.sha256(json.dumps([values.shape, time, used_steps, sides]).encode())
        content.update(values.data)
        digest = content.hexdigest()
        return cls(digest, values, name or f"array {digest[:6]}", time, used_steps, domain)

    def __str__(self) -> str:
        return self.name

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def sample_count(self, dimension: int) -> int | None:
        """How many samples have values of their own, or None if all share the same."""
        return len(self.values) + sum(self.cut) if self.values.ndim > dimension else None

    def for_samples(self, samples: range) -> "Start":
        """With only the rows that these samples need, to be sent to a worker."""
        cut = (samples.start, len(self.values) - samples.stop)
        return replace(self, values=self.values[samples.start : samples.stop], cut=cut)

    def axes(self, domain: Domain) -> tuple[Axis, ...]:
        """Of the grid that the values lie on. An array is taken to lie on `domain`."""
        sides = (self.domain or domain).sides
        counts = self.values.shape[-len(sides) :]
        return tuple(
            Axis(count - side.boundary.walls, side)
            for count, side in zip(counts, sides, strict=True)
        )

    def on(self, grid: Grid, samples: Integers | int = 0) -> Floats:
        """At the unknowns of a grid, by linear interpolation along each axis that differs.

        Shared values have no axis of samples. Beyond the last sample the rows come round again,
        for pilots and trials: a study never keeps more samples than there are rows.
        """
        values = self.values
        if values.ndim > grid.dimension:
            values = values[(samples - self.cut[0]) % len(values)]
        for (index, axis), given in zip(grid.indexed_axes, self.axes(grid.domain), strict=True):
            along = np.moveaxis(values, index, -1)
            if given == axis:
                along = along[..., axis.inner]
            else:
                along = given.locate(axis.unknown_points).interpolate(along)
            values = np.moveaxis(along, -1, index)
        return np.array(values, order="C")
