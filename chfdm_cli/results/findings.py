"""What a study hands over to be stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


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
class Findings:
    """What a study's samples reduce to. The summary is plain JSON."""

    summary: dict[str, Any]
    variables: Mapping[str, Variable] = field(default_factory=dict)


def coordinate(name: str, values: Any) -> dict[str, Variable]:
    return {name: Variable((name,), np.asarray(values))}
