"""From the replicas of splitting to a summary, curves and warnings, as law.py does for paths."""

import math
from typing import Any

import numpy as np

from chfdm_cli.estimators.splitting.estimates import ReplicaLaw, effective_count, is_reliable
from chfdm_cli.results.findings import Variable, coordinate
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.survival import Estimate, Waits

_CURVE_POINTS = 257
_ENOUGH_REPLICAS = 32  # for a reliable interval, with any fair score
_BETTER_SCORE = "Compare an observable that changes steadily on the way out"


class SplitLaw:
    """Paths are split only if most of them stay until T. There is then no mean and no median."""

    def __init__(self, law: ReplicaLaw, when: str, is_autonomous: bool) -> None:
        self._law, self._when, self._is_autonomous = law, when, is_autonomous
        self._count, self._particles = law.replicas.weights.shape
        self._probability = law.chance(law.last_step)
        self._effective = effective_count(law.chances(law.last_step))
        self._is_reliable = law.is_direct or is_reliable(law.chances(law.last_step))
        self._rate = law.rate() if is_autonomous else None
        self._is_rate_reliable = (
            self._is_reliable and self._rate is not None and self._rate.is_reliable
        )

    def summary(self) -> dict[str, Any]:
        rate, median = self._rate, self._median()
        return {
            "effective_replicas": self._effective,
            **_entry("probability", self._probability, self._is_reliable),
            **_entry("mean", *self._mean()),
            **_entry("median", median, median is not None),
            **_entry("rate", rate.estimate if rate else None, self._is_rate_reliable),
            "lag": self._law.tau * rate.first_step if rate else None,
        }

    def _mean(self) -> tuple[Estimate | None, bool]:
        """With whether it is reliable. It needs every path, for the early ones' is too small."""
        law, steps = self._law, self._law.replicas.exit_steps.ravel()
        if not law.is_direct or steps.max() > law.last_step:
            return None, False
        mean = estimate_mean(RunningMoments([law.tau * steps.astype(np.float64)]))
        return Estimate(float(mean.mean), float(mean.low), float(mean.high)), bool(mean.reliable)

    def _median(self) -> Estimate | None:
        law, steps = self._law, self._law.replicas.exit_steps
        if not law.is_direct:
            return None
        exits = np.sort(steps[steps <= law.last_step]) - law.first_step
        waits = Waits(exits, steps.size - len(exits), law.last_step - law.first_step)
        if (median := waits.median()) is None:
            return None
        return Estimate(*(law.tau * (law.first_step + step) for step in median))

    def curves(self) -> dict[str, Variable]:
        law = self._law
        steps = np.unique(np.rint(np.linspace(law.first_step, law.last_step, _CURVE_POINTS)))
        curves = zip(("cdf", "cdf_low", "cdf_high"), law.curve(steps.astype(np.int64)), strict=True)
        variables = {name: Variable(("time",), values) for name, values in curves}
        return coordinate("time", law.tau * steps) | variables

    def notes(self) -> list[str]:
        if not self._probability.value:
            return []
        if self._law.is_direct:
            return ["The exit is not rare, so no path was split. --method direct says more of it."]
        if not self._is_autonomous:
            return ["The problem or the condition depends on t, so no rate is fitted."]
        if self._rate is None:
            return [
                "The exits do not come at a steady rate by T, so none is fitted. For a rate, use a "
                "T of four or more times the wait for the first exits, or more particles."
            ]
        wait = 1 / self._rate.estimate.value
        return [f"If the rate stays as it is, the mean exit time is about 1/rate = {wait:.2g}."]

    def warnings(self) -> list[str]:
        warnings = []
        if np.any(self._law.replicas.exit_steps == self._law.first_step):
            warnings.append(
                "the condition holds at the start for some paths, and they count as exits at that "
                "time. Move its threshold if that is not meant."
            )
        if not self._probability.value:
            warnings.append(self._why_no_exit())
        elif not self._is_reliable:
            warnings.append(self._why_unreliable())
        elif self._rate is not None and not self._is_rate_reliable:
            warnings.append(
                "the interval of the rate is unreliable, since a few replicas decide the late "
                "exits. Raise exit_time.particles or --samples."
            )
        return warnings

    def _why_unreliable(self) -> str:
        count, effective = self._count, self._effective
        if count < _ENOUGH_REPLICAS and effective > count / 2:
            return (
                f"so few replicas ({count}) give no reliable interval. Use --samples "
                f"{_ENOUGH_REPLICAS} or more."
            )
        died_out = int(np.count_nonzero(~self._law.replicas.weights.any(axis=1)))
        extinct = f", and {died_out} died out" if died_out else ""
        return (
            f"a few replicas decide the answer, in effect {effective:.2g} of {count}{extinct}. The "
            "interval is unreliable, and the chance may be far larger. Either the score is poor, "
            f"because the sides of {self._when} do not show how near a path is to the exit, or "
            f"{self._particles} particles are too few. {_BETTER_SCORE}, or raise "
            "exit_time.particles."
        )

    def _why_no_exit(self) -> str:
        replicas = self._law.replicas
        found = f"no path of any replica reached {self._when}, so there is only an upper bound."
        gap = f"{abs(replicas.level.max()):.3g}"
        if replicas.weights.any():  # not all are extinct, so the iterations ran out
            reached = replicas.weights.mean(axis=1).max()
            return (
                f"{found} Splitting stopped after {replicas.iterations.max()} levels, at a chance "
                f"of about {reached:.0e}, and the two sides were still {gap} apart. The condition "
                "may be out of reach. Move its threshold, or use more noise or a longer T."
            )
        return (
            f"{found} Every replica died out when none of its paths got further than the rest, "
            f"with the two sides at best {gap} apart. The condition may be out of reach by T. Or "
            "the score is poor: it moves only in jumps, as a count does, or it first falls. "
            f"{_BETTER_SCORE}, or raise T or exit_time.particles."
        )


def _entry(name: str, estimate: Estimate | None, reliable: bool = False) -> dict[str, Any]:
    """A single replica gives a value without an interval."""
    value, interval = None, None
    if estimate is not None:
        value = estimate.value
        interval = None if math.isnan(estimate.low) else [estimate.low, estimate.high]
    return {name: value, f"{name}_ci": interval, f"{name}_reliable": reliable}
