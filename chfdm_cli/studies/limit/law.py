"""The equation's own density, as the masses of cells that all levels share."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import DensitySection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.results.findings import Findings
from chfdm_cli.results.layout import text_hash
from chfdm_cli.statistics.conditional import graded_edges
from chfdm_cli.statistics.estimators import DensityEstimate
from chfdm_cli.statistics.gaussian import Z_95, normal_pdf
from chfdm_cli.statistics.multilevel import Blend, Limit
from chfdm_cli.studies.density.estimate import PROBABILITIES, density_arrays, quantile_rows
from chfdm_cli.studies.density.target import refuse_if_constant, refuse_without_density
from chfdm_cli.studies.limit.controls import CONTROLS
from chfdm_cli.studies.limit.coupling import Coupling
from chfdm_cli.studies.limit.crossings import (
    CHORD_Z,
    add_masses,
    interpolation,
    nodes,
    to_chords,
)
from chfdm_cli.studies.limit.hierarchy import Hierarchy
from chfdm_cli.studies.limit.level import Summand, lane_groups
from chfdm_cli.studies.limit.lines import solve_lines
from chfdm_cli.studies.limit.question import Question

_CELLS, _TAIL_CELLS, _POINTS_TO_A_CELL = 168, 12, 12
_NODE_COUNTS, _REFERENCE_NODES, _TRIAL_NODES = (3, 5, 7, 9, 15, 21, 31, 45), 65, 15
_WINDOWS, _LEAST_GAIN = (1, 1 / 4, 1 / 16), 0.7
_PILOT_SAMPLES = {1: 64, 2: 8}
# Interpolation may err by what some millions of samples leave, and by this much in any case.
_SHARE_OF_SPREAD, _LEAST_ERROR = 5e-4, 1e-6
_CURVE_NODE_STEPS = 200  # what finding one curve's law costs
_NEGLIGIBLE_MASS, _RESOLVED = 1e-7, 1e-4


@dataclass(frozen=True)
class Conditioned(Summand):
    place: tuple[float, ...]
    window: float
    node_count: int
    edges: Floats = field(compare=False)
    interpolation_error: float = 0.0

    controls = 2 * CONTROLS  # the fine pair's, and the coarse path's
    columns = _CELLS + 2 * _TAIL_CELLS + 2 + controls

    @property
    def solves(self) -> float:
        return 2 - self.window + self.window * self.node_count

    def work(self, coupling: Coupling) -> float:
        return super().work(coupling) + _CURVE_NODE_STEPS * len(coupling.weights)

    def identity(self) -> dict[str, Any]:
        cells = text_hash(repr(self.edges.tolist()))
        return {"place": self.place, "window": self.window, "z": self.node_count, "cells": cells}

    def add(self, coupling: Coupling, lanes: Integers, rows: Integers, sums: Floats) -> None:
        z = nodes(self.node_count)
        values, controls = solve_lines(coupling, self.place, self.window, z, lanes)
        by_grid = np.hstack([controls[:, :2].mean(axis=1), controls[:, 2:].sum(axis=1)])
        np.add.at(sums[:, -self.controls :], rows, by_grid[: len(rows)])
        add_masses(values, coupling.weights, rows, self.edges, sums)


@dataclass(frozen=True)
class LawQuestion(Question):
    kind = "density"
    error_key = "l1_error"
    solves = 7
    overlapping = True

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

    def asked(self) -> dict[str, Any]:
        return {**self.goal.coordinates, "t": self.t, "method": self.goal.method}

    def summand(self, hierarchy: Hierarchy) -> Summand:
        """Chooses the window, the cells, and the fewest nodes in Z that do."""
        pilot, place = hierarchy.coupling(0, self.config.seed, pilot=True), self.goal.place

        def curves(window: float, count: int) -> Floats:
            wanted = range(_PILOT_SAMPLES[self.config.dimension])
            return np.concatenate(
                [
                    solve_lines(pilot, place, window, nodes(count), lanes)[0]
                    for _, lanes in lane_groups(pilot.fine, count, wanted)
                ]
            )

        trials = {w: curves(w, _TRIAL_NODES) for w in _WINDOWS if w * hierarchy.m % 1 == 0}
        refuse_if_constant(self.config, trials[1].ravel())
        edges = _edges(trials[1])
        prices = {
            window: _spread(_masses(values, edges))
            * np.sqrt(Conditioned(place, window, 7, edges).solves)
            * (_LEAST_GAIN if window == 1 else 1)
            for window, values in trials.items()
        }
        window = min(prices, key=prices.__getitem__)
        reference = curves(window, _REFERENCE_NODES)
        edges = _edges(reference)
        exact = _masses(reference, edges)
        for count in _NODE_COUNTS:
            rough = _masses(reference @ interpolation(_REFERENCE_NODES, nodes(count)), edges)
            error = float(np.abs((rough - exact).mean(axis=0)).sum())
            if error <= max(_SHARE_OF_SPREAD * _spread(exact), _LEAST_ERROR):
                break
        return Conditioned(place, window, count, edges, error)

    def other_errors(self, summand: Any, value: Floats) -> dict[str, float]:
        edges, y = summand.edges, _points(summand.edges)
        cdf = np.cumsum(value)[:-1]
        pdf, rougher = (CubicSpline(edges[::k], cdf[::k])(y, 1) for k in (1, 2))
        # Halving the cells gains a factor 8 on a smooth law, and at least 2 on any other.
        grid = np.trapezoid(np.abs(pdf - rougher), y) / 2 + np.abs(value[[0, -1]]).sum()
        polyline = np.sum(np.abs(np.diff(np.gradient(pdf, y))) * np.diff(y) ** 2) / 12
        return {"interpolation": summand.interpolation_error, "grid": float(grid + polyline)}

    def findings(self, summand: Any, limit: Limit, other_error: float) -> Findings:
        edges, masses = summand.edges, limit.estimate.value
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
        reach = Z_95 * mean_error + abs(limit.remainder.value @ offsets) + other_error * std
        summary = {
            "mean": float(middle + shift),
            "mean_standard_error": mean_error,
            "mean_ci": [float(middle + shift + side * reach) for side in (-1, 1)],
            "mean_reliable": True,
            "std": std,
            "window": summand.window,
            "nodes": summand.node_count,
            "quantiles": quantile_rows(estimate, np.interp(PROBABILITIES, cdf, y)),
        }
        return Findings(summary, density_arrays(estimate))


def _error_of(blend: Blend, weights: Floats) -> float:
    variances = [np.mean((level.draws @ weights) ** 2) for level in blend.levels]
    return float(np.sqrt(blend.weights**2 @ variances))


def _points(edges: Floats) -> Floats:
    places = np.arange((len(edges) - 1) * _POINTS_TO_A_CELL + 1) / _POINTS_TO_A_CELL
    return np.unique(np.interp(places, np.arange(len(edges)), edges))


def _edges(values: Floats) -> Floats:
    """Ever wider cells at each end hold what the pilot has not met."""
    g = (values @ to_chords(values.shape[-1])).reshape(-1, len(CHORD_Z))
    edges = graded_edges(g.ravel(), np.tile(normal_pdf(CHORD_Z), len(g)), _CELLS, 1e-6)
    reach = np.cumsum(1.5 ** np.arange(_TAIL_CELLS))
    first, last = np.diff(edges)[[0, -1]]
    edges = np.concatenate([edges[0] - first * reach[::-1], edges, edges[-1] + last * reach])
    # Rounded, so that processors that differ in the last bits agree on them.
    widths = np.pad(np.diff(edges), 1, "edge")
    unit = 2.0 ** np.floor(np.log2(np.minimum(widths[1:], widths[:-1]) / 16))
    return np.asarray(np.round(edges / unit) * unit)


def _masses(values: Floats, edges: Floats) -> Floats:
    masses = np.zeros((len(values), len(edges) + 1))
    add_masses(values, np.full(2, 0.5), np.arange(len(values)), edges, masses)
    return masses


def _spread(masses: Floats) -> float:
    return float(masses.std(axis=0).sum())
