"""An observable of one known field, which shows errors that multilevel Monte Carlo cannot see.

It is a heuristic of ours, in the spirit of a manufactured solution.

The levels' differences miss whatever all of them get wrong alike. So we build one plausible field,
with no randomness in it, and observe it as each level would. Its first modes are those of a pilot
path, and the rest are the mean of the linear model (linear_model.py). This gives two errors:

    misfit       how far the levels' weighted sum is from the value on the *continuum*, the very
                 fine grid that stands for h → 0
    precision    how far that value moves when u₀ and the observable are sampled on another fine
                 grid, the *check*, which is not nested in it

A field is given by the amplitudes of its modes (series.py).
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
    initial_amplitudes,
    truncated,
    values_on,
)
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper

# The check is about half as fine. If the error e falls only like √h, as for u₀ = 1/√x, the check
# has √2·e. The two then differ by (√2 − 1)e, so e is 2.4 times their difference.
_CHECK_MARGIN = 2.5
_ROUND_OFF = 1e-15  # of u₀'s amplitudes, relative to the largest


class ModelObservable:
    """`of` is the observable, and `pilot` a pilot path's amplitudes on the `first` grid.

    The observable may have no value on this field. It then shows no error.
    """

    def __init__(self, model: LinearModel, of: Expression, first: Grid, pilot: Floats) -> None:
        self._model, self._of, self._first = model, of, first
        self._fluctuation = pilot - model.mean(first)
        self._on_levels: dict[Grid, float] = {}

    def of_field(self, amplitudes: Floats) -> float:
        """The observable of any other field, as level 0 would see it. It may be NaN."""
        return _value(self._observer(self._first), amplitudes)

    def misfit(self, grids: Sequence[Grid], weights: Floats) -> float:
        """For levels on these grids, whose corrections have these weights."""
        for grid in grids:
            if grid not in self._on_levels:
                self._on_levels[grid] = _value(self._observer(grid), self._field(grid))
        corrections = np.diff([self._on_levels[grid] for grid in grids], prepend=0)
        return float(np.nan_to_num(abs(weights @ corrections - self._on_continuum)))

    def precision(self, finest: Grid) -> float:
        """Without noise there is one real path, so that is solved and observed instead.

        It may have magnified an error in u₀, or even have decayed under the round-off of u₀.
        """
        if not self._model.problem.is_noiseless:
            return self._precision_of_model
        usual = self._solved(finest, check=False, round_off=0)
        checks = [self._solved(finest, check=True, round_off=side * _ROUND_OFF) for side in (-1, 1)]
        return self._largest_change(usual, checks)

    @cached_property
    def _precision_of_model(self) -> float:
        return self._largest_change(self._field(None), [self._field(None, check=True)])

    def _largest_change(self, usual: Floats, checks: Sequence[Floats]) -> float:
        problem = self._model.problem
        value = _value(SeriesObserver.on_continuum(problem, self._of), usual)
        checker = SeriesObserver.on_continuum(problem, self._of, check=True)
        changes = np.nan_to_num([abs(_value(checker, field) - value) for field in checks])
        return _CHECK_MARGIN * float(changes.max())

    @cached_property
    def _on_continuum(self) -> float:
        return _value(SeriesObserver.on_continuum(self._model.problem, self._of), self._field(None))

    def _observer(self, grid: Grid) -> SeriesObserver:
        """A level's, but with many points in cells that a jump cuts.

        The error of a few such points cancels over a level's samples, so it must not show here.
        """
        observer = SeriesObserver.on_level(self._model.problem, self._of, grid)
        return replace(observer, lattice_points=MOST_POINTS)

    def _field(self, grid: Grid | None, check: bool = False) -> Floats:
        """The amplitudes that a grid holds, or all of them."""
        amplitudes = self._model.mean(grid, check).copy()
        truncated(self._first, amplitudes)[...] += self._fluctuation
        return amplitudes

    def _solved(self, grid: Grid, check: bool, round_off: float) -> Floats:
        """The noiseless path's last amplitudes on this grid, and the model's beyond it."""
        problem, one_sample = self._model.problem, np.arange(1)
        initial = initial_amplitudes(problem, check)
        initial = initial + round_off * np.abs(initial).max()
        stepper = Stepper(problem, grid, one_sample, initial=values_on(grid, initial))
        for zeros in Sheet(problem, 0, grid).chunks(one_sample):  # without noise, none is drawn
            stepper.advance(zeros)
        amplitudes = self._model.mean(None, check).copy()
        truncated(grid, amplitudes)[...] = amplitudes_of(grid, states_of(stepper)[0])
        return amplitudes


def _value(observer: SeriesObserver, amplitudes: Floats) -> float:
    """Of one field, or NaN if it is not finite."""
    value = float(observer(amplitudes[None], np.zeros(1, np.int64))[0])
    return value if np.isfinite(value) else np.nan
