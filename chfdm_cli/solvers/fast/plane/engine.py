"""The engine for a rectangle: it holds a group of samples in the layout of kernels/arguments.py."""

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
    Scratch,
    Side,
    SideTables,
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
        """Each axis needs a compiled transform, and to fill a vector however few its faces."""
        return all(
            axis.unknown_count > LANES and fourier_tables(axis.boundary, axis.n) is not None
            for axis in grid.axes
        )

    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        (x, y), noise, samples = grid.axes, problem.noise, len(initial)
        self._problem, self._grid = problem, grid
        self._kernel = entry_point("advance_planes", LANES, on_faces=noise.on_faces)
        self._f, self._sigma = coefficient(drift_tree(problem)), coefficient(problem.sigma.tree)
        self._transforms = Transforms(grid)
        self._kicks = Kicks(problem, grid, self._transforms)
        scale = noise.scale(grid)
        self._parameters = Parameters(
            x=Side(x.unknown_count, x.boundary.wraps, x.boundary.mirror),
            y=Side(y.unknown_count, y.boundary.wraps, y.boundary.mirror),
            tau=float(grid.tau),
            noise_scales=(scale / x.h, scale / y.h) if noise.on_faces else (scale, scale),
            stencil_scale=_stencil_scale(problem, grid),
            x_weight=(y.h / x.h) ** 2,
            f=self._f.addresses,
            sigma=self._sigma.addresses,
        )
        factors = _factors(problem, grid)
        strips, panels = _vectors(x.unknown_count), _vectors(y.unknown_count)
        terms = factors.shape[2] - 1
        self._arrays = Arrays(
            # A margin on each side of a row, and a spare row for vectors that run past the last.
            u=aligned_zeros(samples, strips * LANES + 1, panels * LANES + 2 * MARGIN),
            modes=aligned_zeros(samples, panels, x.unknown_count, LANES),
            factors=factors,
            halfway=aligned_zeros(terms, strips, panels * LANES, LANES),
            sites=_sites(problem, grid),
        )
        self._u = self._arrays.u[:, : x.unknown_count, MARGIN : MARGIN + y.unknown_count]
        (self._x_tables, self._y_tables), self._entry_rows = _tables(grid)
        self._scratch: list[Scratch] = []  # for each thread
        self._peak = 0.0
        self.resume({"u": initial, "array modes": self._transforms.to_modes(initial)})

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
        samples, rows, columns = self._u.shape
        modes = self._arrays.modes.swapaxes(1, 2).reshape(samples, rows, -1)[..., :columns]
        return {"u": self._u.copy(), "array modes": modes.copy()}

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        u, x, y = solver_state["u"], self._parameters.x, self._parameters.y
        self._u[:] = u
        self._arrays.modes[:] = _in_panels(solver_state["array modes"])
        ghosts = u[..., [-1, 0]] if y.wraps else y.mirror * u[..., [0, -1]]
        self._arrays.u[:, : x.size, [MARGIN - 1, MARGIN + y.size]] = ghosts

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
                x_tables=self._x_tables,
                y_tables=self._y_tables,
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


def _vectors(count: int) -> int:
    """How many hold so many numbers."""
    return math.ceil(count / LANES)


def _tables(grid: Grid) -> tuple[list[SideTables], int]:
    """Those of x and of y, and how many rows of `Scratch.entries` they use."""
    x, y = (fourier_tables(axis.boundary, axis.n) for axis in grid.axes)
    assert x is not None and y is not None
    # This is the first row that neither transform uses.
    zero_row = 4 * max(len(x.forward.twiddles), len(y.forward.twiddles))
    unread_row = zero_row + 1
    tables = [
        SideTables(
            fourier=fourier,
            forward_slots=_padded(fourier.forward.slots, unread_row),
            backward_slots=_padded(fourier.backward.slots, zero_row),
        )
        for fourier in (x, y)
    ]
    return tables, unread_row + 1


def _padded(slots: Integers, filler: int) -> Integers:
    """To whole vectors."""
    return np.concatenate([slots, np.full(-len(slots) % LANES, filler)])


def _in_panels(modes: Floats) -> Floats:
    """From (…, x, y) to (…, panel, x, lane)."""
    padded = np.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, -modes.shape[-1] % LANES)])
    return padded.reshape(*modes.shape[:-1], -1, LANES).swapaxes(-3, -2)


def _stencil_scale(problem: Problem, grid: Grid) -> float:
    """τM/h² with the h of y, if −τBf is formed by the five-point stencil, and otherwise 0."""
    method = grid.method
    if method.scheme.name == "semi-implicit" and not method.spectral and problem.equation.conserved:
        return grid.tau * problem.mobility / grid.axes[1].h ** 2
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
    rows, columns = grid.shape
    factors = aligned_zeros(_vectors(columns), rows, len(used), LANES)
    for index, factor in enumerate(used):
        factors[:, :, index] = _in_panels(factor)
    return factors


def _sites(problem: Problem, grid: Grid) -> Floats:
    """(sheet, axis, site), padded by a vector. It has no sheets if σ depends on neither x nor y."""
    uses_place = problem.sigma.tree.variables & {"x", "y"}
    sheets = len(problem.noise.used_cells(grid)) if uses_place else 0
    sites = np.zeros((sheets, grid.dimension, max(grid.cell_shape) + LANES))
    for sheet in range(sheets):
        for axis, coordinates in enumerate(problem.noise.sites(grid, sheet).values()):
            sites[sheet, axis, : coordinates.size] = coordinates.ravel()
    return sites
