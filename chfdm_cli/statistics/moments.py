"""Moments of more samples than fit in memory."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats

_SLICE_VALUES = 2**19
_CENTRING_ROWS = 15
_TINY = 1e-300


def slices(rows: Any, count: int) -> Iterator[Floats]:
    """The first `count` rows of an array that may be on disk, a few megabytes at a time."""
    length = max(1, _SLICE_VALUES // math.prod(rows.shape[1:]))
    for start in range(0, count, length):
        yield rows[start : min(start + length, count)]


class RunningMoments:
    """The first four moments along the first axis.

    Powers are summed about a typical row, so that they do not cancel, and in units of the largest
    deviation, so that they neither overflow nor vanish.
    """

    def __init__(self, parts: Iterable[Floats] = ()) -> None:
        self.count = 0
        self._origin: Floats = np.zeros(())
        self._unit: Floats = np.full((), _TINY)
        self._sums: list[Floats] = [np.zeros(())] * 4
        for part in parts:
            self.add(part)

    def add(self, rows: Floats) -> None:
        if not self.count:
            self._origin = np.median(rows[:_CENTRING_ROWS], axis=0)
        deviations = rows - self._origin
        unit = np.maximum(self._unit, np.abs(deviations).max(axis=0))
        deviations /= unit
        powers = np.ones_like(deviations)
        with np.errstate(under="ignore"):
            for index, total in enumerate(self._sums):
                powers *= deviations
                self._sums[index] = total * (self._unit / unit) ** (index + 1) + powers.sum(axis=0)
        self._unit, self.count = unit, self.count + len(rows)

    @property
    def mean(self) -> Floats:
        return np.asarray(self._origin + self._unit * (self._sums[0] / self.count))

    @property
    def std(self) -> Floats:
        """Zero for a single sample."""
        variance = np.maximum(self._central(2), 0) * self.count / max(self.count - 1, 1)
        return np.asarray(self._unit * np.sqrt(variance))

    @property
    def standard_error(self) -> Floats:
        return self.std / math.sqrt(self.count)

    @property
    def skewness(self) -> Floats:
        return self._standardised(3)

    @property
    def kurtosis(self) -> Floats:
        """3 for a normal law, and 0 for a constant."""
        return self._standardised(4)

    def _standardised(self, order: int) -> Floats:
        return np.asarray(
            self._central(order) / np.maximum(self._central(2), 1e-100) ** (order / 2)
        )

    def _central(self, order: int) -> Floats:
        raw = [np.ones(()), *(total / self.count for total in self._sums)]
        with np.errstate(under="ignore"):
            terms = [
                math.comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)
            ]
        return np.asarray(sum(terms))
