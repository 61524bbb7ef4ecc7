"""The equation's own density, as the masses of cells that all levels share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import DensitySection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.estimators.conditional.cells import graded_edges
from chfdm_cli.estimators.conditional.curves import Curves, Rule, weighted_cdfs
from chfdm_cli.estimators.conditional.sampler import Sampler
from chfdm_cli.estimators.conditional.window import best_start
from chfdm_cli.estimators.multilevel.control_variates import CONTROL_VARIATES, control_variates
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.extrapolation import WeightedSum
from chfdm_cli.estimators.multilevel.first_level import Pilot
from chfdm_cli.estimators.multilevel.series import continuum, modes_at
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.results.findings import Findings
from chfdm_cli.results.layout import text_hash
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.adjoint import explicit_responses
from chfdm_cli.statistics.estimators import DensityEstimate
from chfdm_cli.statistics.gaussian import Z_95, normal_pdf
from chfdm_cli.studies.density.estimate import PROBABILITIES, density_arrays, quantile_rows
from chfdm_cli.studies.density.target import refuse_if_constant, refuse_without_density
from chfdm_cli.studies.multilevel.level import LevelEstimator, row_sizes
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.state import State

# Nearly Gauss and Hermite's, under one polynomial. Millions of samples need more accuracy than
# quintics give on as many nodes.
_NODES = (-4.51, -3.42, -2.49, -1.63, -0.81, 0, 0.81, 1.63, 2.49, 3.42, 4.51)
_RULE = Rule(stencil=11, check_stencil=10, chords=8)
_CELLS, _TAIL_CELLS, _POINTS_TO_A_CELL = 168, 12, 12
_MASSES = _CELLS + 2 * _TAIL_CELLS + 2  # one more lies beyond each end
_PILOT_SAMPLES = {1: 64, 2: 8}  # by dimension
_CHECKED = 8  # one sample in so many is also interpolated by the rougher rule
_CURVE_NODE_STEPS = 300  # what finding one curve's law costs
_NEGLIGIBLE_MASS, _RESOLVED = 1e-7, 1e-4
# A normal density moves by 0.48 in L¹ for each relative change of its variance, and by 0.80 for
# each standard deviation that it shifts. These leave room for a law that is not normal.
_OF_VARIANCE, _OF_SHIFT = 0.75, 1.2
_PILOT_LOCK = fork_safe_lock()


@dataclass(frozen=True)
class DensityEstimator(LevelEstimator):
    """Its `sums` are the cells' masses and the control variates.

    Its `checks` estimate how much those masses would change under a rougher rule of interpolation.
    """

    place: tuple[float, ...]
    window: float  # the share of the steps, at their end, in which the direction lies
    edges: Floats = field(compare=False)

    columns = {"sums": _MASSES + CONTROL_VARIATES, "checks": _MASSES}

    @property
    def solves(self) -> float:
        return 1 + self.window * len(_NODES)

    def work(self, coupling: Coupling) -> float:
        return super().work(coupling) + _CURVE_NODE_STEPS * len(coupling.weights)

    def identity(self) -> dict[str, Any]:
        cells = text_hash(repr(self.edges.tolist()))
        return {"place": self.place, "window": self.window, "z": _NODES, "cells": cells}

    def add(self, coupling: Coupling, samples: range, rows: Integers, batch: Batch) -> None:
        with _PILOT_LOCK:
            sampler = _sampler(coupling, self.place, self.window)
        for paths, curves in sampler.curves(samples):
            used = len(curves[0].counts)
            numbers = paths.samples[:used]
            own_rows, masses = rows[numbers - samples.start], self._masses(coupling, curves)
            _add_rows(batch["sums"], own_rows, np.hstack([masses, control_variates(paths)[:used]]))
            if (checked := numbers % _CHECKED == 0).any():
                chosen = [one.of_samples(checked) for one in curves]
                changes = self._masses(coupling, chosen, _RULE.rougher) - masses[checked]
                _add_rows(batch["checks"], own_rows[checked], _CHECKED * changes)

    def correction(self, batch: Mapping[str, Floats], level: int) -> Correction:
        return Correction.of(batch["sums"], row_sizes(len(batch["sums"])), level, CONTROL_VARIATES)

    def _masses(self, coupling: Coupling, curves: Sequence[Curves], rule: Rule = _RULE) -> Floats:
        cdfs = weighted_cdfs(curves, coupling.weights, self.edges, rule)
        return np.diff(cdfs, prepend=0, append=coupling.weights.sum())


def _add_rows(totals: Floats, rows: Integers, values: Floats) -> None:
    """In order, so that a row's bits do not depend on where the batches are cut."""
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
    solves = 7
    needs_overlap = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.goal.method != "conditional":
            raise InputError(
                f"--tolerance cannot use the method {self.goal.method}, which is biased. "
                "Use --method conditional."
            )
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

        def work(start: int) -> float:
            return DensityEstimator(place, 1 - start / steps, np.empty(0)).work(coupling)

        start = best_start(whole, 2, work)  # two steps are one of the coarse path's
        curves = whole.pilot_curves(_PILOT_SAMPLES[self.config.dimension])
        return DensityEstimator(place, 1 - start / steps, _edges(Curves.joined(curves)))

    def shared_errors(self, state: State[DensityEstimator]) -> dict[str, float]:
        masses, weights = state.limit.estimate.value, state.limit.estimate.weights
        changes = [checks.sum(axis=0) for checks in state.checks]
        counts = np.array([level.count for level in state.corrections])
        change = float(np.abs((weights / counts) @ np.array(changes)).sum())
        return {
            "resolution": self._resolution(state),
            "interpolation": change,
            "grid": _grid_error(state.design.estimator.edges, masses),
        }

    def _resolution(self, state: State[DensityEstimator]) -> float:
        """The distance in L¹ that the linear model's errors in its variance and its mean make."""
        model, weights = state.design.model, state.limit.estimate.weights
        modes = modes_at(continuum(model.problem.domain), self.goal.place)

        def at_place(amplitudes: Floats) -> float:
            return float(np.sum(amplitudes * modes[*map(slice, amplitudes.shape)]))

        means = [at_place(model.mean(grid)) for grid in state.grids]
        limit, checked = at_place(model.mean()), at_place(model.mean(check=True))
        shift = abs(weights @ np.diff(means, prepend=0) - limit) + abs(checked - limit)
        edges, masses = state.design.estimator.edges, state.limit.estimate.value[1:-1]
        inverse_width = np.sqrt(2 * np.pi) * np.max(masses / np.diff(edges))  # 1/std, if normal
        distance = _OF_VARIANCE * model.variance_misfit(state.grids, weights)
        return float(min(distance + _OF_SHIFT * shift * inverse_width, 2))

    def findings(self, state: State[DensityEstimator]) -> Findings:
        estimator, limit = state.design.estimator, state.limit
        edges, masses = estimator.edges, limit.estimate.value
        other_error = sum(state.shared_errors.values())
        widths, centres = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        spline, y = CubicSpline(edges, np.cumsum(masses)[:-1]), _points(edges)
        held = np.flatnonzero(np.abs(masses[1:-1]) >= _NEGLIGIBLE_MASS * np.abs(masses[1:-1]).max())
        y = y[(edges[held[0]] <= y) & (y <= edges[held[-1] + 1])]
        pdf, cdf = np.maximum(spline(y, 1), 0), np.maximum.accumulate(np.clip(spline(y), 0, 1))
        error, bias = (
            np.interp(y, centres, np.abs(cells[1:-1]) / widths)
            for cells in (limit.estimate.error, limit.remainder.value)
        )
        margin = Z_95 * error + bias + other_error * pdf
        reliable = (cdf > _RESOLVED) & (cdf < 1 - _RESOLVED) & (pdf > 2 * error)
        total = limit.error + other_error
        estimate = DensityEstimate(
            y, pdf, cdf, error, np.maximum(pdf - margin, 0), pdf + margin, reliable, total, 0.0
        )
        if not cdf[-1] - cdf[0] > 0.5:
            raise RunError(
                "the law is so narrow that finer grids move it off the cells that the first one "
                "chose. Use a stronger noise, or density on a grid of your choice."
            )
        middle = float(np.interp(0.5, cdf, y))  # so that a narrow law keeps its digits
        moment = [np.trapezoid((y - middle) ** k * spline(y, 1), y) for k in range(3)]
        shift, offsets = moment[1] / moment[0], np.pad(centres - middle, 1, "edge")
        mean_error = _error_of(limit.estimate, offsets)
        std = float(np.sqrt(max(moment[2] / moment[0] - shift**2, 0)))
        half_width = Z_95 * mean_error + abs(limit.remainder.value @ offsets) + other_error * std
        summary = {
            "mean": float(middle + shift),
            "mean_standard_error": mean_error,
            "mean_ci": [float(middle + shift + side * half_width) for side in (-1, 1)],
            "mean_reliable": True,
            "std": std,
            "window": estimator.window,
            "nodes": len(_NODES),
            "quantiles": quantile_rows(estimate, np.interp(PROBABILITIES, cdf, y)),
        }
        return Findings(summary, density_arrays(estimate))


