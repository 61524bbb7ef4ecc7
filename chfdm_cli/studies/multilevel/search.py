"""The adaptive loop of multilevel Monte Carlo, which runs until the error is within a tolerance.

    1. A pilot run chooses the coarsest grid and the level estimator (design.py).
    2. The first levels get a few samples each, which give an estimate and its error (state.py).
    3. Each *round* adds a level or more samples (allocation.py), and judges the error afresh.

It also ends when no round would help, or none fits the budget of work. Work is counted in
node-steps, each one step of one unknown. Samples come in *rows*, each the sum of a few (level.py).

Every choice follows from the samples and from that count, never from a clock or from what is
stored. So a run that is resumed, or is on a cluster, gives the same numbers. Only a run that misses
its tolerance falls back on whatever else is stored.
"""

from collections.abc import Callable, Mapping
from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.multilevel.allocation import Plan, next_rounds, projected_rows
from chfdm_cli.studies.multilevel.design import Design, coarsest, design_or_finer
from chfdm_cli.studies.multilevel.level import Level
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.state import State

Fetch = Callable[
    [Level], Mapping[str, Floats]
]  # gives a level's rows, and may have to compute them
_TOKEN_WORK = 2e8  # some seconds: all that is spent on a tolerance that seems out of reach
_FORECAST_AT = 1 / 12  # of the projected work. Earlier, a forecast would rest on too little.
_MOST_FAILURES = 8  # if steps 256 times shorter still blow up, the step is not the cause


def in_memory(level: Level) -> Mapping[str, Floats]:
    """A `Fetch` that stores nothing."""
    return level.compute(range(level.rows))


class Search:
    """`stored` says how many rows of a level earlier runs have left.

    `foresee` is told, once, the levels that a long run expects to need.
    """

    def __init__(
        self,
        quantity: Quantity[Any],
        fetch: Fetch,
        stored: Callable[[Level], int] = lambda level: 0,
        foresee: Callable[[list[Level]], None] = lambda levels: None,
    ) -> None:
        assert quantity.goal.tolerance is not None
        self._quantity, self._tolerance = quantity, quantity.goal.tolerance
        self._budget = quantity.goal.most_work
        self._fetch, self._stored, self._foresee = fetch, stored, foresee

    def run(self, pilot_only: bool = False) -> State[Any]:
        """If a path blows up, all starts again from shorter steps. Dropping it would be a bias."""
        hierarchy, failures = coarsest(self._quantity), 0
        while True:
            try:
                outcome = design_or_finer(self._quantity, hierarchy)
                if isinstance(outcome, Design):
                    first_plan = (outcome.fewest_rows,) * hierarchy.rates.fewest_levels
                    state = self.state_for(outcome, first_plan)
                    return state if pilot_only else self._improved(state)
                hierarchy = outcome
            except StepError as error:
                failures += 1
                if failures > _MOST_FAILURES:
                    raise RunError(
                        "a tolerance needs the exponential scheme, which takes f explicitly, and "
                        f"it fails here even with {hierarchy.m:,} steps. Use simulate, density or "
                        f"weak-order with backward Euler. The last failure: {error}"
                    ) from None
                hierarchy = hierarchy.with_more_steps()

    def expected_levels(self, state: State[Any]) -> list[Level]:
        """Those that it will end with, or the present ones if the tolerance is out of reach."""
        plan = self._affordable_projection(state) or state.rows
        return [state.design.level(index, rows) for index, rows in enumerate(plan)]

    def state_for(
        self, design: Design[Any], plan: Plan, earlier: State[Any] | None = None
    ) -> State[Any]:
        """Fetch so many rows of each level. One that has not grown since `earlier` is reused."""
        corrections, checks = [], []
        for index, rows in enumerate(plan):
            if earlier and index < len(earlier.rows) and earlier.rows[index] == rows:
                corrections.append(earlier.corrections[index])
                checks.append(earlier.checks[index])
            else:
                batch = self._fetch(design.level(index, rows))
                corrections.append(design.estimator.correction(batch, index))
                checks.append(batch["checks"])
        return State(design, plan, tuple(corrections), tuple(checks))

    def _improved(self, state: State[Any]) -> State[Any]:
        # A new level's few samples raise the error for a while. So projections start from the best
        # state so far, and that is also the answer if the budget runs out.
        design, best, has_foreseen = state.design, state, False
        while True:
            projection = self._affordable_projection(best)
            most_work = self._budget if projection else min(self._budget, _TOKEN_WORK)
            rounds = next_rounds(state, self._tolerance)
            affordable = [plan for plan in rounds if design.work(plan) <= most_work]
            if not affordable:
                break
            plan = affordable[0]
            is_well_on = projection and design.work(plan) > _FORECAST_AT * design.work(projection)
            if is_well_on and not has_foreseen:
                self._foresee(self.expected_levels(best))
                has_foreseen = True
            state = self.state_for(design, plan, state)
            best = _most_accurate(state, best)
        if state.error <= self._tolerance:
            return state
        return _most_accurate(state, self._with_all_stored(state), best)

    def _affordable_projection(self, state: State[Any]) -> Plan | None:
        """The plan that should meet the tolerance, if there is one within the budget."""
        plan = projected_rows(state, self._tolerance)
        return plan if plan and state.design.work(plan) <= self._budget else None

    def _with_all_stored(self, state: State[Any]) -> State[Any]:
        """With any further rows and levels that earlier runs have left."""
        design, plan = state.design, []
        for index, rows in enumerate(state.rows):
            plan.append(max(rows, self._stored(design.level(index, rows))))
        while design.hierarchy.has_level(len(plan)):
            rows = self._stored(design.level(len(plan), rows=1))
            if rows < design.fewest_rows:
                break
            plan.append(rows)
        return self.state_for(design, tuple(plan), state)


def _most_accurate(*states: State[Any]) -> State[Any]:
    return min(states, key=lambda state: state.error)
