"""Moments of more samples than fit in memory."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats

_SLICE_VALUES = 2**19


def slices(rows: Any, count: int) -> Iterator[Floats]:
    """The first `count` rows of an array that may be on disk, a few megabytes at a time."""
    length = max(1, _SLICE_VALUES // math.prod(rows.shape[1:]))
    for start in range(0, count, length):
        yield rows[start : min(start + length, count)]


class RunningMoments:
    """The mean and the variance along the first axis, merged without cancellation."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Floats = np.zeros(())
        self._squares: Floats = np.zeros(())

    def add(self, rows: Floats) -> None:
        mean, total = rows.mean(axis=0), self.count + len(rows)
        shift = mean - self.mean
        between = shift**2 * (self.count * len(rows) / total)
        self._squares = self._squares + ((rows - mean) ** 2).sum(axis=0) + between
        self.mean, self.count = self.mean + shift * (len(rows) / total), total

    @property
    def std(self) -> Floats:
        """Zero for a single sample."""
        return np.sqrt(self._squares / max(self.count - 1, 1))

    @property
    def standard_error(self) -> Floats:
        return self.std / math.sqrt(self.count)


def mean_and_std(rows: Any, count: int) -> tuple[Floats, Floats]:
    moments = RunningMoments()
    for part in slices(rows, count):
        moments.add(part)
    return moments.mean, moments.std
