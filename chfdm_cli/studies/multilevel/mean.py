"""`expect`: the mean E Q of an observable Q(u(t)) as h, τ → 0, by multilevel Monte Carlo.

An observable is an expression in terms such as at(x), integral(…), maximum(…) and energy. A level's
sample is Q on its antithetic pair of fine paths, averaged, less Q on its coarse path. A field is
given by the amplitudes aⱼ of its series Σ aⱼeⱼ(x) in the equation's modes.

`MeanEstimator` draws those samples. `Mean` says what orders to expect of Q, and measures the errors
that the levels' differences cannot show.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import ExpectSection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.conditional.noise import states_of
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.first_level import Pilot
from chfdm_cli.estimators.multilevel.linear_model import LinearModel
from chfdm_cli.estimators.multilevel.model_observable import ModelObservable
from chfdm_cli.estimators.multilevel.observables import SeriesObserver
from chfdm_cli.estimators.multilevel.rare_events import stretched_corrections, unseen_size
from chfdm_cli.estimators.multilevel.series import amplitudes_of, padded, truncated
from chfdm_cli.expressions.jumps import jump_places
from chfdm_cli.expressions.tree import Expression, Node
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.noise import groups
from chfdm_cli.studies.multilevel.level import LevelEstimator, row_sizes
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.state import State
from chfdm_cli.studies.observations import observables_identity

_LEAST_PRECISION = ByDimension(line=1e-8, beyond=1e-6)  # no smaller relative error is claimed
_STRETCHED_SAMPLES = ByDimension(line=64, beyond=8)  # the first of each level; see rare_events.py
_MOST_JUMPS = 8  # of an integrand's, at which the linear model checks the levels
_LEAST_SMOOTHNESS = 1e-3  # zero, with room for a value that is measured from a spectrum
_QUADRATURE_ORDER = 2
_HUGE = 1e150  # a larger value's square could overflow


class _FinalState(NamedTuple):
    """Of one of the coupled paths, for a group of samples."""

    grid: Grid
    amplitudes: Floats  # (sample, modes…)


@dataclass(frozen=True, eq=False)
class MeanEstimator(LevelEstimator):
    """Its `checks` are the largest `stretched_corrections` in a row, which bound unseen events."""

    of: Expression  # Q
    names: dict[str, Any]  # its identity
    pilot_mean: Floats  # the amplitudes of the mean of u, from a pilot run
    pilot_path: Floats  # those of one of that run's paths

    columns = {"sums": 1, "checks": 2}

    @property
    def solves(self) -> float:
        return 1

    def identity(self) -> dict[str, Any]:
        return self.names

    def add(self, coupling: Coupling, samples: range, rows: Integers, batch: Batch) -> None:
        stretched_count = _STRETCHED_SAMPLES.at(coupling.finest.dimension)
        for span, lanes in groups(len(samples), coupling.group_size, coupling.width):
            numbers, group_rows = np.array(samples[span]), rows[span]
            paths = _solved(coupling, samples.start + lanes, len(numbers))
            values = self._observed(coupling, paths, numbers)
            self._refuse_unless_finite(values, coupling.finest)
            np.add.at(batch["sums"][:, 0], group_rows, (values * coupling.weights).sum(axis=1))
            early = numbers[numbers < stretched_count]  # they come first in the group
            if len(early) and not coupling.problem.is_noiseless:
                checks = self._stretched(coupling, paths, early)
                np.maximum.at(batch["checks"], group_rows[: len(early)], checks)

    def correction(self, batch: Mapping[str, Floats], level: int) -> Correction:
        sums, unseen = batch["sums"], min(unseen_size(batch["checks"]), _HUGE)
        return Correction.of(sums, row_sizes(len(sums)), level, unseen_size=unseen)

    def _observed(
        self, coupling: Coupling, paths: Sequence[_FinalState], numbers: Integers
    ) -> Floats:
        """Q, as (sample, path)."""
        values = [
            SeriesObserver.on_level(coupling.problem, self.of, grid)(amplitudes, numbers)
            for grid, amplitudes in paths
        ]
        return np.stack(values, axis=1)

    def _refuse_unless_finite(self, values: Floats, fine: Grid) -> None:
        if not (np.abs(values) < _HUGE).all():
            raise RunError(
                f"{self.of} is not finite, or is huge, for a sample at n = {fine.n}, m = "
                f"{fine.m}, so no mean can be taken. Use one that is defined for every u. "
                "A sum of modes can overshoot a little, so write sqrt(max(u, 0)) for sqrt(u)."
            )

    def _stretched(
        self, coupling: Coupling, paths: Sequence[_FinalState], numbers: Integers
    ) -> Floats:
        """The checks of the group's first samples, which have these numbers."""

        def values_at(stretches: Floats) -> Floats:
            """Q(ū + s·(u − ū)), with an s for each sample."""
            moved = []
            for grid, amplitudes in paths:
                mean = truncated(grid, padded(grid, self.pilot_mean))
                s = np.expand_dims(stretches, grid.array_axes)
                moved.append(_FinalState(grid, mean + s * (amplitudes[: len(numbers)] - mean)))
            return self._observed(coupling, moved, numbers)

        with np.errstate(all="ignore"):  # the observable may have no value so far out
            return stretched_corrections(values_at, coupling.weights, len(numbers))


def _solved(coupling: Coupling, samples: Integers, count: int) -> list[_FinalState]:
    """Each of the coupled paths of the first `count` samples. The others only pad the group."""
    steppers = coupling.steppers(samples)
    for index, normals in coupling.chunks(samples):
        steppers[index].advance(normals)
    paths = []
    for stepper in steppers:
        grid = stepper.grid
        for u in states_of(stepper).reshape(-1, len(samples), *grid.shape):  # path by path
            paths.append(_FinalState(grid, amplitudes_of(grid, u[:count])))
    return paths


