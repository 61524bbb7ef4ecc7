"""The mean, standard deviation and quantiles of u over an ensemble, at each saved time and point.

A long run beyond a line stores more than memory holds. Its statistics are then worked out and
written in *slabs*: a few times, by a *strip* of the points along x.
"""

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
_SLAB_VALUES = 2**17  # of one sample: a megabyte
_LARGE_VALUES = 2**19  # a sample with more is reduced in slabs


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether a sample of this shape (time, points…) is reduced in slabs. A line's never is."""
    return not _is_on_a_line(shape) and math.prod(shape) > _LARGE_VALUES


def has_intervals(shape: tuple[int, ...], count: int) -> bool:
    """A single path beyond a line is spared copies of itself that would say nothing."""
    return count > 1 or _is_on_a_line(shape)


def has_quantiles(shape: tuple[int, ...], count: int) -> bool:
    """So is a single path in a box, where they would be most of the file."""
    return count > 1 or len(shape) < 4


def _is_on_a_line(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2


@dataclass(frozen=True)
class Fields:
    """The statistics of the first `count` samples of `u`, whose later axes are named by `axes`."""

    u: Rows  # (sample, time, points…)
    count: int
    axes: tuple[str, ...]

    @property
    def quantile_samples(self) -> int:
        """As many as fit in memory, a line or a plane at a time. A box is a stack of planes."""
        points = self.u.shape[2:]
        return min(self.count, max(1, _QUANTILE_VALUES // math.prod(points[-2:])))

    @cached_property
    def latest(self) -> MeanEstimate:
        """At every time, or if u is large, at the last one. Either way, index −1 is the last."""
        if not self._is_large:
            return self._estimate(())
        if not has_intervals(self.u.shape[1:], self.count):  # then it is only the frame itself
            return self._estimate((slice(-1, None),))
        strips = [self._estimate((slice(-1, None), strip)) for strip in self._strips()]
        return MeanEstimate(
            self.count,
            mean=np.hstack([strip.mean for strip in strips]),
            std=np.hstack([strip.std for strip in strips]),
            low=np.hstack([strip.low for strip in strips]),
            high=np.hstack([strip.high for strip in strips]),
            reliable=np.hstack([strip.reliable for strip in strips]),
        )

    def arrays(self) -> Findings:
        """The result's arrays. If u is large, each slab is worked out only as it is written."""
        shape = self.u.shape[1:]
        outlines = {
            name: Outline(self.axes, shape, values.dtype)
            for name, values in self._named(self.latest).items()
        }
        if has_quantiles(shape, self.count):
            outlines["last_quantiles"] = Outline(
                ("probability", *self.axes[1:]), (len(QUANTILES), *shape[1:])
            )
        findings = Findings({}, {}, outlines, self._slabs())
        return findings if self._is_large else findings.in_memory()

    @property
    def _is_large(self) -> bool:
        return is_large(self.u.shape[1:])

    def _slabs(self) -> Iterator[Slab]:
        """Each is (the array's name, where in it, the values)."""
        if has_quantiles(self.u.shape[1:], self.count):
            for strip in self._strips(_QUANTILE_VALUES // self.quantile_samples):
                ranked = self.u[: self.quantile_samples, -1, strip]
                yield "last_quantiles", (slice(None), strip), np.quantile(ranked, QUANTILES, axis=0)
        if not self._is_large:
            for name, values in self._named(self.latest).items():
                yield name, (), values
            return
        times, *frame = self.u.shape[1:]
        times_per_slab = max(1, _SLAB_VALUES // math.prod(frame))
        for start in range(0, times, times_per_slab):
            for strip in self._strips():
                index = slice(start, start + times_per_slab), strip
                for name, values in self._named(self._estimate(index)).items():
                    yield name, index, values

    def _strips(self, values: int = _SLAB_VALUES) -> list[slice]:
        """Of about so many `values` each, at one time of one sample, and at most a slab's."""
        along_x, *across = self.u.shape[2:]
        width = max(1, min(values, _SLAB_VALUES) // math.prod(across))
        return [slice(start, start + width) for start in range(0, along_x, width)]

    def _estimate(self, index: tuple[slice, ...]) -> MeanEstimate:
        part = _Part(self.u, index)
        if has_intervals(part.shape[1:], self.count):
            return estimate_mean(RunningMoments(slices(part, self.count)))
        (u,) = part[:1]
        nowhere = np.zeros(u.shape, dtype=bool)
        return MeanEstimate(1, mean=u, std=np.zeros(u.shape), low=u, high=u, reliable=nowhere)

    def _named(self, u: MeanEstimate) -> dict[str, Array]:
        arrays: dict[str, Array] = {"u_mean": u.mean, "u_std": u.std}
        if has_intervals(u.mean.shape, self.count):
            arrays["u_mean_low"], arrays["u_mean_high"] = u.low, u.high
            arrays["u_mean_reliable"] = u.reliable.astype(np.int8)
        return arrays


class _Part:
    """The same part of every sample. Nothing is read until some samples are asked for."""

    def __init__(self, rows: Rows, index: tuple[slice, ...]) -> None:
        self._rows, self._index = rows, index
        stand_in = np.broadcast_to(0, rows.shape)  # it takes no memory
        self.shape = stand_in[(slice(None), *index)].shape

    def __getitem__(self, samples: slice) -> Floats:
        return self._rows[(samples, *self._index)]
