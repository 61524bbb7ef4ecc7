"""Adds samples and levels until the error is within the tolerance, or the budget is spent.

Every choice follows from the samples and from a model of the work, never from a clock or from what
is stored. So a run that is resumed, or is on a cluster, gives the same numbers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chfdm_cli import limits
from chfdm_cli.arrays import Floats
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.statistics.multilevel import Correction, Limit, Rates, cheapest_counts, extrapolate
from chfdm_cli.studies.limit.hierarchy import Hierarchy, coarsest, refined
from chfdm_cli.studies.limit.level import Level, Summand, row_sizes, rows_for, samples_in
from chfdm_cli.studies.limit.question import Question

Fetch = Callable[[Level], Floats]  # a level's rows
_FEWEST_SAMPLES = {1: 128, 2: 32}  # of a level, by dimension
_MOST_CELLS = {1: 2**14, 2: 2**9}
_STAGE = 2.5  # a round lowers the error by at most this, since its plan rests on the last round's
_BIAS_SHARE = 0.4  # of the error aimed at; above it, a level is added
_LEAST_GROWTH, _AIM = 1.1, 0.97
_TOKEN_WORK = 2e8  # for a tolerance that is out of reach: some seconds
_PILOT_SHARE = 0.1  # of the budget, for the first samples of the first levels
_MOST_FAILURES = 8
_TRUSTED_SAMPLES = 2**15  # heavy tails double a level's samples, up to this many


@dataclass(frozen=True)
class Design:
    """What the pilot chose. It does not depend on the tolerance."""

    question: Question
    hierarchy: Hierarchy
    summand: Summand

    @property
    def rates(self) -> Rates:
        return self.hierarchy.rates(self.question.smoothness)

    @property
    def fewest_rows(self) -> int:
        return rows_for(_fewest_samples(self.question))

    def level(self, index: int, rows: int) -> Level:
        config = self.question.config
        return Level(config, self.hierarchy.coupling(index, config.seed), self.summand, rows)

    def costs(self, levels: int) -> Floats:
        couplings = (self.hierarchy.coupling(index, 0) for index in range(levels))
        return np.array(list(map(self.summand.work, couplings)), dtype=np.float64)

    def work(self, rows: Sequence[int]) -> float:
        return float(self.costs(len(rows)) @ [float(samples_in(count)) for count in rows])

    def has_level(self, index: int) -> bool:
        grid = self.hierarchy.grid(index)
        return grid.n <= _MOST_CELLS[grid.dimension] and grid.m <= limits.STEPS


@dataclass(frozen=True)
class Standing:
    """What so many rows of each level show."""

    design: Design
    rows: tuple[int, ...]
    corrections: tuple[Correction, ...]

    @cached_property
    def limit(self) -> Limit:
        return extrapolate(self.corrections, self.design.rates)

    @cached_property
    def other_errors(self) -> dict[str, float]:
        return self.design.question.other_errors(self.design.summand, self.limit.estimate.value)

    @property
    def error(self) -> float:
        return self.limit.error + sum(self.other_errors.values())

    @property
    def heavy(self) -> list[int]:
        """The levels that matter to the error, and whose own a few samples decide."""
        shares = (self.limit.estimate.weights * [c.error.sum() for c in self.corrections]) ** 2
        return [
            index
            for index, level in enumerate(self.corrections)
            if not level.reliable and shares[index] > 0.1 * shares.sum()
        ]

    def following(self, tolerance: float) -> tuple[int, ...] | None:
        """The next round's rows, or None if there is nothing more to do."""
        if self.error <= tolerance:
            doubled = [k for k in self.heavy if self.corrections[k].count < _TRUSTED_SAMPLES]
            rows = (
                rows_for(c.count * (1 + (k in doubled))) for k, c in enumerate(self.corrections)
            )
            return tuple(rows) if doubled else None
        aim, limit = max(tolerance, self.error / _STAGE), self.limit
        if limit.certain_bias > _BIAS_SHARE * aim or self._is_exact:
            more = self.design.has_level(len(self.rows))
            return (*self.rows, self.design.fewest_rows) if more else None
        counts = np.array([level.count for level in self.corrections])
        wanted = self._counts(aim, limit.certain_bias)
        wanted = wanted * max(1, _LEAST_GROWTH / (wanted / counts).max())
        return tuple(map(rows_for, np.maximum(wanted, counts)))

    def projected(self, tolerance: float) -> tuple[int, ...] | None:
        """A guess at the rows that will meet the tolerance, or None if none will."""
        limit, other = self.limit, sum(self.other_errors.values())
        if self.error <= tolerance:
            return self.rows
        if other > max(tolerance, limit.estimate.noise):
            return None
        excess = max(limit.certain_bias / (_BIAS_SHARE * tolerance), 1)
        # The ratio of the first levels may be far from the eventual one.
        ratio = max(limit.ratio, 2 ** self.design.rates.removed[0])
        extra = math.ceil(math.log(excess, ratio))
        if not self.design.has_level(len(self.rows) + extra - 1):
            return None
        counts = [*(level.count for level in self.corrections), *[0] * extra]
        wanted = 0 if self._is_exact else self._counts(tolerance, limit.certain_bias, extra)
        counts = np.minimum(np.maximum(wanted, counts), 1e18).tolist()
        return tuple(max(rows_for(count), self.design.fewest_rows) for count in counts)

    @property
    def _is_exact(self) -> bool:
        """Whether more samples would change nothing."""
        return self.design.question.config.problem.is_noiseless or (
            self.limit.estimate.noise < 1e-6 * self.error
        )

    def _counts(self, aim: float, bias: float, extra: int = 0) -> Floats:
        """For an error of `aim`, once `extra` levels are added."""
        limit, spreads = self.limit, np.array([level.spread for level in self.corrections])
        weights = np.hypot(limit.estimate.weights, limit.remainder.weights / 2)
        counts = np.array([level.count for level in self.corrections])
        standard_error = np.linalg.norm(weights * spreads / np.sqrt(counts))
        # What no more samples can remove: the bias, as far as it stands out, and the other errors.
        lasting = math.sqrt(bias * limit.remainder.size)
        other = min(sum(self.other_errors.values()), aim / 3)
        room = _without(_AIM * aim - other, min(lasting / limit.ratio**extra, aim / 2))
        shrinkable = max(_without(limit.error, lasting), limit.estimate.noise)
        decay = np.clip(spreads[-1] / max(spreads[-2], 1e-300), 0.4, 1)
        spreads = np.append(spreads, spreads[-1] * decay ** np.arange(1, extra + 1))
        weights = np.append(np.ones(extra), weights)
        costs = self.design.costs(len(spreads))
        return cheapest_counts(weights * spreads, costs, standard_error * room / shrinkable)


