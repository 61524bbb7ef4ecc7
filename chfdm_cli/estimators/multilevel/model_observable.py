"""An observable of one known field, which shows the levels' errors without any sampling error.

The field's first modes are those of a pilot path, and the rest are the linear model's mean.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.noise import states_of
from chfdm_cli.estimators.multilevel.cell_means import MOST_POINTS
from chfdm_cli.estimators.multilevel.linear_model import LinearModel
from chfdm_cli.estimators.multilevel.observables import SeriesObserver
from chfdm_cli.estimators.multilevel.series import (
    amplitudes_of,
    held,
    initial_amplitudes,
    values_on,
)
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper

# The checking grid is about half as fine. If the error falls only like √h, as for u₀ = 1/√x, it
# is this many times the difference between the two grids.
_CHECK_MARGIN = 2.5
_ROUND_OFF = 1e-15


class ModelObservable:
    """`typical` is the pilot path's amplitudes, on the `first` grid. Its values may be NaN."""

    def __init__(self, model: LinearModel, of: Expression, first: Grid, typical: Floats) -> None:
        self._model, self._of, self._first = model, of, first
        self._offset = typical - model.mean(first)
        self._on_levels: dict[Grid, float] = {}

    def of_field(self, amplitudes: Floats) -> float:
        """As level 0 would observe it."""
        return _value(self._observer(self._first), amplitudes)

    def misfit(self, grids: Sequence[Grid], weights: Floats) -> float:
        """The error that the levels' modes and quadratures leave, if they have these weights."""
        for grid in grids:
            if grid not in self._on_levels:
                self._on_levels[grid] = _value(self._observer(grid), self._field(grid))
        corrections = np.diff([self._on_levels[grid] for grid in grids], prepend=0)
        return float(np.nan_to_num(abs(weights @ corrections - self._limit)))

    def sampling_error(self, finest: Grid) -> float:
        """That of the grid which stands for the continuum, in u₀ and in the observable.

        Without noise the real path can show it, and it may have magnified an error in u₀. It
        may even have decayed under the round-off of u₀, which every level shares.
        """
        if not self._model.problem.is_noiseless:
            return self._sampling_error_of_model
        checks = [self._solved(finest, True, side * _ROUND_OFF) for side in (-1, 1)]
        return self._largest_change(self._solved(finest, False, 0), checks)

    @cached_property
    def _sampling_error_of_model(self) -> float:
        return self._largest_change(self._field(None), [self._field(None, check=True)])

    def _largest_change(self, usual: Floats, checks: Sequence[Floats]) -> float:
        problem = self._model.problem
        value = _value(SeriesObserver.on_continuum(problem, self._of), usual)
        checker = SeriesObserver.on_continuum(problem, self._of, check=True)
        changes = np.nan_to_num([abs(_value(checker, field) - value) for field in checks])
        return _CHECK_MARGIN * float(changes.max())

    @cached_property
    def _limit(self) -> float:
        return _value(SeriesObserver.on_continuum(self._model.problem, self._of), self._field(None))

    def _observer(self, grid: Grid) -> SeriesObserver:
        """The lattices' own errors cancel over the samples, so here they are made small."""
        observer = SeriesObserver.on_level(self._model.problem, self._of, grid)
        return replace(observer, lattice_points=MOST_POINTS)

    def _field(self, grid: Grid | None, check: bool = False) -> Floats:
        amplitudes = self._model.mean(grid, check).copy()
        amplitudes[*map(slice, self._offset.shape)] += self._offset
        return amplitudes

    def _solved(self, grid: Grid, check: bool, round_off: float) -> Floats:
        """On this grid, with the modes beyond it from the model."""
        problem, lanes = self._model.problem, np.arange(1)
        initial = initial_amplitudes(problem, check)
        initial = initial + round_off * np.abs(initial).max()
        stepper = Stepper(problem, grid, lanes, initial=values_on(grid, initial))
        for normals in Sheet(problem, 0, grid).chunks(lanes):
            stepper.advance(normals)
        amplitudes = self._model.mean(None, check).copy()
        held(grid, amplitudes)[...] = amplitudes_of(grid, states_of(stepper)[0])
        return amplitudes


def _value(observer: SeriesObserver, amplitudes: Floats) -> float:
    value = float(observer(amplitudes[None], np.zeros(1, np.int64))[0])
    return value if np.isfinite(value) else np.nan
