"""From the exit times of directly sampled paths to their law: a summary, curves and warnings."""

import math
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.results.findings import Variable, coordinate
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.survival import (
    FEWEST_IN_A_TAIL,
    Estimate,
    Waits,
    binomial_interval,
    completed_mean,
    exponential_tail,
)

_CURVE_POINTS = 257
_FEWEST_EXITS = 10  # with fewer, the ends of a chance's interval differ by a factor of 4 or more


class ExitLaw:
    """`times` has NaN for a path that had not left by the step `last`. All start at `first`.

    Only an *autonomous* problem, in which nothing depends on t, is given an exponential tail.
    """

    def __init__(
        self, times: Floats, tau: float, first: int, last: int, is_autonomous: bool
    ) -> None:
        exits = np.sort(np.rint(times[~np.isnan(times)] / tau).astype(np.int64)) - first
        self._waits = Waits(exits, len(times) - len(exits), last - first)
        self._tau, self._first, self._is_autonomous = tau, first, is_autonomous
        self._tail = exponential_tail(self._waits) if is_autonomous else None
        self._mean_warnings: list[str] = []
        self._mean = self._find_mean()

    def _find_mean(self) -> Estimate | None:
        waits = self._waits
        if waits.censored:
            return completed_mean(waits, self._tail) if self._tail else None
        plain = estimate_mean(RunningMoments([waits.cut_at(waits.end)]))
        self._mean_warnings = plain.warnings("the mean exit time")
        if waits.count == 1:
            return None
        return Estimate(float(plain.mean), max(float(plain.low), 0.0), float(plain.high))

    def summary(self) -> dict[str, Any]:
        exits, rate = len(self._waits.exits), None
        if self._tail:
            rate = Estimate(*(-math.log1p(-hazard) / self._tau for hazard in self._tail.hazard))
        return {
            "exits": exits,
            **_entry("probability", self._probability()),
            **_entry("mean", self._as_times(self._mean), reliable=not self._mean_warnings),
            **_entry("median", self._as_times(self._waits.median())),
            **_entry("rate", rate),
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
            cause, cure = "the exits do not show an exponential tail", "a longer T"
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