def _error_of(estimate: WeightedSum, weights: Floats) -> float:
    """The standard error of a weighted sum of the cells' masses."""
    variances = [np.mean((level.draws @ weights) ** 2) for level in estimate.levels]
    return float(np.sqrt(estimate.weights**2 @ variances))


def _points(edges: Floats) -> Floats:
    places = np.arange((len(edges) - 1) * _POINTS_TO_A_CELL + 1) / _POINTS_TO_A_CELL
    return np.unique(np.interp(places, np.arange(len(edges)), edges))


def _grid_error(edges: Floats, masses: Floats) -> float:
    """Of the spline through the cells, of the mass beyond them, and of the stored polyline."""
    y, cdf = _points(edges), np.cumsum(masses)[:-1]
    pdf, rougher = (CubicSpline(edges[::k], cdf[::k])(y, 1) for k in (1, 2))
    # Halving the cells gains a factor 8 on a smooth law, and at least 2 on any other.
    spline = np.trapezoid(np.abs(pdf - rougher), y) / 2
    polyline = np.sum(np.abs(np.diff(np.gradient(pdf, y))) * np.diff(y) ** 2) / 12
    return float(spline + np.abs(masses[[0, -1]]).sum() + polyline)


def _edges(curves: Curves) -> Floats:
    """Ever wider cells at each end hold what the pilot has not met."""
    z, g = curves.interpolate((np.arange(16) + 0.5) / 16)
    weights = normal_pdf(z) * curves.widths[:, None]
    edges = graded_edges(g.ravel(), weights.ravel(), _CELLS, 1e-6)
    tail = np.cumsum(1.5 ** np.arange(_TAIL_CELLS))
    first, last = np.diff(edges)[[0, -1]]
    edges = np.concatenate([edges[0] - first * tail[::-1], edges, edges[-1] + last * tail])
    # Rounded, so that processors that differ in the last bits agree on them.
    widths = np.pad(np.diff(edges), 1, "edge")
    unit = 2.0 ** np.floor(np.log2(np.minimum(widths[1:], widths[:-1]) / 16))
    return np.asarray(np.round(edges / unit) * unit)
