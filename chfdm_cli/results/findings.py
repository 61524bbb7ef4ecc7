"""What a study hands over to be stored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
LARGE = "large"  # the attribute of a reduced array that is written, and read, in slabs


class Rows(Protocol):
    """An array that may be on disk, to be read a slice at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __getitem__(self, index: Any, /) -> Array: ...


@dataclass(frozen=True)
class Variable:
    """An array with named axes. One that is named after its only axis is a coordinate."""

    axes: tuple[str, ...]
    values: Array


@dataclass(frozen=True)
class Outline:
    """An array that is too large for memory. It is zero wherever no slab says otherwise."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: DTypeLike = np.float64


Slab = tuple[str, Any, Array]  # an outlined array's name, an index, and its values there


@dataclass(frozen=True)
class Findings:
    """What a study's samples reduce to. The summary is plain JSON."""

    summary: dict[str, Any]
    variables: Mapping[str, Variable] = field(default_factory=dict)
    outlines: Mapping[str, Outline] = field(default_factory=dict)
    slabs: Iterable[Slab] = ()  # computed as they are taken, which can be done once

    def in_memory(self) -> "Findings":
        filled = {
            name: Variable(outline.axes, np.zeros(outline.shape, outline.dtype))
            for name, outline in self.outlines.items()
        }
        for name, index, values in self.slabs:
            filled[name].values[index] = values
        return Findings(self.summary, {**self.variables, **filled})


def coordinate(name: str, values: Any) -> dict[str, Variable]:
    return {name: Variable((name,), np.asarray(values))}
