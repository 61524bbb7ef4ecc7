"""The equation's own mean of an observable."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import ExpectSection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.estimators.conditional.noise import states_of
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.first_level import Pilot
from chfdm_cli.estimators.multilevel.linear_model import LinearModel
from chfdm_cli.estimators.multilevel.model_observable import ModelObservable
from chfdm_cli.estimators.multilevel.observables import SeriesObserver
from chfdm_cli.estimators.multilevel.rare_events import stretched_corrections, unseen_size
from chfdm_cli.estimators.multilevel.series import amplitudes_of, held, padded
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

_LEAST_PRECISION = {1: 1e-8, 2: 1e-6}  # relative, by dimension
_STRETCHED_SAMPLES = {1: 64, 2: 8}
_MOST_PLACES = 8  # of an integrand's jumps, at which the linear model is watched
_MARGIN = 1e-3
_HUGE = 1e150  # its square would overflow


@dataclass(frozen=True, eq=False)
class MeanEstimator(LevelEstimator):
    """Its `checks` are the largest of the row's `stretched_corrections`."""

    of: Expression
    names: dict[str, Any]
    centre: Floats  # the amplitudes of a pilot's mean
    typical: Floats  # those of one of its paths

    columns = {"sums": 1, "checks": 2}

    @property
    def solves(self) -> float:
        return 1

    def identity(self) -> dict[str, Any]:
        return self.names

    def add(self, coupling: Coupling, samples: range, rows: Integers, batch: Batch) -> None:
        stretched = _STRETCHED_SAMPLES[coupling.finest.dimension]
        for span, lanes in groups(len(samples), coupling.group_size, coupling.width):
            numbers = np.array(samples[span])
            paths = _final_amplitudes(coupling, samples.start + lanes, len(numbers))
            values = self._observed(coupling, paths, numbers)
            if not (np.abs(values) < _HUGE).all():
                fine = coupling.finest
                raise RunError(
                    f"{self.of} is not finite, or is huge, for a sample at n = {fine.n}, m = "
                    f"{fine.m}, so no mean can be taken. Use one that is defined for every u. "
                    "A sum of modes can overshoot a little, so write sqrt(max(u, 0)) for sqrt(u)."
                )
            np.add.at(batch["sums"][:, 0], rows[span], (values * coupling.weights).sum(axis=1))
            if (first := numbers[numbers < stretched]).size and not coupling.problem.is_noiseless:
                checks = self._stretched(coupling, paths, first)
                np.maximum.at(batch["checks"], rows[span][: len(first)], checks)

    def correction(self, batch: Mapping[str, Floats], level: int) -> Correction:
        sums, unseen = batch["sums"], min(unseen_size(batch["checks"]), _HUGE)
        return Correction.of(sums, row_sizes(len(sums)), level, unseen=unseen)

    def _observed(
        self, coupling: Coupling, paths: Sequence[tuple[Grid, Floats]], numbers: Integers
    ) -> Floats:
        """(sample, path)."""
        values = [
            SeriesObserver.on_level(coupling.problem, self.of, grid)(amplitudes, numbers)
            for grid, amplitudes in paths
        ]
        return np.stack(values, axis=1)

    def _stretched(
        self, coupling: Coupling, paths: Sequence[tuple[Grid, Floats]], numbers: Integers
    ) -> Floats:
        def values_at(stretches: Floats) -> Floats:
            moved = []
            for grid, amplitudes in paths:
                centre = held(grid, padded(grid, self.centre))
                away = np.expand_dims(stretches, grid.array_axes) * (
                    amplitudes[: len(numbers)] - centre
                )
                moved.append((grid, centre + away))
            return self._observed(coupling, moved, numbers)

        with np.errstate(all="ignore"):  # the observable may have no value so far out
            return stretched_corrections(values_at, coupling.weights, len(numbers))


def _final_amplitudes(coupling: Coupling, lanes: Integers, used: int) -> list[tuple[Grid, Floats]]:
    """For each of a sample's paths, its grid and the first lanes' amplitudes."""
    steppers = coupling.steppers(lanes)
    for index, normals in coupling.chunks(lanes):
        steppers[index].advance(normals)
    return [
        (stepper.grid, amplitudes_of(stepper.grid, states[:used]))
        for stepper in steppers
        for states in states_of(stepper).reshape(-1, len(lanes), *stepper.grid.shape)
    ]


