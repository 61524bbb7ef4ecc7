"""`density --tolerance`: the density of u(t, x) as h, τ → 0, by multilevel Monte Carlo.

The quantity of interest is the vector of masses P(u in a cell), on cells in y that all levels share
(density_cells.py). Its error is measured in L¹.

An indicator of a cell would jump between a coarse and a fine path, and give noisy corrections. So
each path gives its smooth conditional law instead, by conditional Monte Carlo: it is solved at a
few *nodes* in Z, the component of its noise along one direction, and Z is integrated exactly.
Control variates then remove part of the variance that is left.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import DensitySection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.conditional.curves import Curves, InterpolationRule, weighted_cdfs
from chfdm_cli.estimators.conditional.sampler import Sampler
from chfdm_cli.estimators.conditional.window import best_start
from chfdm_cli.estimators.multilevel.control_variates import CONTROL_VARIATES, control_variates
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.extrapolation import WeightedSum
from chfdm_cli.estimators.multilevel.first_level import Pilot
from chfdm_cli.estimators.multilevel.series import continuum, value_at
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.results.findings import Findings
from chfdm_cli.results.layout import text_hash
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.adjoint import explicit_responses
from chfdm_cli.statistics.estimators import DensityEstimate
from chfdm_cli.statistics.gaussian import Z_95
from chfdm_cli.studies.density.estimate import PROBABILITIES, density_arrays, quantile_rows
from chfdm_cli.studies.density.target import refuse_if_constant, refuse_without_density
from chfdm_cli.studies.multilevel.density_cells import (
    MASSES,
    choose_edges,
    distribution_function,
    grid_error,
    stored_points,
)
from chfdm_cli.studies.multilevel.level import LevelEstimator, row_sizes
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.state import State

# Spaced nearly as Gauss–Hermite nodes are, with one polynomial through them all. Millions of
# samples need more accuracy than quintics give on as many nodes.
_NODES = (-4.51, -3.42, -2.49, -1.63, -0.81, 0, 0.81, 1.63, 2.49, 3.42, 4.51)
_RULE = InterpolationRule(stencil=11, check_stencil=10, chords=8)
_CHECKED_EVERY = 8  # one sample in so many is also interpolated by a rougher rule
_PILOT_SAMPLES = ByDimension(line=64, beyond=8)  # to choose the cells
_LAW_NODE_STEPS = 300  # finding one path's law takes about as long as so many steps of one unknown
_FEWEST_WINDOW_STEPS = 2  # which are one of the coarse path's
_NEGLIGIBLE_MASS = 1e-7  # over the largest cell's. The result leaves out tails of such cells.
_UNRELIABLE_TAIL = 1e-4  # in this much mass at each end, the band is not vouched for
# A normal density moves by 0.48 in L¹ for each relative change of its variance, and by 0.80 for
# each standard deviation that it shifts. These leave room for a law that is not normal.
_L1_PER_VARIANCE, _L1_PER_SHIFT = 0.75, 1.2
_PILOT_LOCK = fork_safe_lock()


@dataclass(frozen=True)
class DensityEstimator(LevelEstimator):
    """The columns of its `sums` are the masses, and then the control variates.

    Its `checks` estimate how much those masses would change under a rougher interpolation in Z.
    """

    place: tuple[float, ...]
    window: float  # the direction is zero but in this last share of the steps
    edges: Floats = field(compare=False)

    columns = {"sums": MASSES + CONTROL_VARIATES, "checks": MASSES}
    variates = CONTROL_VARIATES

    @property
    def solves(self) -> float:
        """One whole path, and its window again at each node."""
        return 1 + self.window * len(_NODES)

    def work(self, coupling: Coupling) -> float:
        return super().work(coupling) + _LAW_NODE_STEPS * len(coupling.weights)

    def identity(self) -> dict[str, Any]:
        cells = text_hash(repr(self.edges.tolist()))
        return {"place": self.place, "window": self.window, "z": _NODES, "cells": cells}

    def add(self, coupling: Coupling, samples: range, rows: Integers, batch: Batch) -> None:
        with _PILOT_LOCK:
            sampler = _sampler(coupling, self.place, self.window)
        for paths, curves in sampler.curves(samples):
            count = len(curves[0].counts)  # the group's other lanes are padding
            numbers = paths.samples[:count]
            group_rows = rows[numbers - samples.start]
            masses, variates = self._masses(coupling, curves, _RULE), control_variates(paths)
            _add_to_rows(batch["sums"], group_rows, np.hstack([masses, variates[:count]]))
            is_checked = numbers % _CHECKED_EVERY == 0
            if is_checked.any():
                checked = [one.of_samples(is_checked) for one in curves]
                changes = self._masses(coupling, checked, _RULE.rougher) - masses[is_checked]
                _add_to_rows(batch["checks"], group_rows[is_checked], _CHECKED_EVERY * changes)

    def correction(self, batch: Mapping[str, Floats], level: int) -> Correction:
        return Correction.of(batch["sums"], row_sizes(len(batch["sums"])), level, self.variates)

    def _masses(
        self, coupling: Coupling, curves: Sequence[Curves], rule: InterpolationRule
    ) -> Floats:
        """Each sample's correction, as (sample, mass)."""
        cdfs = weighted_cdfs(curves, coupling.weights, self.edges, rule)
        return np.diff(cdfs, prepend=0, append=coupling.weights.sum())


