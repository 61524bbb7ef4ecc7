"""The mean, the spread and the quantiles of u over an ensemble, at each saved time and point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.results.findings import Array, Findings, Outline, Rows, Slab
from chfdm_cli.statistics.means import MeanEstimate, estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_QUANTILE_VALUES = 2**21  # quantiles need their samples in memory, so they use the first ones
_SLAB_VALUES = 2**17
_LARGE_VALUES = 2**19  # of one sample


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a sample (time, x, y) is reduced a slab at a time. One on a line never is."""
    return len(shape) == 3 and math.prod(shape) > _LARGE_VALUES


def has_intervals(shape: tuple[int, ...], count: int) -> bool:
    """A single path on a plane is spared copies of itself that would say nothing."""
    return count > 1 or len(shape) < 3


@dataclass(frozen=True)
class Fields:
    """Of the first `count` rows of `u`, whose `axes` follow the sample's."""

    u: Rows
    count: int
    axes: tuple[str, ...]

    @property
    def ranked(self) -> int:
        return min(self.count, max(1, _QUANTILE_VALUES // math.prod(self.u.shape[2:])))

    @cached_property
    def latest(self) -> MeanEstimate:
        """At every time, or if u is large, at the last one."""
        if not is_large(self.u.shape[1:]):
            return self._estimate(())
        parts = [self._estimate((slice(-1, None), strip)) for strip in self._strips()]
        names = ("mean", "std", "low", "high", "reliable")
        joined: list[Array] = [np.hstack([getattr(part, name) for part in parts]) for name in names]
        return MeanEstimate(self.count, *joined)

    def arrays(self) -> Findings:
        shape = self.u.shape[1:]
        outlines = {
            name: Outline(self.axes, shape, values.dtype)
            for name, values in self._named(self.latest).items()
        }
        outlines["last_quantiles"] = Outline(
            ("probability", *self.axes[1:]), (len(QUANTILES), *shape[1:])
        )
        findings = Findings({}, {}, outlines, self._slabs())
        return findings if is_large(shape) else findings.in_memory()

    def _slabs(self) -> Iterator[Slab]:
        times, *frame = shape = self.u.shape[1:]
        strips = self._strips() if is_large(shape) else [slice(None)]
        for strip in strips:
            quantiles = np.quantile(self.u[: self.ranked, -1, strip], QUANTILES, axis=0)
            yield "last_quantiles", (slice(None), strip), quantiles
        if not is_large(shape):
            yield from ((name, (), values) for name, values in self._named(self.latest).items())
            return
        length = max(1, _SLAB_VALUES // math.prod(frame))
        for start in range(0, times, length):
            for strip in strips:
                index = slice(start, start + length), strip
                for name, values in self._named(self._estimate(index)).items():
                    yield name, index, values

    def _strips(self) -> list[slice]:
        rows, columns = self.u.shape[2:]
        length = max(1, _SLAB_VALUES // columns)
        return [slice(start, start + length) for start in range(0, rows, length)]

    def _estimate(self, index: tuple[slice, ...]) -> MeanEstimate:
        window = _Window(self.u, index)
        if has_intervals(window.shape[1:], self.count):
            return estimate_mean(RunningMoments(slices(window, self.count)))
        u = window[:1][0]
        return MeanEstimate(1, u, np.zeros(u.shape), u, u, np.zeros(u.shape, dtype=bool))

    def _named(self, u: MeanEstimate) -> dict[str, Array]:
        curves: dict[str, Array] = {"u_mean": u.mean, "u_std": u.std}
        if has_intervals(u.mean.shape, self.count):
            curves |= {"u_mean_low": u.low, "u_mean_high": u.high}
            curves["u_mean_reliable"] = u.reliable.astype(np.int8)
        return curves


class _Window:
    """The same part of every row."""

    def __init__(self, rows: Rows, index: tuple[slice, ...]) -> None:
        self._rows, self._index = rows, index
        self.shape = np.broadcast_to(0, rows.shape)[(slice(None), *index)].shape

    def __getitem__(self, samples: slice) -> Floats:
        return self._rows[(samples, *self._index)]
