"""Linear interpolation along one axis."""

from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats, Integers


@dataclass(frozen=True)
class Bracket:
    """Points on an axis, each given by the grid lines around it and the upper one's weight."""

    lower: Integers
    upper: Integers
    weight: Floats

    def blend(self, at_lower: Floats, at_upper: Floats) -> Floats:
        return (1 - self.weight) * at_lower + self.weight * at_upper

    def interpolate(self, values: Floats) -> Floats:
        """Interpolate along the last axis of `values`."""
        return self.blend(values[..., self.lower], values[..., self.upper])

    def narrowed(self) -> tuple[slice, "Bracket"]:
        """The span of the lines that it uses, and the same points among those lines alone."""
        lines = np.append(self.lower, self.upper)
        first, last = int(lines.min()), int(lines.max())
        return slice(first, last + 1), Bracket(self.lower - first, self.upper - first, self.weight)


def bracket(position: Floats) -> Bracket:
    """Among grid lines at the whole numbers."""
    nearest = np.rint(position)
    # A point within round-off of a grid line is on it, and needs no second line.
    on_line = np.abs(position - nearest) <= 4e-15 * np.maximum(nearest, 0.05)
    position = np.where(on_line, nearest, position)
    lower = np.floor(position)
    return Bracket(lower.astype(np.int64), np.ceil(position).astype(np.int64), position - lower)
