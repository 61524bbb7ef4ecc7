"""95% intervals by resampling whole samples, which keeps the correlation between levels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from chfdm_cli.arrays import Floats

Interval = list[float] | None  # None where the samples give no interval
_RESAMPLES = 1000


@dataclass(frozen=True)
class Bootstrap:
    """Resamples `count` samples. Past `most_groups` they go in groups, so memory stays flat.

    Its arrays of replicates hold the estimate first, then one row for each resample.
    """

    count: int
    most_groups: int = 1024

    @property
    def groups(self) -> int:
        return min(self.count, self.most_groups)

    def group_of(self, start: int, length: int) -> np.ndarray:
        return np.arange(start, start + length) % self.groups

    def means(self, group_sums: Floats) -> Floats:
        """Replicates of the mean."""
        return np.tensordot(_weights(self.count, self.groups), group_sums, axes=1)

    def power_means(self, parts: Callable[[], Iterable[Floats]], power: float) -> Floats:
        """Replicates of (E|·|^power)^(1/power). `parts` gives the samples, a slice at a time."""
        scale = np.full((), 1e-300)  # keeps high powers from overflowing or vanishing
        for part in parts():
            scale = np.maximum(scale, np.abs(part).max(axis=0))
        sums, start = np.zeros((self.groups, *scale.shape)), 0
        for part in parts():
            np.add.at(sums, self.group_of(start, len(part)), np.abs(part / scale) ** power)
            start += len(part)
        return np.asarray(scale * self.means(sums) ** (1 / power))

    def interval(self, replicates: Floats) -> Interval:
        """The estimate, give or take Student's t times the standard deviation of the resamples."""
        if self.groups < 2 or not np.isfinite(replicates).all():
            return None
        standard_error = replicates[1:].std() * np.sqrt(self.groups / (self.groups - 1))
        margin = stdtrit(self.groups - 1, 0.975) * standard_error
        return [float(replicates[0] - margin), float(replicates[0] + margin)]

    def positive_interval(self, replicates: Floats) -> Interval:
        """The same on a logarithmic scale, which suits errors and distances."""
        if replicates.min() <= 0:
            return np.quantile(replicates, [0.025, 0.975]).tolist() if self.groups > 1 else None
        interval = self.interval(np.log(replicates))
        return interval and np.exp(np.minimum(interval, 700)).tolist()


@lru_cache(maxsize=2)
def _weights(count: int, groups: int) -> Floats:
    draws = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES)
    draws = np.vstack([np.ones(groups), draws])
    sizes = count // groups + (np.arange(groups) < count % groups)
    return np.asarray(draws / (draws @ sizes)[:, None])
