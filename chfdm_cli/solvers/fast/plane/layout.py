"""Works out the constants of a problem on a rectangle, laid out as kernels/arguments.py says."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.phi import phi_2
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.solvers.fast.plane.kernels.arguments import Corrector, SideTables
from chfdm_cli.solvers.implicit.equation import least_error
from chfdm_cli.solvers.transforms.tables import fourier_tables


def vectors_for(count: int) -> int:
    """How many hold so many numbers."""
    return math.ceil(count / LANES)


def side_tables(grid: Grid) -> tuple[list[SideTables], int]:
    """Those of x and of y, and how many rows of `Scratch.entries` they use."""
    x, y = (fourier_tables(axis.boundary, axis.n) for axis in grid.axes)
    # This is the first row that neither transform uses.
    zero_row = max(x.scratch_rows, y.scratch_rows)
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


def in_panels(modes: Floats) -> Floats:
    """From (…, x, y) to (…, panel, x, lane)."""
    padded = np.pad(modes, [(0, 0)] * (modes.ndim - 1) + [(0, -modes.shape[-1] % LANES)])
    return padded.reshape(*modes.shape[:-1], -1, LANES).swapaxes(-3, -2)


def stencil_scale(problem: Problem, grid: Grid) -> float:
    """τM/h² with the h of y, if −τBf is formed by the five-point stencil, and otherwise 0."""
    method = grid.method
    is_exponential = method.scheme.name in ("exponential", "exponential-2")
    if problem.equation.conserved and not method.spectral and not is_exponential:
        return grid.tau * problem.mobility / grid.axes[1].h ** 2
    return 0.0


@lru_cache(maxsize=8)
def step_factors(problem: Problem, grid: Grid) -> Floats:
    """What multiplies each mode of U, and of each term, laid out as `Arrays.factors`."""
    if grid.method.scheme.name == "exponential-2":  # its first stage
        grid = replace(grid, method=replace(grid.method, scheme=SCHEMES["exponential"]))
    of_u, of_f, of_kick = problem.explicit_step(grid)
    if stencil_scale(problem, grid):
        used = [of_u, of_kick]
    elif problem.is_noiseless:
        used = [of_u, of_f]
    else:
        used = [of_u, of_f, of_kick]
    rows, columns = grid.shape
    factors = aligned_zeros(vectors_for(columns), rows, len(used), LANES)
    for index, factor in enumerate(used):
        factors[:, :, index] = in_panels(factor)
    return factors


@lru_cache(maxsize=8)
def corrections(problem: Problem, grid: Grid) -> tuple[Corrector, Floats]:
    """Those of kernels/corrector.py, and their g, laid out as `Arrays.correction_factors`."""
    scheme, stabilisation = grid.method.scheme, float(grid.method.stabilisation)
    corrector = Corrector(False, 0, stabilisation, least_stiffness=0.0, least_error=0.0)
    if not scheme.implicit_share and scheme.name != "exponential-2":
        return corrector, np.empty((0, 0, LANES))
    tau_b = grid.tau * problem.mobilities(grid)
    z = grid.tau * problem.relaxation_rates(grid, stabilisation)
    if theta := scheme.implicit_share:
        g = -theta * tau_b / (1 + theta * z)
        corrector = Corrector(True, 0, 0.0, float(-1 / g.min()), least_error(problem, grid))
    else:
        g = -tau_b * phi_2(z)
        corrector = corrector._replace(later_stages=1)
    factors = aligned_zeros(vectors_for(grid.shape[1]), grid.shape[0], LANES)
    factors[:] = in_panels(g)
    return corrector, factors


def noise_sites(problem: Problem, grid: Grid) -> Floats:
    """(sheet, axis, site), padded by a vector. It has no sheets if σ depends on neither x nor y."""
    uses_place = problem.sigma.tree.variables & {"x", "y"}
    sheets = len(problem.noise.used_cells(grid)) if uses_place else 0
    sites = np.zeros((sheets, grid.dimension, max(grid.cell_shape) + LANES))
    for sheet in range(sheets):
        for axis, coordinates in enumerate(problem.noise.sites(grid, sheet).values()):
            sites[sheet, axis, : coordinates.size] = coordinates.ravel()
    return sites
