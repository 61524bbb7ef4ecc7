"""The claims that the Malliavin derivative of u(T, x) is non-degenerate, and converges in n.

The derivative Du is that of u(T, x) in the noise at each (s, y), which the scheme's adjoint gives.
Its norm is in L² over (0, T) × (0, π). It is non-degenerate if E[1/‖Du‖] is finite, which holds if
P(‖Du‖ < ε) ≈ Cεᵃ with a tail index a > 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.assumptions import has_lipschitz_drift
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.adjoint import malliavin_derivative
from chfdm_cli.solvers.stepper import StepError, Stepper
from chfdm_cli.statistics.tails import lower_tail_index, rank_interval
from chfdm_cli.studies.scales import linear_model, scales, sigma_range
from chfdm_cli.studies.strong_order.diagnoses import too_coarse
from chfdm_cli.studies.verify.claims import PREDICTED
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells, thinned
from chfdm_cli.studies.verify.localisation import pilot_peaks
from chfdm_cli.studies.verify.measurement import Measurement, point
from chfdm_cli.studies.verify.rules import (
    PASS,
    SLOW_SHARE,
    Verdict,
    above,
    inconclusive,
    rate_at_least,
    stays_bounded,
    weakest,
)

_REFINEMENTS = (1, 2, 4, 8, 16)
_ADJOINT_COST = 10  # a node-step with its adjoint, in plain ones
_WHOLE_PATH_ARRAYS = 8  # that the adjoint holds at once
_PLOTTED_QUANTILES = 33
_CUTOFF_MARGIN = 1.5  # times the largest |u| of any pilot path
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
        for level, normals in self.sheet(grids[-1]).coupled(lanes, grids):
            noise[level].append(normals.copy())
        derivatives = [
            self._derivative(problem, grid, lanes, np.concatenate(parts))
            for grid, parts in zip(grids, noise, strict=True)
        ]
        # A coarse cell covers two fine ones.
        gaps = [np.repeat(coarse, 2, axis=2) - fine for coarse, fine in pairwise(derivatives)]
        return {
            "norm": np.stack(list(map(self._norm, derivatives)), axis=1),
            "gap": np.stack(list(map(self._norm, gaps)), axis=1),
            "cutoff": np.full(len(lanes), problem.cutoff or 0.0),
        }

    def _derivative(self, problem: Problem, grid: Grid, lanes: Integers, normals: Floats) -> Floats:
        """D u(T, x) on each (step, lane, cell). It is zero on the unused cell 0."""
        (line,) = grid.axes
        stepper = Stepper(problem, grid, lanes)
        initial = stepper.state[None].copy()
        paths = np.concatenate([initial, stepper.trace(normals)])[:, line.inner]
        increments = math.sqrt(grid.tau) * normals[:, 0, line.inner]  # the group is one block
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
        cells = [grid.n for grid in self.grids]
        rule = partial(rate_at_least, predicted=PREDICTED["malliavin-convergence"])
        order = self.exponent(cells[:-1], self.moment(stored["gap"], 2), rule, falling=True)
        if not order.verdict.passes and order.ci and self._too_coarse(order.ci[1]):
            order = order.excused(_TOO_COARSE)
        measurements = {
            "malliavin-nondegeneracy": self._nondegeneracy(cells, stored["norm"][: self.samples]),
            "malliavin-convergence": order,
        }
        cutoff = stored["cutoff"][0]
        if not cutoff:
            return measurements
        note = f"for f_R with R = {cutoff:g}"
        return {name: one.noting(note) for name, one in measurements.items()}

    def _nondegeneracy(self, cells: list[int], norms: Floats) -> Measurement:
        """The finest grid's tail index must be over 1, and E[1/‖Du‖] must not grow with n."""
        count, finest = len(norms), np.sort(norms[:, -1])
        if count < 2 or not norms.any():
            return Measurement(
                inconclusive("the derivative is zero at this x, or there is one sample")
            )
        index, interval = lower_tail_index(finest) or (None, None)
        # The distribution function, with its points crowded towards the lower tail.
        ranks = np.unique(np.rint(np.linspace(1, count**0.5, _PLOTTED_QUANTILES) ** 2)).astype(int)
        points = [
            point(finest[rank - 1], rank / count, rank_interval(rank, count)) for rank in ranks
        ]
        least_index = PREDICTED["malliavin-nondegeneracy"]
        if norms.min() <= 0:  # an atom at zero has the index 0
            return Measurement(above([0, 0], least_index), index, interval, points)
        tail = Verdict(PASS) if interval is None else above(interval, least_index)
        if finest[0] >= self._guaranteed_norm():
            tail = tail.excused("the norm varies widely, but stays above what sigma guarantees")
        inverse = self.exponent(cells, self.moment(1 / norms, 1), stays_bounded)
        growth = inverse.verdict.about("E[1/|Du|] against n")
        if not growth.passes and self._too_coarse():
            growth = inconclusive(_TOO_COARSE)
        measurement = Measurement(weakest(tail, growth), index, interval, points)
        if interval is None:
            note = f"|Du| is never below {finest[0]:.4g}, so it has no tail index"
        else:
            mean = inverse.points[-1]
            note = f"E[1/|Du|] = {mean.y:.4g} [{mean.low:.4g}, {mean.high:.4g}]"
        return measurement.noting(note)

    def _guaranteed_norm(self) -> float:
        """Well under the norm that the last step's noise gives alone, at the least σ.

        In a linear equation that norm is the standard deviation of u after one step. The factors
        of 4 are margins, for the largest f′ and for the estimate itself.
        """
        config, finest = self.config, self.grids[-1]
        linear = linear_model(config.problem, 4 * scales(config.problem, config.T).stiffness)
        one_step = papers_grid(finest.n, 1, finest.tau)
        _, std = linear.law(one_step, finest.tau, config.strong_order.x)
        least_sigma, _ = sigma_range(config.problem)
        return least_sigma * std / 4

    def _too_coarse(self, order: float | None = None) -> bool:
        return too_coarse(self.config, "space", self.grids, SLOW_SHARE, order)
