"""Exit times by adaptive multilevel splitting, for exits that direct sampling would never see.

A sample is one replica. It stores the weight and the exit step of each of its particles, from which
the whole curve follows. estimators/splitting/ derives the method.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from chfdm_cli.errors import InputError
from chfdm_cli.estimators.splitting.estimates import (
    FEWEST_EFFECTIVE,
    Estimate,
    ExitLaw,
    effective_count,
)
from chfdm_cli.estimators.splitting.paths import UndefinedScore, window_steps
from chfdm_cli.estimators.splitting.replicas import (
    MOST_ITERATIONS,
    MOST_PARTICLES,
    Replicas,
    Splitting,
    surviving_count,
)
from chfdm_cli.estimators.splitting.score import INEQUALITIES, Score
from chfdm_cli.expressions.tree import COMPARISONS
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.tails import wilson_interval
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.exit_time.condition import ExitStudy

_CURVE_INTERVALS = 256
# Replicas go side by side until they hold so many unknowns, which keeps the engine's chunks full.
_UNKNOWNS_TOGETHER = 2**16
_MOST_TOGETHER = 16  # so that the default count still makes two batches
_TYPICAL_PATHS = 6  # whole paths for each particle, at a chance of about 1e-12
_CHECKPOINT_COPIES = 5  # of each particle, held at once during an iteration
_REDUCTION_COPIES = 6  # of the exit steps


@dataclass(frozen=True)
class SplittingExits(ExitStudy):
    setting_to_shrink = "n or exit_time.particles"

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        """The fields of `Replicas`."""
        return {
            "weights": ("sample", "particle"),
            "exit_steps": ("sample", "particle"),
            "iterations": ("sample",),
            "level": ("sample",),
        }

    @property
    def block(self) -> int:
        unknowns = self.section.particles * math.prod(self.config.grid.shape)
        return min(max(1, _UNKNOWNS_TOGETHER // unknowns), _MOST_TOGETHER)

    @property
    def width(self) -> int:
        """The lanes of a block hold particles, so it is not the block of replicas."""
        return super().block

    def check(self) -> None:
        super().check()
        tree = self.when.tree
        if tree.operation not in INEQUALITIES or any(
            side.operation in COMPARISONS for side in tree.operands
        ):
            raise InputError(
                f"when: {self.when} is not one comparison with <, <=, > or >=, whose two sides "
                "splitting needs to see how near a path is to the exit. Write `a > 1 or b > 2` as "
                "`max(a - 1, b - 2) > 0`, and `and` with `min`. Or use --method direct."
            )
        particles = self.section.particles
        if self.samples * particles > MOST_PARTICLES:
            raise InputError(
                f"{self.samples:,} replicas of {particles:,} particles are more than the "
                f"{MOST_PARTICLES:,} particles that one seed has noise for. Use at most "
                f"{MOST_PARTICLES // particles:,} replicas, and another --seed for more."
            )

    def cost(self) -> Cost:
        grid, particles = self.config.grid, self.section.particles
        checkpoint_bytes = 8 * (math.prod(grid.shape) + window_steps(grid) + 6)
        held_bytes = _CHECKPOINT_COPIES * self.block * particles * checkpoint_bytes
        return Cost(
            node_steps=_TYPICAL_PATHS * particles * grid.node_steps,
            stored_bytes=16 * (particles + 1),
            working_bytes=working_bytes(self.config.problem, self.grids) + held_bytes,
            reduction_bytes=8 * _REDUCTION_COPIES * self.samples * particles,
        )

    def splitting(self) -> Splitting:
        problem, grid = self.config.problem, self.config.grid
        return Splitting(self.sheet(grid), Score(problem, grid, self.when), self.section.particles)

    def compute(self, samples: range) -> Batch:
        splitting, parts = self.splitting(), []
        for first in range(0, len(samples), self.block):
            try:
                parts.append(vars(splitting.run(samples[first : first + self.block])))
            except UndefinedScore as fault:
                raise self.undefined(splitting.replica_at(fault.address), fault.t) from None
        return joined(parts)

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        grid, (first_step, _) = self.config.grid, self.starts()
        replicas = Replicas(*(stored[field.name][: self.samples] for field in fields(Replicas)))
        law = ExitLaw(replicas, first_step, grid.m, grid.tau)
        steps = np.unique(np.linspace(first_step, grid.m, _CURVE_INTERVALS + 1).round().astype(int))
        curve = law.curve(steps)
        effective = effective_count(law.chances(grid.m))
        doubts = self._doubts(law, effective)
        rate, rate_notes = self._rate(law, is_reliable=not doubts)
        summary = {
            **self.summary_head(),
            "particles": self.section.particles,
            **_entry("probability", law.chance(grid.m)),
            "probability_reliable": not doubts,
            **_entry("mean", self._mean(law)),
            **_entry("median", self._median(law)),
            **rate,
            "effective_replicas": effective,
            "notes": self.notes().get("notes", []) + rate_notes,
            "warnings": self.warnings() + doubts,
        }
        if rate["rate"] is not None and not (doubts or rate["rate_reliable"]):
            summary["warnings"].append(
                "the interval of the rate is unreliable, since a few replicas decide the late "
                "exits. Use more particles or more replicas."
            )
        variables = {
            **coordinate("time", steps * grid.tau),
            "cdf": Variable(("time",), curve.value),
            "cdf_low": Variable(("time",), curve.low),
            "cdf_high": Variable(("time",), curve.high),
        }
        return Findings(summary, variables)

    def _mean(self, law: ExitLaw) -> Estimate | None:
        """Only if every path has left, for the mean of those that have is too small."""
        exit_steps = law.replicas.exit_steps
        if not law.is_direct or exit_steps.max() > law.last_step:
            return None
        mean = estimate_mean(RunningMoments([law.tau * exit_steps.ravel()]))
        return Estimate(float(mean.mean), float(mean.low), float(mean.high))

    def _median(self, law: ExitLaw) -> Estimate | None:
        """Only if more than half of the paths have left, beyond doubt. Then none were split."""
        count = law.replicas.exit_steps.size
        shares = 0.5, *wilson_interval(count // 2, count)
        steps = [step for step in map(law.step_reaching, shares) if step is not None]
        if not law.is_direct or len(steps) < len(shares):
            return None
        return Estimate(*(law.tau * step for step in steps))

    def _rate(self, law: ExitLaw, is_reliable: bool) -> tuple[dict[str, Any], list[str]]:
        """Its entries in the summary, and a note on where it comes from or why there is none."""
        no_rate = _entry("rate", None)
        if not law.chances(law.last_step).any():
            return no_rate, []
        if self._depends_on_time():
            return no_rate, ["there is no one rate, since the problem or the condition uses t."]
        if (rate := law.rate()) is None:
            return no_rate, [
                "there is no rate, since the exits have not settled to a steady one by T. Use a "
                "longer T, of three or more times the lag before the first exits."
            ]
        note = (
            f"the rate is the slope from t = {rate.first_step * law.tau:.4g} to T, after a lag of "
            f"about {max(rate.lag_steps, 0) * law.tau:.2g}. If it lasts, the mean wait is about "
            f"1/rate = {1 / rate.estimate.value:.2g}."
        )
        is_reliable &= law.is_direct or rate.effective >= FEWEST_EFFECTIVE
        return _entry("rate", rate.estimate) | {"rate_reliable": is_reliable}, [note]

    def _depends_on_time(self) -> bool:
        problem = self.config.problem
        data = problem.sigma, problem.source, problem.wall_value, problem.mobility_in_u, self.when
        trees = [expression.tree for expression in data if expression is not None]
        trees += [tree for term in self.when.terms for tree in term.arguments]
        return any("t" in tree.variables for tree in trees)

    def _doubts(self, law: ExitLaw, effective: float) -> list[str]:
        """Why the interval of the chance cannot be trusted, if it cannot."""
        replicas, count = law.replicas, self.samples
        if law.is_direct:
            return []
        if not effective:
            return [self._why_no_exit(law)]
        if effective >= FEWEST_EFFECTIVE:
            return []
        if count < 2 * FEWEST_EFFECTIVE and effective > count / 2:
            return [
                f"the interval is unreliable, since there are only {count} replicas. Use "
                "--samples 32 or more."
            ]
        extinct = int(np.count_nonzero(~replicas.weights.any(axis=1)))
        return [
            f"a few replicas decide the answer, in effect {effective:.2g} of {count}"
            + (f", and {extinct} died out" if extinct else "")
            + ". The interval is unreliable, and the chance may be far larger. Either the score is "
            f"poor, since the sides of {self.when} do not show how near a path is to the exit, or "
            f"{self.section.particles} particles are too few. Compare an observable that changes "
            "steadily on the way out, or raise exit_time.particles."
        ]

    def _why_no_exit(self, law: ExitLaw) -> str:
        replicas, particles = law.replicas, self.section.particles
        found = f"no path of any replica reached {self.when}, so there is only an upper bound."
        gap = abs(replicas.level.max())
        if replicas.iterations.max() == MOST_ITERATIONS:
            smallest = (surviving_count(particles) / particles) ** MOST_ITERATIONS
            return (
                f"{found} Splitting stopped after {MOST_ITERATIONS} levels, at a chance of "
                f"{smallest:.0e} or less, with the two sides still {gap:.3g} apart. The condition "
                "may be out of reach. Move its threshold, or use more noise or a longer T."
            )
        return (
            f"{found} Every replica died out, with the two sides at best {gap:.3g} apart, when "
            "none of its paths got further than the rest. The condition may be out of reach by T, "
            "or its sides may change only in jumps, as a count does, or recede at first. Compare "
            "an observable that changes steadily on the way out, or raise T or exit_time.particles."
        )


def _entry(name: str, estimate: Estimate | None) -> dict[str, Any]:
    """A number of the summary and its interval, or null."""
    if estimate is None:
        return {name: None, f"{name}_ci": None}
    interval = None if math.isnan(estimate.low) else [float(estimate.low), float(estimate.high)]
    return {name: float(estimate.value), f"{name}_ci": interval}
