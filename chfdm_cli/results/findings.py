"""What a study's samples reduce to: a summary, and arrays with named axes.

A density's findings might be

    Findings(
        summary={"mean": 0.3, "warnings": []},
        variables={**coordinate("y", y), "pdf": Variable(("y",), pdf)},
    )

An array that is too large for memory is declared by an `Outline`, and filled in by slabs.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
LARGE = "large"  # the attribute of a reduced array that is written, and read, in slabs


class Rows(Protocol):
    """An array of stored samples. It may be on disk, so read it a slice at a time."""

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
    """An array without its values, which come in slabs. It is zero where no slab falls."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: DTypeLike = np.float64


Slab = tuple[str, Any, Array]  # an outlined array's name, an index, and its values there


@dataclass(frozen=True)
class Findings:
    summary: dict[str, Any]  # plain JSON, without NaN or infinity; it is what --json prints
    variables: Mapping[str, Variable] = field(default_factory=dict)
    outlines: Mapping[str, Outline] = field(default_factory=dict)
    slabs: Iterable[Slab] = ()  # may be a generator, and so can be gone through only once

    def in_memory(self) -> "Findings":
        """The same findings, with each outlined array filled in as a variable."""
        filled = {
            name: Variable(outline.axes, np.zeros(outline.shape, outline.dtype))
            for name, outline in self.outlines.items()
        }
        for name, index, values in self.slabs:
            filled[name].values[index] = values
        return Findings(self.summary, {**self.variables, **filled})


def coordinate(name: str, values: Any) -> dict[str, Variable]:
    """The values along the axis `name`. An axis that is given none counts 0, 1, 2 …"""
    return {name: Variable((name,), np.asarray(values))}
