"""The engine for a square: it holds a group of samples in the layout of kernels/arguments.py."""

import math
from collections.abc import Mapping
from functools import lru_cache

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
from chfdm_cli.solvers.fast.plane.kernels.arguments import (
    COUNTERS,
    MARGIN,
    SCRATCH_ROWS,
    Arrays,
    Outcome,
    Parameters,
    PlaneTables,
    Scratch,
)
from chfdm_cli.solvers.kicks import Kicks
from chfdm_cli.solvers.transforms.compiled import Transforms
from chfdm_cli.solvers.transforms.tables import fourier_tables

_ARRAYS, _SHARED_ARRAYS = 6, 8  # of a state's size: for each sample, and for a group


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
        schemes=frozenset({"semi-implicit", "exponential"}),
    )

    @classmethod
    def suits(cls, grid: Grid) -> bool:
        """A square with a compiled transform, whose rows fill a vector however few their faces."""
        x, y = grid.axes
        return x == y and x.unknown_count > LANES and fourier_tables(x.boundary, x.n) is not None

    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        side, noise = grid.axes[0], problem.noise  # both axes are the same
        size, samples = side.unknown_count, len(initial)
        self._problem, self._grid = problem, grid
        self._kernel = entry_point("advance_planes", LANES, on_faces=noise.on_faces)
        self._f, self._sigma = coefficient(drift_tree(problem)), coefficient(problem.sigma.tree)
        self._transforms = Transforms(grid)
        self._kicks = Kicks(problem, grid, self._transforms)
        self._parameters = Parameters(
            size=size,
            wraps=side.boundary.wraps,
            mirror=side.boundary.mirror,
            tau=float(grid.tau),
            noise_scale=noise.scale(grid) / side.h if noise.on_faces else noise.scale(grid),
            stencil_scale=_stencil_scale(problem, grid),
            f=self._f.addresses,
            sigma=self._sigma.addresses,
        )
        factors = _factors(problem, grid)
        strips, terms = len(factors), factors.shape[2] - 1
        padded_size = strips * LANES
        self._arrays = Arrays(
            # A margin on each side of a row, and a spare row for vectors that run past the last.
            u=aligned_zeros(samples, padded_size + 1, padded_size + 2 * MARGIN),
            modes=aligned_zeros(samples, strips, size, LANES),
            factors=factors,
            halfway=aligned_zeros(terms, strips, padded_size, LANES),
            sites=_sites(problem, grid),
        )
        self._u = self._arrays.u[:, :size, MARGIN : MARGIN + size]

        tables = fourier_tables(side.boundary, side.n)
        assert tables is not None
        zero_row = 4 * len(tables.forward.twiddles)  # the first that a transform does not use
        unread_row = zero_row + 1
        self._entry_rows = unread_row + 1
        self._tables = PlaneTables(
            fourier=tables,
            forward_slots=_padded(tables.forward.slots, padded_size, unread_row),
            backward_slots=_padded(tables.backward.slots, padded_size, zero_row),
        )
        self._scratch: list[Scratch] = []  # for each thread
        self._peak = 0.0
        self.resume({"u": initial, "array modes": self._transforms.to_modes(initial)})

    @classmethod
    def working_bytes(cls, grid: Grid, samples: int) -> float:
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
        samples, size = len(self._u), self._parameters.size
        modes = self._arrays.modes.swapaxes(1, 2).reshape(samples, size, -1)[..., :size]
        return {"u": self._u.copy(), "array modes": modes.copy()}

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        u, size, boundary = solver_state["u"], self._parameters.size, self._grid.axes[1].boundary
        self._u[:] = u
        self._arrays.modes[:] = _in_panels(solver_state["array modes"])
        ghosts = u[..., [-1, 0]] if boundary.wraps else boundary.mirror * u[..., [0, -1]]
        self._arrays.u[:, :size, [MARGIN - 1, MARGIN + size]] = ghosts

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
        coloured, counters = self._colour(sheets), np.zeros(COUNTERS, np.int64)
        threads = threads_for(math.prod(self._grid.shape))
        while len(self._scratch) < threads:
            self._scratch.append(self._new_scratch())

        def take_tasks(thread: int) -> Outcome:
            outcome: Outcome = self._kernel(
                arrays=self._arrays,
                sheets=coloured,
                first_step=first_step,
                parameters=self._parameters,
                tables=self._tables,
                scratch=self._scratch[thread],
                counters=counters,
            )
            return outcome

        for outcome in share_out(take_tasks, threads):
            if outcome.failed:
                raise self._failure(outcome, sheets, first_step)
        self._peak = max(scratch.peaks.max() for scratch in self._scratch[:threads])

    def _new_scratch(self) -> Scratch:
        return Scratch(
            rows=aligned_zeros(SCRATCH_ROWS, self._arrays.u.shape[2]),
            entries=aligned_zeros(self._entry_rows * LANES),
            peaks=np.zeros(LANES),
        )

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

    def _failure(self, outcome: Outcome, sheets: Floats, first_step: int) -> Failure:
        """A step fails before it writes u, so its kick can be worked out again."""
        step, u = first_step + outcome.step, self._u[[outcome.sample]]
        normals = sheets[outcome.step, [outcome.sample % sheets.shape[1]]]
        with np.errstate(all="ignore"):
            kick = self._kicks(u, normals, step * self._grid.tau)
        return Failure(step, outcome.sample, u.ravel(), bool(np.isfinite(kick).all()))


def _padded(slots: Integers, length: int, filler: int) -> Integers:
    return np.concatenate([slots, np.full(length - len(slots), filler)])


def _in_panels(modes: Floats) -> Floats:
    """From (…, x, y) to (…, panel, x, lane)."""
    padded = np.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, -modes.shape[-1] % LANES)])
    return padded.reshape(*modes.shape[:-1], -1, LANES).swapaxes(-3, -2)


def _stencil_scale(problem: Problem, grid: Grid) -> float:
    """τM/h² if −τBf is formed by the five-point stencil, and otherwise 0."""
    method = grid.method
    if method.scheme.name == "semi-implicit" and not method.spectral and problem.equation.conserved:
        return grid.tau * problem.mobility / grid.axes[0].h ** 2
    return 0.0


@lru_cache(maxsize=8)
def _factors(problem: Problem, grid: Grid) -> Floats:
    """What multiplies each mode of U, and of each term, laid out as `Arrays.factors`."""
    of_u, of_f, of_kick = problem.explicit_step(grid)
    if _stencil_scale(problem, grid):
        used = [of_u, of_kick]
    elif problem.is_noiseless:
        used = [of_u, of_f]
    else:
        used = [of_u, of_f, of_kick]
    factors = aligned_zeros(math.ceil(len(of_u) / LANES), len(of_u), len(used), LANES)
    for index, factor in enumerate(used):
        factors[:, :, index] = _in_panels(factor)
    return factors


def _sites(problem: Problem, grid: Grid) -> Floats:
    """(sheet, axis, site), padded by a vector. It has no sheets if σ depends on neither x nor y."""
    uses_place = problem.sigma.tree.variables & {"x", "y"}
    sheets = len(problem.noise.used_cells(grid)) if uses_place else 0
    sites = np.zeros((sheets, grid.dimension, grid.n + LANES))
    for sheet in range(sheets):
        for axis, coordinates in enumerate(problem.noise.sites(grid, sheet).values()):
            sites[sheet, axis, : coordinates.size] = coordinates.ravel()
    return sites
