"""Hands a group of samples on a plane to the compiled explicit step."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.sharing import share_out, threads_for
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import Accelerator, Failure, NoiseShift, Support
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.kicks import Kicks
from chfdm_cli.solvers.transforms.compiled import Transforms, fourier_tables

_MARGIN, _WORK_ROWS = LANES // 2, 41  # as kernels/step.py uses them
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
        self._problem, self._grid, size = problem, grid, grid.shape[0]
        self._advance = entry_point("advance_planes", LANES, problem.noise.on_faces)
        self._f, self._sigma = coefficient(drift_tree(problem)), coefficient(problem.sigma.tree)
        self._transforms, self._tables = Transforms(grid), fourier_tables(grid.boundary, grid.n)
        self._kicks = Kicks(problem, grid, self._transforms)
        self._factors, stencil = _factors(problem, grid)
        self._parameters = (
            grid.boundary.mirror,
            grid.tau,
            problem.noise.scale(grid) / grid.h**problem.noise.on_faces,
            stencil,
        )
        strips, terms = len(self._factors), self._factors.shape[2] - 1
        self._padded = aligned_zeros(len(initial), strips * LANES + 1, (strips + 1) * LANES)
        self._u = self._padded[:, :size, _MARGIN : _MARGIN + size]
        self._modes = aligned_zeros(len(initial), strips, size, LANES)
        self._halfway = aligned_zeros(terms, strips, strips * LANES, LANES)
        self._sites, self._work = _sites(problem, grid), list[tuple[Floats, Floats]]()
        assert self._tables is not None
        # Past the transform's scratch space, the padding comes from one row and goes to another.
        self._zero_row = 4 * len(self._tables[0][3])
        self._slots = self._zero_row + np.indices((2, strips * LANES))[0]
        self._slots[:, :size] = [tables[0] for tables in self._tables]
        self._peak = 0.0
        self.resume({"u": initial, "array modes": self._transforms.to_modes(initial)})

    @classmethod
    def working_bytes(cls, grid: Grid, samples: int) -> float:
        return 8 * (grid.n + 2 * LANES) ** 2 * (_ARRAYS * samples + _SHARED_ARRAYS)

    @property
    def state(self) -> Floats:
        state = np.zeros((*self._grid.node_shape, len(self._u)))
        self._grid.unknowns(np.moveaxis(state, -1, 0))[:] = self._u
        return state

    def peak(self) -> float:
        return self._peak

    def solver_state(self) -> dict[str, Floats]:
        size = self._grid.shape[0]
        modes = self._modes.swapaxes(1, 2).reshape(len(self._u), size, -1)[..., :size]
        return {"u": self._u.copy(), "array modes": modes.copy()}

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        boundary, size, u = self._grid.boundary, self._grid.shape[0], solver_state["u"]
        self._u[:], self._modes[:] = u, _in_panels(solver_state["array modes"])
        ghosts = u[..., [-1, 0]] if boundary.wraps else boundary.mirror * u[..., [0, -1]]
        self._padded[:, :size, [_MARGIN - 1, _MARGIN + size]] = ghosts

    def advance(
        self, normals: Floats, first_step: int, shift: NoiseShift | None, history: Floats
    ) -> None:
        if len(history):
            for step in range(len(normals)):
                own_shift = shift.during(step, step + 1) if shift else None
                self.advance(normals[step : step + 1], first_step + step, own_shift, history[:0])
                history[step] = self.state
            return
        sheets = self._kicks.sheets(normals, shift)
        if failures := self._take_steps(self._spread(sheets), first_step):
            sample, step = divmod(failures[0], len(sheets))
            u, t = self._u[[sample]], (first_step + step) * self._grid.tau
            with np.errstate(all="ignore"):
                kick = self._kicks(u, sheets[step, [sample % sheets.shape[1]]], t)
            raise Failure(first_step + step, sample, u.ravel(), bool(np.isfinite(kick).all()))

    def _spread(self, sheets: Floats) -> tuple[Floats, Floats]:
        """What multiplies σ on the first sheet and on the last. Without noise they have no rows."""
        grid, noise = self._grid, self._problem.noise
        if self._problem.is_noiseless:
            return sheets[:, :, 0, :0], sheets[:, :, 0, :0]
        found = [
            noise.colour(grid, cells, self._transforms.from_modes)
            for cells in noise.cells(grid, sheets)
        ]
        return found[0], found[-1]

    def _take_steps(self, sheets: tuple[Floats, Floats], first_step: int) -> list[int]:
        grid, counters = self._grid, np.zeros(3, np.int64)
        threads = threads_for(math.prod(grid.shape))
        while len(self._work) < threads:
            work = aligned_zeros(_WORK_ROWS, self._padded.shape[2])
            self._work.append((work, aligned_zeros((self._zero_row + 2) * LANES)))

        def take(thread: int) -> int:
            return int(
                self._advance(
                    *(self._padded, self._modes, self._factors, self._halfway, *self._work[thread]),
                    *(sheets, self._sites, (self._f.addresses, self._sigma.addresses)),
                    (grid.shape[0], first_step, int(grid.boundary.wraps)),
                    *(self._parameters, self._tables, self._slots, counters),
                )
            )

        failures = [outcome for outcome in share_out(take, threads) if outcome >= 0]
        self._peak = max(scratch[:LANES].max() for _, scratch in self._work[:threads])
        return failures


def _in_panels(modes: Floats) -> Floats:
    """From (…, x, y) to (…, panel, x, lane)."""
    padded = np.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, -modes.shape[-1] % LANES)])
    return padded.reshape(*modes.shape[:-1], -1, LANES).swapaxes(-3, -2)


@lru_cache(maxsize=8)
def _factors(problem: Problem, grid: Grid) -> tuple[Floats, float]:
    """The multipliers of the modes, and the scale of B if it is applied as a stencil."""
    keep, drift, gain = problem.explicit_step(grid)
    by_stencil = (
        grid.method.scheme.name == "semi-implicit"
        and not grid.method.spectral
        and problem.equation.conserved
    )
    if stencil := by_stencil * grid.tau * problem.mobility / grid.h**2:
        used = [keep, gain]
    else:
        used = [keep, drift] if problem.is_noiseless else [keep, drift, gain]
    factors = aligned_zeros(math.ceil(len(keep) / LANES), len(keep), len(used), LANES)
    for index, multiplier in enumerate(used):
        factors[:, :, index] = _in_panels(multiplier)
    return factors, stencil


def _sites(problem: Problem, grid: Grid) -> Floats:
    """(sheet, axis, site), or nothing if σ does not ask where it is."""
    sheets = len(problem.noise.used_cells(grid)) * bool(problem.sigma.tree.variables & {"x", "y"})
    sites = np.zeros((sheets, 2, grid.n + LANES))
    for sheet in range(sheets):
        for axis, along in enumerate(problem.noise.sites(grid, sheet).values()):
            sites[sheet, axis, : along.size] = along.ravel()
    return sites
