"""Adds samples and levels until the error is within the tolerance, or the budget is spent.

Every choice follows from the samples and from a model of the work, never from a clock or from what
is stored. So a run that is resumed, or is on a cluster, gives the same numbers.
"""

from collections.abc import Callable, Mapping
from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.multilevel.allocation import Rows, next_rounds, projected_rows
from chfdm_cli.studies.multilevel.design import (
    Design,
    coarsest,
    design_or_finer,
    with_shorter_steps,
)
from chfdm_cli.studies.multilevel.level import Level
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.state import State

Fetch = Callable[[Level], Mapping[str, Floats]]  # a level's rows, which it may have to compute
_TOKEN_WORK = 2e8  # for a tolerance that is out of reach: some seconds
_FORECAST_AT = 1 / 12  # of the projected work. Earlier, a forecast would rest on too little.
_MOST_FAILURES = 8


def in_memory(level: Level) -> Mapping[str, Floats]:
    return level.compute(range(level.rows))


class Search:
    """`foresee` is told, once, the levels that a long run expects to need."""

    def __init__(
        self,
        quantity: Quantity[Any],
        fetch: Fetch,
        stored: Callable[[Level], int] = lambda level: 0,
        foresee: Callable[[list[Level]], None] = lambda levels: None,
    ) -> None:
        assert quantity.goal.tolerance is not None
        self._quantity, self._tolerance = quantity, quantity.goal.tolerance
        self._fetch, self._stored, self._foresee = fetch, stored, foresee

    def run(self, pilot_only: bool = False) -> State[Any]:
        """If a path blows up, all starts again from shorter steps. No sample is ever dropped."""
        hierarchy, failures = coarsest(self._quantity), 0
        while True:
            try:
                found = design_or_finer(self._quantity, hierarchy)
                if isinstance(found, Design):
                    state = self._state(found, (found.fewest_rows,) * hierarchy.rates.fewest_levels)
                    return state if pilot_only else self._improved(state)
                hierarchy = found
            except StepError as error:
                if (failures := failures + 1) > _MOST_FAILURES:
                    raise RunError(
                        "a tolerance needs the exponential scheme, which takes f explicitly, and "
                        f"it fails here even with {hierarchy.m:,} steps. Use simulate, density or "
                        f"weak-order with backward Euler. The last failure: {error}"
                    ) from None
                hierarchy = with_shorter_steps(hierarchy)

    def expected_levels(self, state: State[Any]) -> list[Level]:
        """Those that it has, if the tolerance is out of reach."""
        rows = self._within_budget(state) or state.rows
        return [state.design.level(index, count) for index, count in enumerate(rows)]

    def _improved(self, state: State[Any]) -> State[Any]:
        design, budget, told = state.design, self._quantity.goal.most_work, False
        best = state  # a new level's few samples raise the error, and spoil any projection
        while True:
            projected = self._within_budget(best)
            allowed = budget if projected else min(budget, _TOKEN_WORK)
            rounds = next_rounds(state, self._tolerance)
            if not (affordable := [rows for rows in rounds if design.work(rows) <= allowed]):
                break
            rows = affordable[0]
            if projected and not told and design.work(rows) > _FORECAST_AT * design.work(projected):
                self._foresee(self.expected_levels(best))
                told = True
            state = self._state(design, rows, state)
            best = min(state, best, key=lambda one: one.error)
        if state.error <= self._tolerance:
            return state
        return min(self._with_all_stored(state), best, key=lambda one: one.error)

    def _within_budget(self, state: State[Any]) -> Rows | None:
        rows = projected_rows(state, self._tolerance)
        return rows if rows and state.design.work(rows) <= self._quantity.goal.most_work else None

    def _with_all_stored(self, state: State[Any]) -> State[Any]:
        """The best answer so far may rest on an earlier run's levels."""
        design = state.design
        rows = [
            max(count, self._stored(design.level(k, count))) for k, count in enumerate(state.rows)
        ]
        while design.hierarchy.has_level(len(rows)):
            if (count := self._stored(design.level(len(rows), 1))) < design.fewest_rows:
                break
            rows.append(count)
        return min(state, self._state(design, tuple(rows), state), key=lambda one: one.error)

    def _state(
        self, design: Design[Any], rows: Rows, earlier: State[Any] | None = None
    ) -> State[Any]:
        corrections, checks = [], []
        for index, count in enumerate(rows):
            if earlier and earlier.rows[index : index + 1] == (count,):
                corrections.append(earlier.corrections[index])
                checks.append(earlier.checks[index])
            else:
                batch = self._fetch(design.level(index, count))
                corrections.append(design.estimator.correction(batch, index))
                checks.append(batch["checks"])
        return State(design, rows, tuple(corrections), tuple(checks))
