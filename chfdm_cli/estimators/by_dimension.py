"""Sizes that must be smaller beyond a line, where a path costs far more."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Size = TypeVar("Size", int, float)


@dataclass(frozen=True)
class ByDimension(Generic[Size]):
    line: Size
    beyond: Size

    def at(self, dimension: int) -> Size:
        return self.line if dimension == 1 else self.beyond


@dataclass(frozen=True)
class CellsPerAxis:
    """Beyond a plane, the grid has about as many cells in all as the plane's."""

    line: int
    plane: int

    def at(self, dimension: int) -> int:
        if dimension == 1:
            return self.line
        return int(round(self.plane ** (2 / dimension)))
