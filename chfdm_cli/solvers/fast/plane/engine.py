"""The engine for a rectangle: it holds a group of samples in the layout of kernels/arguments.py."""

import math
from collections.abc import Mapping

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.sharing import share_out, threads_for
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import Accelerator, Failure, NoiseShift, Support
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.fast.plane import layout
from chfdm_cli.solvers.fast.plane.kernels.arguments import (
    IS_INSIDE,
    MARGIN,
    PROGRESS,
    RELEASED,
    SCRATCH_ROWS,
    Arrays,
    Parameters,
    Progress,
    Scratch,
    Side,
)
from chfdm_cli.solvers.kicks import Kicks
from chfdm_cli.solvers.transforms.compiled import Transforms

_ARRAYS, _SHARED_ARRAYS = 6, 10  # of a state's size: for each sample, and for a group
_FEWEST_UNKNOWNS = 7  # along an axis. Fewer leave most of a vector empty, and NumPy is as quick.
_ALL = slice(None)  # of the samples


class PlaneEngine(Accelerator):
    support = Support(
        dimension=2,
        terms=frozenset(
            {
                "f",
                "potential",
                "cutoff",
                "sigma",
                "u0",
                "equation",
                "domain",
                "kappa",
                "mobility",
                "noise",
            }
        ),
        equations=frozenset({"cahn-hilliard", "allen-cahn"}),
        boundaries=frozenset({"dirichlet", "neumann", "periodic"}),
        noises=frozenset({"white", "conservative", "coloured"}),
        schemes=frozenset({"semi-implicit", "exponential", "exponential-2"}),
    )

    @classmethod
    def suits(cls, problem: Problem, grid: Grid) -> bool:
        return min(grid.shape) >= _FEWEST_UNKNOWNS

    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        (x, y), noise, samples = grid.axes, problem.noise, len(initial)
        self._problem, self._grid = problem, grid
        corrector, correction_factors = layout.corrections(problem, grid)
        corrects = len(correction_factors) > 0
        self._kernel = entry_point(
            "advance_planes", LANES, on_faces=noise.on_faces, corrects=corrects
        )
        self._f = coefficient(drift_tree(problem), corrector.is_implicit)
        self._sigma = coefficient(problem.sigma.tree)
        self._transforms = Transforms(grid)
        self._kicks = Kicks(problem, grid, self._transforms)
        scale = noise.scale(grid)
        self._parameters = Parameters(
            x=Side(x.unknown_count, x.boundary.wraps, x.boundary.mirror),
            y=Side(y.unknown_count, y.boundary.wraps, y.boundary.mirror),
            tau=float(grid.tau),
            noise_scales=(scale / x.h, scale / y.h) if noise.on_faces else (scale, scale),
            stencil_scale=layout.stencil_scale(problem, grid),
            x_weight=(y.h / x.h) ** 2,
            f=self._f.addresses,
            sigma=self._sigma.addresses,
            corrector=corrector,
        )
        factors = layout.step_factors(problem, grid)
        strips, panels = map(layout.vectors_for, grid.shape)
        terms = factors.shape[2] - 1
        # A margin on each side of a row, and a spare row for vectors that run past the last.
        padded = strips * LANES + 1, panels * LANES + 2 * MARGIN
        self._arrays = Arrays(
            u=aligned_zeros(samples, *padded),
            modes=aligned_zeros(samples, panels, x.unknown_count, LANES),
            factors=factors,
            halfway=aligned_zeros(terms, strips, panels * LANES, LANES),
            sites=layout.noise_sites(problem, grid),
            correction_factors=correction_factors,
            remembered=aligned_zeros(*padded) if corrects else np.empty((0, 0)),
            maxima=np.zeros((strips, 2)),
            unsolved=np.zeros(samples, np.int64),
        )
        self._u = self._arrays.u[:, : x.unknown_count, MARGIN : MARGIN + y.unknown_count]
        (self._x_tables, self._y_tables), self._entry_rows = layout.side_tables(grid)
        self._scratch: list[Scratch] = []  # for each thread
        self._peak = 0.0
        self._write(_ALL, initial, self._transforms.to_modes(initial))

    @classmethod
    def working_bytes(cls, problem: Problem, grid: Grid, samples: int) -> float:
        padded_cells = math.prod(axis.n + 2 * LANES for axis in grid.axes)
        return 8 * padded_cells * (_ARRAYS * samples + _SHARED_ARRAYS)

    @property
    def state(self) -> Floats:
        state = np.zeros((*self._grid.node_shape, len(self._u)))
        self._grid.unknowns(np.moveaxis(state, -1, 0))[:] = self._u
        return state

    def peak(self) -> float:
        return self._peak

    def solver_state(self) -> dict[str, Floats]:
        u, modes = self._read(_ALL)
        return {"u": u.copy(), "array modes": modes.copy()}

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        self._write(_ALL, solver_state["u"], solver_state["array modes"])

    def _read(self, samples: Integers | slice) -> tuple[Floats, Floats]:
        """u and its modes, as (sample, x, y)."""
        u = self._u[samples]
        modes = self._arrays.modes[samples].swapaxes(1, 2).reshape(*u.shape[:2], -1)
        return u, modes[..., : u.shape[2]]

    def _write(self, samples: Integers | slice, u: Floats, modes: Floats) -> None:
        x, y = self._parameters.x, self._parameters.y
        self._u[samples] = u
        self._arrays.modes[samples] = layout.in_panels(modes)
        if self._problem.noise.on_faces:  # only fluxes read the ghosts of u
            first, last = u[..., 0], u[..., -1]
            rows = self._arrays.u[:, : x.size]
            rows[samples, :, MARGIN - 1] = last if y.wraps else y.mirror * first
            rows[samples, :, MARGIN + y.size] = first if y.wraps else y.mirror * last

    def advance(
        self, normals: Floats, first_step: int, shift: NoiseShift | None, history: Floats
    ) -> None:
        if not len(history):
            self._take_steps(self._kicks.sheets(normals, shift), first_step)
            return
        for step in range(len(normals)):  # the kernel stores no history
            step_shift = shift.during(step, step + 1) if shift else None
            sheets = self._kicks.sheets(normals[step : step + 1], step_shift)
            self._take_steps(sheets, first_step + step)
            history[step] = self.state

    def _take_steps(self, sheets: Floats, first_step: int) -> None:
        """`sheets` is (step, sample, sheet, x, y)."""
        if not len(sheets):
            return
        coloured, threads = self._colour(sheets), threads_for(math.prod(self._grid.shape))
        while len(self._scratch) < threads:
            self._scratch.append(self._new_scratch())
        # The first phase of the first step is released, with a task for each strip.
        counters, progress = np.zeros(RELEASED + 1, np.int64), np.zeros(1, PROGRESS)
        counters[RELEASED] = progress["stop_task"] = len(self._arrays.maxima)
        progress["slope"] = self._parameters.corrector.stabilisation

        def take_tasks(thread: int) -> None:
            self._kernel(
                arrays=self._arrays,
                sheets=coloured,
                first_step=first_step,
                parameters=self._parameters,
                x_tables=self._x_tables,
                y_tables=self._y_tables,
                scratch=self._scratch[thread],
                counters=counters,
                shared_progress=progress,
            )

        share_out(take_tasks, threads)
        if progress[0]["is_not_finite"]:
            raise self._failure(progress[0], sheets, first_step)
        self._peak = max(scratch.peaks.max() for scratch in self._scratch[:threads])

    def _new_scratch(self) -> Scratch:
        rows = aligned_zeros(SCRATCH_ROWS, self._arrays.u.shape[2])
        rows[IS_INSIDE, MARGIN : MARGIN + self._parameters.y.size] = 1
        return Scratch(rows, entries=aligned_zeros(self._entry_rows * LANES), peaks=np.zeros(LANES))

    def _colour(self, sheets: Floats) -> tuple[Floats, Floats]:
        """What multiplies σ on the first sheet and on the last. Without noise they have no rows."""
        grid, noise = self._grid, self._problem.noise
        if self._problem.is_noiseless:
            return sheets[:, :, 0, :0], sheets[:, :, 0, :0]
        coloured = [
            noise.colour(grid, cells, self._transforms.from_modes)
            for cells in noise.cells(grid, sheets)
        ]
        return coloured[0], coloured[-1]

    def _failure(self, progress: Progress, sheets: Floats, first_step: int) -> Failure:
        """A step fails before it writes u, so its kick can be worked out again."""
        sample, step = int(progress["sample"]), int(progress["step"])
        u, normals = self._u[[sample]], sheets[step, [sample % sheets.shape[1]]]
        with np.errstate(all="ignore"):
            kick = self._kicks(u, normals, (first_step + step) * self._grid.tau)
        # If a correction failed, u is the first stage, which a finite kick has led to.
        kick_is_finite = bool(progress["corrections"] or np.isfinite(kick).all())
        return Failure(first_step + step, sample, u.ravel(), kick_is_finite)