@dataclass(frozen=True)
class Mean(Quantity[MeanEstimator]):
    kind = "expect"
    error_key = "error"
    solves = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.goal.tolerance is None:
            raise InputError("expect needs the error to aim at. Add --tolerance 1e-3 or so.")
        of = self.goal.of
        if any("t" in tree.variables for tree in (of.tree, *self.integrands)):
            raise InputError(
                f"expect cannot take t in the observable {of}. It asks about one time, so write "
                f"{self.t:g} in place of t."
            )
        if "regions" in self._term_names:
            raise InputError(
                "a tolerance cannot be used with `regions`, whose error has no known rate. Choose "
                "a grid, and use simulate or weak-order."
            )
        if self.smoothness < _LEAST_SMOOTHNESS:
            raise InputError(
                f"with this {self.config.noise} noise u has no derivative in x, so the energy "
                "grows without bound as h -> 0. Use the potential's part alone, such as "
                "integral((u^2 - 1)^2/4), or a smoother noise."
            )

    @property
    def goal(self) -> ExpectSection:
        return self.config.expect

    @property
    def _term_names(self) -> set[str]:
        return {term.name for term in self.goal.of.terms}

    @property
    def smoothness(self) -> float:
        if self.t == 0:  # no noise has acted
            return math.inf
        return super().smoothness - (self.field_derivatives or 0)

    @property
    def order(self) -> float:
        if self._term_names <= {"at"} or self.config.problem.is_noiseless:
            return super().order  # there is no quadrature, or it is on a very fine grid
        if self._term_names & {"maximum", "minimum"}:
            # An extreme feels the size of the modes that are left out, and not their variance.
            return min(super().order, super().smoothness, _QUADRATURE_ORDER)
        return min(super().order, _QUADRATURE_ORDER)

    @property
    def integrands(self) -> Sequence[Node]:
        return [argument for term in self.goal.of.terms for argument in term.arguments]

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        """Those of at(…), and on a line the integrands' jumps that are nearest to the walls.

        An integrand may select only the thin layer between a wall and such a jump.
        """
        terms, grid = self.goal.of.terms, self.config.grid
        points = [tuple(x.value for x in term.arguments) for term in terms if term.name == "at"]
        if grid.dimension == 1:
            (axis,) = grid.axes
            jumps = {x for tree in self.integrands for x in jump_places(tree, "x", axis.length)}
            nearest_first = sorted(jumps, key=lambda x: min(x, axis.length - x))
            points += [(x,) for x in nearest_first[:_MOST_JUMPS]]
        # On a Dirichlet wall no unknown has weight, and u is 0 with no error.
        return tuple(place for place in dict.fromkeys(points) if grid.node_weights(*place).any())

    @property
    def field_derivatives(self) -> int | None:
        if self._term_names <= {"at"}:
            return None
        return 1 if "energy" in self._term_names else 0

    def asked(self) -> dict[str, Any]:
        return {"of": str(self.goal.of), "t": self.t}

    def identity(self) -> dict[str, Any]:
        return self.asked() | observables_identity(self.config, {"of": self.goal.of})

    def estimator(self, pilot: Pilot) -> MeanEstimator:
        names = {
            **observables_identity(self.config, {"of": self.goal.of}),
            "first": [pilot.hierarchy.n, pilot.hierarchy.m],  # the pilot's mean depends on it
        }
        return MeanEstimator(self.goal.of, names, pilot.mean_amplitudes, pilot.typical_amplitudes)

    def shared_errors(self, state: State[MeanEstimator]) -> dict[str, float]:
        """`resolution` is for scales finer than every level, and `precision` for h → 0 itself."""
        design, grids, weights = state.design, state.grids, state.limit.estimate.weights
        value = float(state.limit.estimate.value[0])
        on_model = _on_model(design.model, design.estimator, grids[0])
        # The linear model gives the relative error in the variance of u. How far does E Q move
        # with that? If u = mean + std·Z, then d E Q/d log(variance) = E Q(Z)(Z² − 1)/2. Only
        # (Q(Z) + Q(−Z))/2 contributes, which is what level 0 samples, so by Cauchy–Schwarz that
        # level's standard deviation is a bound. Where many modes add up, as in ∫u², the slope is
        # nearer to E Q − Q(mean of u). We add the two.
        first = state.corrections[0]
        deviation = float(first.error[0]) * math.sqrt(first.count)
        due_to_noise = abs(np.nan_to_num(value - on_model.of_field(design.estimator.pilot_mean)))
        of_variance = (deviation + due_to_noise) * design.model.variance_misfit(grids, weights)
        # That slope is the one at the levels' own variance. For Q = u² it grows in proportion to
        # the variance, which matters if they miss a third of it or more. The 2 is a safety factor.
        of_variance *= max(1, 2 * (design.model.variance_shortfall(grids[-1]) - 1))
        least_precision = _LEAST_PRECISION.at(self.config.dimension) * abs(value)
        return {
            "resolution": float(on_model.misfit(grids, weights) + of_variance),
            "precision": least_precision + on_model.precision(grids[-1]),
        }

    def findings(self, state: State[MeanEstimator]) -> Findings:
        return Findings({"value": float(state.limit.estimate.value[0])})


@lru_cache(maxsize=2)
def _on_model(model: LinearModel, estimator: MeanEstimator, first: Grid) -> ModelObservable:
    """Cached, since every round of the search asks for it again."""
    return ModelObservable(model, estimator.of, first, estimator.pilot_path)
