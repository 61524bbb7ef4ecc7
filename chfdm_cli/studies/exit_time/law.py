"""From the exit times of directly sampled paths to their law: a summary, curves and warnings."""

import math
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.results.findings import Variable, coordinate
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.survival import (
    FEWEST_IN_A_TAIL,
    Estimate,
    Waits,
    binomial_interval,
    completed_mean,
    differ_in_law,
    exponential_tail,
)

_CURVE_POINTS = 257
_FEWEST_EXITS = 10  # with fewer, the ends of a chance's interval differ by a factor of 4 or more
# The tests stop seeing a transient after one or two of its relaxation times, when it can still bias
# the rate. So the tail begins at this multiple of the last step at which they saw one (empirical).
_SETTLING = 5
_FEWEST_TO_TRUST = 50  # exits in a tail. With fewer, a second and slower rate is often missed.


def snapshot_steps(first: int, last: int) -> Integers:
    """1/32 of the way from the first step to the last, 1/16, and so on up to the last."""
    return first + np.unique(np.ceil((last - first) / 2.0 ** np.arange(6))).astype(np.int64)


class ExitLaw:
    """`times` has NaN for a path that had not left by the step `last`. All start at `first`.

    `snapshots` (sample, step, observable) are of the paths that are inside at `snapshot_steps`.
    Only an *autonomous* problem, in which nothing depends on t, is given an exponential tail.
    """

    def __init__(
        self,
        times: Floats,
        snapshots: Floats,
        tau: float,
        first: int,
        last: int,
        is_autonomous: bool,
    ) -> None:
        exits = np.sort(np.rint(times[~np.isnan(times)] / tau).astype(np.int64)) - first
        self._waits = Waits(exits, len(times) - len(exits), last - first)
        self._tau, self._first, self._is_autonomous = tau, first, is_autonomous
        self._tail = None
        if is_autonomous:
            self._tail = exponential_tail(self._waits, self._earliest_tail(snapshots))
        self._is_thin = self._tail is not None and self._tail.exits < _FEWEST_TO_TRUST
        self._mean_warnings: list[str] = []
        self._mean = self._find_mean()

    def _earliest_tail(self, snapshots: Floats) -> int:
        """The hazard is constant once the paths inside have reached their quasi-stationary law.

        Exit times alone cannot tell that from a hazard that is passing through a maximum, as when
        the paths drain into a deeper well. Their observables can: they then differ from those at T.
        """
        steps = snapshot_steps(0, self._waits.end)
        for index in reversed(range(len(steps) - 1)):
            if any(map(differ_in_law, snapshots[:, index].T, snapshots[:, -1].T)):
                return _SETTLING * int(steps[index])
        return 0

    def _find_mean(self) -> Estimate | None:
        """With a tail and no censored path, the completed mean is the plain one."""
        waits = self._waits
        if self._tail and (waits.censored or not self._is_thin):
            return completed_mean(waits, self._tail)
        if waits.censored or waits.count == 1:
            return None
        plain = estimate_mean(RunningMoments([waits.cut_at(waits.end)]))
        self._mean_warnings = plain.warnings("the mean exit time")
        return Estimate(float(plain.mean), max(float(plain.low), 0.0), float(plain.high))

    def summary(self) -> dict[str, Any]:
        exits, rate = len(self._waits.exits), None
        if self._tail:
            rate = Estimate(*(-math.log1p(-hazard) / self._tau for hazard in self._tail.hazard))
        is_mean_reliable = not (self._mean_warnings or (self._is_thin and self._waits.censored))
        return {
            "exits": exits,
            **_entry("probability", self._probability()),
            **_entry("mean", self._as_times(self._mean), is_mean_reliable),
            **_entry("median", self._as_times(self._waits.median())),
            **_entry("rate", rate, not self._is_thin),
            "lag": self._time(self._tail.lag) if self._tail else None,
        }

    def curves(self) -> dict[str, Variable]:
        """At even steps up to T, and up to the last exit, which may come long before T."""
        waits = self._waits
        ends = [waits.end] if waits.censored else [waits.end, waits.exits[-1]]
        steps = np.unique(np.rint(np.linspace(0, ends, _CURVE_POINTS)))
        exits = waits.exits_by(steps)
        low, high = binomial_interval(exits, waits.count)
        curves = {"cdf": exits / waits.count, "cdf_low": low, "cdf_high": high}
        variables = {name: Variable(("time",), values) for name, values in curves.items()}
        return coordinate("time", self._tau * (self._first + steps)) | variables

    def notes(self) -> list[str]:
        waits, notes = self._waits, []
        if waits.censored and self._tail and self._mean:
            beyond = 1 - waits.cut_at(waits.end).mean() / self._mean.value
            notes.append(
                f"{self._still_inside()}. The mean takes their rate to stay as it is, and "
                f"{100 * beyond:.3g}% of it comes from after T."
            )
        if not self._is_autonomous:
            notes.append("The problem or the condition depends on t, so no rate is fitted.")
        elif not waits.censored and not self._tail:
            notes.append("The exits show no exponential tail, so no rate is fitted.")
        return notes

    def warnings(self) -> list[str]:
        waits, warnings = self._waits, list(self._mean_warnings)
        if at_start := int(waits.exits_by(0)):
            warnings.append(
                f"the condition holds at the start for {at_start:,} of {waits.count:,} paths, "
                "and they count as exits at that time. Move its threshold if that is not meant."
            )
        if self._tail and self._is_thin:
            doubtful = "the rate and the mean are" if waits.censored else "the rate is"
            warnings.append(
                f"{doubtful} unreliable: only {self._tail.exits} exits come after the lag, which "
                "are too few to show that their rate is steady. Use more samples"
                + (", a longer T, or --method splitting." if waits.censored else ".")
            )
        if not waits.censored or self._mean:
            return warnings
        if len(waits.exits) < _FEWEST_EXITS and len(waits.exits) < waits.censored:
            return [*warnings, self._too_few_exits()]
        return [*warnings, self._no_mean()]

    def _too_few_exits(self) -> str:
        waits = self._waits
        seen = f"only {len(waits.exits)}" if len(waits.exits) else "none"
        return (
            f"{seen} of {waits.count:,} paths left by T = {self._time(waits.end):g}, so these "
            f"samples say little but that the chance is below {self._probability().high:.3g}. "
            "For a rare exit use --method splitting. Otherwise use a longer T or more samples."
        )

    def _no_mean(self) -> str:
        waits = self._waits
        if not self._is_autonomous:
            cause, cure = "what comes after T is not known", "a longer T"
        elif len(waits.exits) < 2 * FEWEST_IN_A_TAIL:
            cause = "the exits are too few to show an exponential tail"
            cure = "a longer T, more samples, or --method splitting"
        else:
            cause, cure = "the rate of exits has not been seen to settle", "a longer T"
        bound = estimate_mean(RunningMoments([waits.cut_at(waits.end)])).low
        return (
            f"{self._still_inside()}, and {cause}. So there is no mean and no rate: the mean is "
            f"only known to exceed {self._time(max(float(bound), 0.0)):.3g}. Use {cure}."
        )

    def _still_inside(self) -> str:
        return f"{self._waits.censored:,} of {self._waits.count:,} paths had not left by T"

    def _probability(self) -> Estimate:
        exits, count = len(self._waits.exits), self._waits.count
        return Estimate(exits / count, *map(float, binomial_interval(exits, count)))

    def _time(self, steps: float) -> float:
        return self._tau * (self._first + steps)

    def _as_times(self, steps: Estimate | None) -> Estimate | None:
        return None if steps is None else Estimate(*map(self._time, steps))


def _entry(name: str, estimate: Estimate | None, reliable: bool = True) -> dict[str, Any]:
    if estimate is None:
        return {name: None, f"{name}_ci": None, f"{name}_reliable": False}
    value, *interval = estimate
    return {name: value, f"{name}_ci": interval, f"{name}_reliable": reliable}