class Search:
    """`foresee` is told, once, the levels that a long run expects to need."""

    def __init__(
        self,
        question: Question,
        fetch: Fetch,
        stored: Callable[[Level], int] = lambda level: 0,
        foresee: Callable[[list[Level]], None] = lambda levels: None,
    ) -> None:
        assert question.goal.tolerance is not None
        self._question, self._tolerance = question, question.goal.tolerance
        self._fetch, self._stored, self._foresee = fetch, stored, foresee

    def run(self, pilot_only: bool = False) -> Standing:
        """If a path blows up, all starts again from shorter steps. No sample is ever dropped."""
        question, seed, failures = self._question, self._question.config.seed, 0
        hierarchy = coarsest(
            question.config.problem, question.t, question.order, question.integrands
        )
        while True:
            self._refuse_unless_affordable(hierarchy)
            try:
                if (finer := refined(hierarchy, seed, question.overlapping)) == hierarchy:
                    design = Design(question, hierarchy, question.summand(hierarchy))
                    rows = (design.fewest_rows,) * design.rates.fewest_levels
                    standing = self._standing(design, rows)
                    return standing if pilot_only else self._improved(standing)
                hierarchy = finer
            except StepError as error:
                if (failures := failures + 1) > _MOST_FAILURES:
                    raise RunError(
                        "a tolerance needs the exponential scheme, which takes f explicitly, and "
                        f"it fails here even with {hierarchy.m:,} steps. Use simulate, density or "
                        f"weak-order with backward Euler. The last failure: {error}"
                    ) from None
                hierarchy = replace(hierarchy, m=2 * hierarchy.m)

    def expected_levels(self, standing: Standing) -> list[Level]:
        """Those that it has, if the tolerance is out of reach."""
        rows = self._within_budget(standing) or standing.rows
        return [standing.design.level(*pair) for pair in enumerate(rows)]

    def _improved(self, standing: Standing) -> Standing:
        design, budget, told = standing.design, self._question.goal.most_work, False
        best = standing  # a new level's few samples raise the error, and spoil any projection
        while rows := standing.following(self._tolerance):
            in_reach = self._within_budget(best)
            if design.work(rows) > (budget if in_reach else min(budget, _TOKEN_WORK)):
                break
            if in_reach and not told and design.work(rows) > design.work(in_reach) / 12:
                self._foresee(self.expected_levels(best))
                told = True
            standing = self._standing(design, rows, standing)
            best = min(standing, best, key=lambda one: one.error)
        if standing.error <= self._tolerance:
            return standing
        return min(self._with_all_stored(standing), best, key=lambda one: one.error)

    def _within_budget(self, standing: Standing) -> tuple[int, ...] | None:
        rows = standing.projected(self._tolerance)
        return (
            rows if rows and standing.design.work(rows) <= self._question.goal.most_work else None
        )

    def _with_all_stored(self, standing: Standing) -> Standing:
        """The best answer so far may rest on an earlier run's levels."""
        design, rows = standing.design, list(standing.rows)
        rows = [max(count, self._stored(design.level(k, count))) for k, count in enumerate(rows)]
        while design.has_level(len(rows)) and (more := self._stored(design.level(len(rows), 1))):
            rows.append(more)
        larger = self._standing(design, tuple(rows), standing)
        return min(standing, larger, key=lambda one: one.error)

    def _standing(
        self, design: Design, rows: tuple[int, ...], earlier: Standing | None = None
    ) -> Standing:
        corrections: list[Correction] = []
        for index, count in enumerate(rows):
            if earlier and earlier.rows[index : index + 1] == (count,):
                corrections.append(earlier.corrections[index])
                continue
            sums, sizes, jump = self._fetch(design.level(index, count)), row_sizes(count), 0.0
            if self._question.jumps:
                jump = max(1.0, float(np.abs(sums[:, 0] / sizes).max()))
            corrections.append(Correction.of(sums, sizes, index, design.summand.controls, jump))
        return Standing(design, rows, tuple(corrections))

    def _refuse_unless_affordable(self, hierarchy: Hierarchy) -> None:
        question = self._question
        last = hierarchy.rates(question.smoothness).fewest_levels - 1
        grid, budget = hierarchy.grid(last), question.goal.most_work
        work = _fewest_samples(question) * hierarchy.coupling(last, 0).node_steps * question.solves
        too_fine = grid.n > _MOST_CELLS[grid.dimension]
        if too_fine or work > _PILOT_SHARE * budget:
            needed = f"{question.kind}.budget above {work / _PILOT_SHARE:.1e}"
            raise InputError(
                f"no tolerance is within reach: this problem needs at least n = {hierarchy.n:,} "
                f"and m = {hierarchy.m:,} on the coarsest level, and n = {grid.n:,} and m = "
                f"{grid.m:,} to estimate any error. Use simulate or density on a grid of your "
                f"choice{f', or set {needed}' * (not too_fine)}."
            )


def _without(error: float, bias: float) -> float:
    """The noise in a bound. The two add as something between a sum and a sum of squares."""
    return float(max(error**1.5 - bias**1.5, 0) ** (1 / 1.5))


def in_memory(level: Level) -> Floats:
    return level.compute(range(level.rows))["sums"]


def _fewest_samples(question: Question) -> int:
    problem = question.config.problem
    return 1 if problem.is_noiseless else _FEWEST_SAMPLES[problem.domain.dimension]
