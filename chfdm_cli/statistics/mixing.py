"""Whether independent chains have forgotten their starts, and how long they took to.

Everything is judged from each chain's means over consecutive blocks of time. Chain k has the start
k modulo the number of starts. Once they have mixed, all chains have one law at all times, so

- the starts agree on the time average (Fisher's analysis of variance),
- the earlier and the later half agree on it (Student's paired test), and
- time averages scatter far less than block means do. This is the idea of Gelman and Rubin's R̂. It
  finds chains that each fell into a well at random, whatever their start.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.special import fdtrc, stdtr

from chfdm_cli.arrays import Floats

FEWEST_BLOCKS = 8
_FALSE_ALARM = 5e-4  # of each test. A run has up to ten, so under 1% of sound runs fail one.
_MOST_SCATTER = 0.25  # so a chain must be worth four independent block means
_SETTLED = 3  # standard errors
_MEMORIES = 3  # autocorrelation times, which are added to the burn-in


class Fault(Enum):
    STARTS_DISAGREE = auto()
    DRIFTS = auto()
    STUCK = auto()
    SETTLES_LATE = auto()


@dataclass(frozen=True)
class Chains:
    name: str
    means: Floats  # (chain, block)
    starts: int
    negligible: float  # a difference that does not count. It is added to each standard deviation.

    @property
    def blocks(self) -> int:
        return int(self.means.shape[1])

    @property
    def fewest_chains(self) -> int:
        return 2 * self.starts

    @property
    def can_be_judged(self) -> bool:
        return len(self.means) >= self.fewest_chains and self.blocks >= FEWEST_BLOCKS

    def by_start(self) -> Floats:
        """The mean over the chains of each start, as (start, block)."""
        return np.array([group.mean(axis=0) for group in self._groups(self.means)])

    def burn_in(self) -> int:
        """In blocks. It may be more than there are.

        A start has settled once its mean comes within the noise of the late blocks' mean. What is
        left of the transient is then too small to see in one block, but could still bias the mean
        of them all. Waiting as long again squares an exponential decay. A few autocorrelation
        times are added for a transient that was never large enough to see.
        """
        late = self.means[:, self.blocks // 2 :]
        sizes = np.array([len(group) for group in self._groups(late)])
        errors = np.sqrt(late.var(ddof=1) / sizes + self._least_variance)[:, None]
        has_settled = (np.abs(self.by_start() - late.mean()) <= _SETTLED * errors).all(axis=0)
        settling = int(has_settled.argmax()) if has_settled.any() else self.blocks
        memory = self._scatter(late) * int(late.shape[1]) / 2  # the autocorrelation time
        return 2 * settling + math.ceil(_MEMORIES * memory)

    def fault(self, burn_in: int) -> Fault | None:
        """The first check that the blocks after the burn-in fail."""
        kept = self.means[:, burn_in:]
        if self._chance_of_starts(kept.mean(axis=1)) < _FALSE_ALARM:
            return Fault.STARTS_DISAGREE
        if self._chance_of_drift(kept) < _FALSE_ALARM:
            return Fault.DRIFTS
        if self._scatter(kept) > _MOST_SCATTER:
            return Fault.STUCK
        return None

    def _chance_of_starts(self, averages: Floats) -> float:
        """That of so large a ratio F of the variances between and within starts, if they agree."""
        if self.starts == 1:
            return 1.0
        groups, freedom = self._groups(averages), len(averages) - self.starts
        between = sum(len(group) * (group.mean() - averages.mean()) ** 2 for group in groups)
        within = sum(len(group) * group.var() for group in groups) / freedom + self._least_variance
        return float(fdtrc(self.starts - 1, freedom, between / (self.starts - 1) / within))

    def _chance_of_drift(self, kept: Floats) -> float:
        """That of so large a mean change from the earlier half to the later, if there is none."""
        earlier, later = np.array_split(kept, 2, axis=1)
        changes = later.mean(axis=1) - earlier.mean(axis=1)
        student = abs(changes.mean()) / math.sqrt(self._variance(changes) / len(changes))
        return float(2 * stdtr(len(changes) - 1, -student))

    def _scatter(self, kept: Floats) -> float:
        """The variance of the time averages, over that of the block means: 1 for frozen chains."""
        return float(kept.mean(axis=1).var(ddof=1)) / self._variance(kept)

    def _variance(self, values: Floats) -> float:
        return float(values.var(ddof=1)) + self._least_variance

    @property
    def _least_variance(self) -> float:
        return max(self.negligible**2, 1e-300)

    def _groups(self, rows: Floats) -> list[Floats]:
        return [rows[start :: self.starts] for start in range(min(self.starts, len(rows)))]
