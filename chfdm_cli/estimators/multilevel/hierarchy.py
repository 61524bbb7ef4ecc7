"""The grids of multilevel Monte Carlo's levels, and the orders at which their bias should fall.

Level l has m·2ˡ steps, and n·2ˡ cells along each axis. If the quantity of interest converges fast
in space, it has only about n·√2ˡ, so that the error in space does not fall needlessly faster than
that in time.

Every level takes exponential Euler steps with the spectral Laplacian, whatever the config says.
Those are exact in law if f = 0 and σ is constant, so the stiff linear part needs no short steps.
"""

import math
from dataclasses import dataclass, replace

from chfdm_cli import limits
from chfdm_cli.estimators.by_dimension import CellsPerAxis
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.extrapolation import Rates
from chfdm_cli.estimators.multilevel.series import SeriesGrid, continuum
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.orders import regularity
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes import SCHEMES

METHOD = Method(SCHEMES["exponential"], spectral=True)
_MOST_CELLS = CellsPerAxis(line=2**14, plane=2**9)  # well under the grid that stands for h → 0
_HIGH_ORDER = 2.9  # in space: 3, with room for an order that is measured from a spectrum
_ALIKE = 0.1  # orders that are closer than this cannot be told apart
_MOST_REMOVED = 2  # each order that is extrapolated away costs a level, and magnifies the noise


@dataclass(frozen=True)
class Hierarchy:
    problem: Problem
    t: float  # at which every level ends
    n: int  # the cells of the coarsest grid
    m: int  # its steps
    order: float  # the quantity's weak order in space
    smoothness: float  # how many derivatives u has beyond those that the quantity needs
    skipped: int = 0  # how many of the coarsest grids are left out, so that a later one is level 0

    def with_more_cells(self) -> "Hierarchy":
        return replace(self, n=2 * self.n)

    def with_more_steps(self) -> "Hierarchy":
        return replace(self, m=2 * self.m)

    def without_first_level(self) -> "Hierarchy":
        return replace(self, skipped=self.skipped + 1)

    @property
    def doublings_per_level(self) -> float:
        """Of the cells along an axis."""
        return 0.5 if self.order > _HIGH_ORDER else 1.0

    def grid(self, level: int) -> Grid:
        refinements = self.skipped + level
        doublings, half = divmod(self.doublings_per_level * refinements, 1)
        n = round(self.n * 2**doublings * (1 + half))  # 1.5 for √2, since it suits the transforms
        return SeriesGrid(self.problem.domain.axes(n), self.m * 2**refinements, self.t, METHOD)

    def has_level(self, level: int) -> bool:
        grid = self.grid(level)
        return max(grid.cell_shape) <= _MOST_CELLS.at(grid.dimension) and grid.m <= limits.STEPS

    def coupling(self, level: int, seed: int) -> Coupling:
        grids = (self.grid(level - 1), self.grid(level)) if level else (self.grid(0),)
        return Coupling(self.problem, seed, grids, self.t)

    @property
    def rates(self) -> Rates:
        """The orders p of the terms 2^(−p·level) in the bias. Only those up to 1 are removed.

        The error in space has the quantity's order, and its double. That in time has terms of
        orders 1 and 2, and a `stiff` one, by this heuristic. A step freezes f(u) and σ(u) while the
        modes beyond k ~ τ^(−1/2q) relax, with q = 1 for Allen–Cahn and 2 for Cahn–Hilliard. Those
        hold the variance k^(−2·smoothness), of which f decides a share k⁻².
        """
        q = 2 if self.problem.equation.conserved else 1
        stiff = (self.smoothness + 1) / q
        space = self.order * self.doublings_per_level
        orders = [1.0]
        for order in sorted({space, stiff, 2 * space, 2.0}):
            if all(abs(order - other) > _ALIKE for other in orders):
                orders.append(order)
        orders.sort()
        removed = [order for order in orders if order <= 1][:_MOST_REMOVED]
        return Rates(tuple(removed), following=orders[len(removed)])


def derivatives_of_u(problem: Problem) -> float:
    """How many, in x and in mean square, the noise allows the solution."""
    return math.inf if problem.is_noiseless else regularity(problem, continuum(problem.domain))