def _add_to_rows(totals: Floats, rows: Integers, values: Floats) -> None:
    """totals[rows[k]] += values[k], in order. NumPy does that far quicker on flat arrays."""
    places = rows[:, None] * totals.shape[1] + np.arange(totals.shape[1])
    np.add.at(totals.reshape(-1), places.ravel(), values.ravel())


@lru_cache(maxsize=16)
def _sampler(coupling: Coupling, place: tuple[float, ...], window: float) -> Sampler:
    start = round((1 - window) * coupling.finest.m)
    sampler = Sampler(coupling, place, _NODES, _RULE, explicit_responses, start)
    sampler.pilot  # noqa: B018 (it is run here, once, and not by each thread)
    return sampler


@dataclass(frozen=True)
class Density(Quantity[DensityEstimator]):
    kind = "density"
    error_key = "l1_error"
    solves = 7  # about what a window of half the steps takes
    needs_overlap = True
    may_skip_levels = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.goal.method != "conditional":
            raise InputError(
                f"--tolerance cannot use the method {self.goal.method}, which is biased. "
                "Use --method conditional."
            )
        # The config's count of samples is not used, so it must not be a reason to refuse.
        refuse_without_density(replace(self.config, density=replace(self.goal, samples=2)))

    @property
    def goal(self) -> DensitySection:
        return self.config.density

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        return (self.goal.place,)

    def asked(self) -> dict[str, Any]:
        return {**self.goal.coordinates, "t": self.t, "method": self.goal.method}

    def estimator(self, pilot: Pilot) -> DensityEstimator:
        """The window and the cells are chosen on level 1, since most of the work is corrections."""
        coupling, place = pilot.hierarchy.coupling(1, self.config.seed), self.goal.place
        whole, steps = _sampler(coupling, place, 1), coupling.finest.m
        refuse_if_constant(self.config, whole.pilot.u)

        def work(start: int, nodes: float) -> float:
            window = 1 - start / steps
            refinement = window * (nodes - len(_NODES)) * coupling.node_steps
            return DensityEstimator(place, window, edges=np.empty(0)).work(coupling) + refinement

        start = best_start(whole, _FEWEST_WINDOW_STEPS, work)
        curves = whole.pilot_curves(_PILOT_SAMPLES.at(self.config.dimension))
        return DensityEstimator(place, 1 - start / steps, choose_edges(Curves.joined(curves)))

    def shared_errors(self, state: State[DensityEstimator]) -> dict[str, float]:
        estimate = state.limit.estimate
        changes = np.array([checks.sum(axis=0) for checks in state.checks])  # (level, mass)
        return {
            "resolution": self._resolution_error(state),
            "interpolation": float(np.abs((estimate.weights / state.counts) @ changes).sum()),
            "grid": grid_error(state.design.estimator.edges, estimate.value),
        }

    def _resolution_error(self, state: State[DensityEstimator]) -> float:
        """How far in L¹ the levels' errors in the linear model's mean and variance move a law."""
        model, weights = state.design.model, state.limit.estimate.weights
        fine = continuum(model.problem.domain)

        def at_place(amplitudes: Floats) -> float:
            return float(value_at(fine, amplitudes, self.goal.place))

        on_levels = [at_place(model.mean(grid)) for grid in state.grids]
        limit, checked = at_place(model.mean()), at_place(model.mean(check=True))
        shift = abs(weights @ np.diff(on_levels, prepend=0) - limit) + abs(checked - limit)
        edges, masses = state.design.estimator.edges, state.limit.estimate.value[1:-1]
        inverse_std = np.sqrt(2 * np.pi) * np.max(masses / np.diff(edges))  # if it were normal
        of_variance = _L1_PER_VARIANCE * model.variance_misfit(state.grids, weights)
        return float(min(of_variance + _L1_PER_SHIFT * shift * inverse_std, 2))  # 2 is the most

    def findings(self, state: State[DensityEstimator]) -> Findings:
        density = _tabulated(state)
        if not density.cdf[-1] - density.cdf[0] > 0.5:
            raise RunError(
                "the law is so narrow that finer grids move it off the cells that the first one "
                "chose. Use a stronger noise, or density on a grid of your choice."
            )
        summary = {
            **_moments(state, density),
            "window": state.design.estimator.window,
            "nodes": len(_NODES),
            "quantiles": quantile_rows(density, np.interp(PROBABILITIES, density.cdf, density.y)),
        }
        return Findings(summary, density_arrays(density))