@dataclass(frozen=True)
class Mean(Quantity[MeanEstimator]):
    kind = "expect"
    error_key = "error"
    solves = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.goal.tolerance is None:
            raise InputError("expect needs the error to aim at. Add --tolerance 1e-3 or so.")
        if self.smoothness < _MARGIN:
            raise InputError(
                f"with this {self.config.noise} noise u has no derivative in x, so the energy "
                "grows without bound as h -> 0. Use the potential's part alone, such as "
                "integral((u^2 - 1)^2/4), or a smoother noise."
            )

    @property
    def goal(self) -> ExpectSection:
        return self.config.expect

    @property
    def _names(self) -> set[str]:
        return {term.name for term in self.goal.of.terms}

    @property
    def smoothness(self) -> float:
        return super().smoothness - (self.field_derivatives or 0) if self.t else np.inf

    @property
    def order(self) -> float:
        if self._names <= {"at"} or self.config.problem.is_noiseless:
            return super().order
        if self._names & {"maximum", "minimum"}:  # it feels the size of the modes left out
            return min(super().order, super().smoothness, 2)
        return min(super().order, 2)  # that of the quadrature

    @property
    def integrands(self) -> Sequence[Node]:
        return [argument for term in self.goal.of.terms for argument in term.arguments]

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        """An integrand may keep only what lies between a wall and one of its jumps."""
        length, terms = self.config.length, self.goal.of.terms
        points = [tuple(x.value for x in term.arguments) for term in terms if term.name == "at"]
        jumps = {x for tree in self.integrands for x in jump_places(tree, "x", length)}
        if self.config.dimension == 1:
            nearest_walls = sorted(jumps, key=lambda x: min(x, length - x))[:_MOST_PLACES]
            points += [(x,) for x in nearest_walls]
        grid = self.config.grid  # on a wall u is 0, with no error
        return tuple(place for place in dict.fromkeys(points) if grid.node_weights(*place).any())

    @property
    def field_derivatives(self) -> int | None:
        return None if self._names <= {"at"} else int("energy" in self._names)

    def asked(self) -> dict[str, Any]:
        return {"of": str(self.goal.of), "t": self.t}

    def identity(self) -> dict[str, Any]:
        return self.asked() | observables_identity(self.config, {"of": self.goal.of})

    def estimator(self, pilot: Pilot) -> MeanEstimator:
        first = {"first": [pilot.hierarchy.n, pilot.hierarchy.m]}  # the centre depends on it
        names = observables_identity(self.config, {"of": self.goal.of}) | first
        return MeanEstimator(self.goal.of, names, pilot.mean_amplitudes, pilot.first_amplitudes)

    def shared_errors(self, state: State[MeanEstimator]) -> dict[str, float]:
        design, value = state.design, float(state.limit.estimate.value[0])
        on_model = _on_model(design.model, design.estimator, design.hierarchy.grid(0))
        precision = _LEAST_PRECISION[self.config.dimension] * abs(value)
        precision += on_model.sampling_error(state.grids[-1])
        weights, first = state.limit.estimate.weights, state.corrections[0]
        # How far does E Q move with the variance of u? If u = mean + std·Z, then
        # d E Q/d log(variance) = E Q(Z)(Z² − 1)/2. Only (Q(Z) + Q(−Z))/2 contributes, which is
        # what level 0 samples, so by Cauchy and Schwarz that level's deviation is a bound. Where
        # many modes add up, as in ∫u², the slope is nearer to E Q − Q(mean of u). We add the two.
        deviation = float(first.error[0]) * math.sqrt(first.count)
        from_noise = abs(np.nan_to_num(value - on_model.of_field(design.estimator.centre)))
        of_variance = (deviation + from_noise) * design.model.variance_misfit(state.grids, weights)
        resolution = float(on_model.misfit(state.grids, weights) + of_variance)
        return {"resolution": resolution, "precision": precision}

    def findings(self, state: State[MeanEstimator]) -> Findings:
        return Findings({"value": float(state.limit.estimate.value[0])})


@lru_cache(maxsize=2)
def _on_model(model: LinearModel, estimator: MeanEstimator, first: Grid) -> ModelObservable:
    return ModelObservable(model, estimator.of, first, estimator.typical)
