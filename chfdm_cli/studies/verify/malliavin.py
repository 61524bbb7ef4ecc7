"""The claims that the Malliavin derivative of u(T, x) is non-degenerate, and converges in n."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.assumptions import has_lipschitz_drift
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.adjoint import malliavin_derivative
from chfdm_cli.solvers.banded.stepper import StepError, Stepper
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.statistics.tails import lower_tail_index, wilson_interval
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells
from chfdm_cli.studies.verify.localisation import pilot_peaks
from chfdm_cli.studies.verify.rules import (
    INCONCLUSIVE,
    above,
    rate_at_least,
    stays_bounded,
    weakest,
)

_REFINEMENTS = (1, 2, 4, 8, 16)
_ADJOINT_COST = 40  # a node-step of the adjoint in NumPy, in compiled node-steps
_WHOLE_PATH_ARRAYS = 8
_PLOTTED_QUANTILES = 33


@dataclass(frozen=True)
class Malliavin(Evidence):
    family = "malliavin"
    axes = {"norm": ("sample", "level"), "gap": ("sample", "pair"), "cutoff": ("sample",)}

    @property
    def samples(self) -> int:
        """A quarter of a large count: these samples cost the most, and vary the least."""
        return max(min(super().samples, 256), super().samples // 4)

    @property
    def grids(self) -> list[Grid]:
        config = self.config
        return [
            Grid(resolving_cells(config) // 2 * factor, config.m, config.T)
            for factor in _REFINEMENTS
        ]

    @property
    def group_size(self) -> int:
        return self.width  # whole paths are held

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
        for level, normals in Sheet(self.config.seed, grids[-1]).coupled(lanes, grids):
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
        return replace(problem, cutoff=math.ceil(pilot_peaks(self.config).max()) + 1.0)

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        cells, rule = [grid.n for grid in self.grids], partial(rate_at_least, predicted=1)
        measurements = {
            "malliavin-nondegeneracy": self._nondegeneracy(cells, stored["norm"][: self.samples]),
            "malliavin-convergence": self.exponent(
                cells[:-1], self.moment(stored["gap"], 2), rule, sign=-1
            ),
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
        index, interval = lower_tail_index(finest)
        ranks = np.unique(np.rint(np.linspace(1, count**0.5, _PLOTTED_QUANTILES) ** 2)).astype(int)
        points = [
            point(finest[rank - 1], rank / count, wilson_interval(rank, count)) for rank in ranks
        ]
        if norms.min() <= 0:
            return Measurement(index, interval, *above([0, 0], 1), points)
        inverse = self.exponent(cells, self.moment(1 / norms, 1), stays_bounded)
        verdict = weakest(
            above(interval, 1),
            (inverse.verdict, inverse.reason and f"E[1/|Du|] against n: {inverse.reason}"),
        )
        _, mean, low, high = inverse.points[-1]
        return Measurement(index, interval, *verdict, points).noting(
            f"E[1/|Du|] = {mean:.4g} [{low:.4g}, {high:.4g}]"
        )