def _tabulated(state: State[DensityEstimator]) -> DensityEstimate:
    """The density, with a band of 1.96 standard errors, the bias and its share of the rest."""
    edges, limit = state.design.estimator.edges, state.limit
    sizes = np.abs(limit.estimate.value[1:-1])
    occupied = np.flatnonzero(sizes >= _NEGLIGIBLE_MASS * sizes.max())
    y = stored_points(edges)
    y = y[(edges[occupied[0]] <= y) & (y <= edges[occupied[-1] + 1])]
    # Corrections have both signs, so their sum need not quite be a law.
    spline = distribution_function(edges, limit.estimate.value)
    pdf, cdf = np.maximum(spline(y, 1), 0), np.maximum.accumulate(np.clip(spline(y), 0, 1))

    def as_density(masses: Floats) -> Floats:
        return np.asarray(np.interp(y, _centres(edges), np.abs(masses[1:-1]) / np.diff(edges)))

    error, bias = as_density(limit.estimate.standard_error), as_density(limit.remainder.value)
    margin = Z_95 * error + bias + sum(state.shared_errors.values()) * pdf
    in_bulk = (cdf > _UNRELIABLE_TAIL) & (cdf < 1 - _UNRELIABLE_TAIL)
    return DensityEstimate(
        y,
        pdf,
        cdf,
        error,
        low=np.maximum(pdf - margin, 0),
        high=pdf + margin,
        reliable=in_bulk & (pdf > 2 * error),
        l1_error=state.error,
        width=0.0,  # nothing is smoothed
    )


def _moments(state: State[DensityEstimator], density: DensityEstimate) -> dict[str, Any]:
    """The summary's entries for the law's mean and standard deviation."""
    edges, limit, y = state.design.estimator.edges, state.limit, density.y
    pdf = distribution_function(edges, limit.estimate.value)(y, 1)  # not clipped at 0
    median = float(np.interp(0.5, density.cdf, y))  # about which a narrow law keeps its digits
    mass, first, second = (np.trapezoid((y - median) ** k * pdf, y) for k in range(3))
    mean = float(median + first / mass)
    std = float(np.sqrt(max(second / mass - (first / mass) ** 2, 0)))
    offsets = np.pad(_centres(edges) - median, 1, "edge")  # mean − median = Σ offset·mass
    standard_error = _standard_error(limit.estimate, offsets)
    bias = abs(limit.remainder.value @ offsets)
    half_width = Z_95 * standard_error + bias + sum(state.shared_errors.values()) * std
    return {
        "mean": mean,
        "mean_standard_error": standard_error,
        "mean_ci": [float(mean - half_width), float(mean + half_width)],
        "mean_reliable": True,
        "std": std,
    }


def _standard_error(estimate: WeightedSum, coefficients: Floats) -> float:
    """Of Σ coefficient·mass. Each level's draws of its error keep the masses' correlations."""
    variances = [np.mean((level.draws @ coefficients) ** 2) for level in estimate.levels]
    return float(np.sqrt(estimate.weights**2 @ variances))


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2
