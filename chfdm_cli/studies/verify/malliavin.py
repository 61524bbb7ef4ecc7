"""The claims that the Malliavin derivative of u(T, x) is non-degenerate, and converges in n."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.assumptions import has_lipschitz_drift
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.adjoint import malliavin_derivative
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import StepError, Stepper
from chfdm_cli.statistics.tails import lower_tail_index, rank_interval
from chfdm_cli.studies.scales import linear_model, scales, sigma_range
from chfdm_cli.studies.strong_order.diagnoses import too_coarse
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells, thinned
from chfdm_cli.studies.verify.localisation import pilot_peaks
from chfdm_cli.studies.verify.rules import (
    INCONCLUSIVE,
    PASS,
    SLOW_SHARE,
    Verdict,
    about,
    above,
    excused,
    rate_at_least,
    stays_bounded,
    weakest,
)

_REFINEMENTS = (1, 2, 4, 8, 16)
_ADJOINT_COST = 10  # a node-step with its adjoint, in plain ones
_WHOLE_PATH_ARRAYS = 8
_PLOTTED_QUANTILES = 33
_CUTOFF_MARGIN = 1.5
_TOO_COARSE = "the grids are too coarse for this f and sigma"


@dataclass(frozen=True)
class Malliavin(Evidence):
    family = "malliavin"
    axes = {"norm": ("sample", "level"), "gap": ("sample", "pair"), "cutoff": ("sample",)}

    @property
    def samples(self) -> int:
        return thinned(super().samples, 4)

    @property
    def grids(self) -> list[Grid]:
        config = self.config
        return [
            papers_grid(resolving_cells(config.T) // 2 * factor, config.m, config.T)
            for factor in _REFINEMENTS
        ]

    @property
    def group_size(self) -> int:
        return self.width  # whole paths are held

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"cutoff_margin": _CUTOFF_MARGIN}

    def cost(self) -> Cost:
        cost = super().cost()
        paths = 8 * _WHOLE_PATH_ARRAYS * self.width * cost.node_steps
        return replace(
            cost,
            node_steps=_ADJOINT_COST * cost.node_steps,
            working_bytes=cost.working_bytes + paths,
        )

    def prepare(self) -> None:
        super().prepare()
        self._problem()

    def group_rows(self, lanes: Integers) -> Batch:
        problem, grids = self._problem(), self.grids
        noise: list[list[Floats]] = [[] for _ in grids]
        for level, normals in Sheet(self.config.problem, self.config.seed, grids[-1]).coupled(
            lanes, grids
        ):
            noise[level].append(normals.copy())
        derivatives = [
            self._derivative(problem, grid, lanes, np.concatenate(parts))
            for grid, parts in zip(grids, noise, strict=True)
        ]
        gaps = [
            np.repeat(coarse, 2, axis=2) - fine
            for coarse, fine in zip(derivatives, derivatives[1:], strict=False)
        ]
        return {
            "norm": np.stack(list(map(self._norm, derivatives)), axis=1),
            "gap": np.stack(list(map(self._norm, gaps)), axis=1),
            "cutoff": np.full(len(lanes), problem.cutoff or 0.0),
        }

    def _derivative(self, problem: Problem, grid: Grid, lanes: Integers, normals: Floats) -> Floats:
        """D u(T, x) on each (step, lane, cell). It is zero on the unused cell 0."""
        stepper = Stepper(problem, grid, lanes)
        paths = np.concatenate([stepper.state[None].copy(), stepper.trace(normals)])[:, 1:-1]
        increments = math.sqrt(grid.tau) * normals[:, 0, 1 : grid.n]
        with np.errstate(all="ignore"):
            interior = malliavin_derivative(
                problem,
                grid,
                self.config.strong_order.x,
                paths.transpose(0, 2, 1),
                increments.transpose(0, 2, 1),
            )
        if not np.isfinite(interior).all():
            raise StepError(
                "the Malliavin derivative is not finite. Use an f and a sigma with bounded slopes."
            )
        return np.pad(interior, ((0, 0), (0, 0), (1, 0)))

    def _norm(self, derivative: Floats) -> Floats:
        """In L² over (0, T) × (0, π)."""
        return np.asarray(
            np.sqrt(self.config.T * math.pi * np.mean(derivative**2, axis=2).mean(axis=0))
        )

    def _problem(self) -> Problem:
        """The claims are for a Lipschitz f. As in the paper, any other is cut off far out."""
        problem = self.config.problem
        if problem.cutoff is not None or has_lipschitz_drift(problem):
            return problem
        peak = pilot_peaks(self.config).max()
        return replace(problem, cutoff=float(math.ceil(max(peak + 1, _CUTOFF_MARGIN * peak))))

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        cells, rule = [grid.n for grid in self.grids], partial(rate_at_least, predicted=1)
        order = self.exponent(cells[:-1], self.moment(stored["gap"], 2), rule, sign=-1)
        if order.verdict != PASS and order.ci and self._too_coarse(order.ci[1]):
            order = order.judged((INCONCLUSIVE, _TOO_COARSE))
        measurements = {
            "malliavin-nondegeneracy": self._nondegeneracy(cells, stored["norm"][: self.samples]),
            "malliavin-convergence": order,
        }
        if not (cutoff := stored["cutoff"][0]):
            return measurements
        return {
            name: found.noting(f"for f_R with R = {cutoff:g}")
            for name, found in measurements.items()
        }

    def _nondegeneracy(self, cells: list[int], norms: Floats) -> Measurement:
        count, finest = len(norms), np.sort(norms[:, -1])
        if count < 2 or not norms.any():
            return Measurement(
                None, None, INCONCLUSIVE, "the derivative is zero at this x, or there is one sample"
            )
        index, interval = lower_tail_index(finest) or (None, None)
        ranks = np.unique(np.rint(np.linspace(1, count**0.5, _PLOTTED_QUANTILES) ** 2)).astype(int)
        points = [
            point(finest[rank - 1], rank / count, rank_interval(rank, count)) for rank in ranks
        ]
        if norms.min() <= 0:
            return Measurement(index, interval, *above([0, 0], 1), points)
        tail: Verdict = (PASS, "") if interval is None else above(interval, 1)
        if finest[0] >= self._floor():
            tail = excused(tail, "the norm varies widely, but stays above what sigma guarantees")
        inverse = self.exponent(cells, self.moment(1 / norms, 1), stays_bounded)
        growth = about("E[1/|Du|] against n", inverse.judgement)
        if growth[0] != PASS and self._too_coarse():
            growth = INCONCLUSIVE, _TOO_COARSE
        found = Measurement(index, interval, *weakest(tail, growth), points)
        _, mean, low, high = inverse.points[-1]
        if interval is None:
            return found.noting(f"|Du| is never below {finest[0]:.4g}, so it has no tail index")
        return found.noting(f"E[1/|Du|] = {mean:.4g} [{low:.4g}, {high:.4g}]")

    def _floor(self) -> float:
        """Well under the norm that the last step's noise gives alone, at the least σ."""
        config, finest = self.config, self.grids[-1]
        linear = linear_model(config.problem, 4 * scales(config.problem, config.T).stiffness)
        last_step = linear.law(
            papers_grid(finest.n, 1, finest.tau), finest.tau, config.strong_order.x
        )[1]
        return sigma_range(config.problem)[0] * last_step / 4

    def _too_coarse(self, order: float | None = None) -> bool:
        return too_coarse(self.config, "space", self.grids, SLOW_SHARE, order)
