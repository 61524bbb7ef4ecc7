"""The grids of the levels, and the orders at which their errors are expected to fall."""

import math
from dataclasses import dataclass

from chfdm_cli import limits
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.extrapolation import Rates
from chfdm_cli.estimators.multilevel.series import SeriesGrid, continuum
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.orders import regularity
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes import SCHEMES

METHOD = Method(SCHEMES["exponential"], spectral=True)
_MOST_CELLS = {1: 2**14, 2: 2**9}  # by dimension
_SMOOTH = 2.9  # from this order in space, n doubles only at every second level
_ALIKE = 0.1  # orders that are closer than this cannot be told apart


@dataclass(frozen=True)
class Hierarchy:
    """Level 0 has n cells and m steps up to t, and m doubles from level to level."""

    problem: Problem
    t: float
    n: int
    m: int
    order: float  # the quantity's weak order in space
    smoothness: float  # how many derivatives u has beyond those that the quantity needs

    @property
    def growth(self) -> float:
        """Of log₂ n, from level to level."""
        return 0.5 if self.order > _SMOOTH else 1.0

    def grid(self, level: int) -> Grid:
        doublings, half = divmod(self.growth * level, 1)
        n = round(self.n * 2**doublings * (1 + half))  # 1.5 for √2, which transforms like better
        return SeriesGrid(self.problem.domain.axes(n), self.m * 2**level, self.t, METHOD)

    def has_level(self, level: int) -> bool:
        grid = self.grid(level)
        return grid.n <= _MOST_CELLS[grid.dimension] and grid.m <= limits.STEPS

    def coupling(self, level: int, seed: int) -> Coupling:
        grids = (self.grid(level - 1), self.grid(level)) if level else (self.grid(0),)
        return Coupling(self.problem, seed, grids, self.t)

    @property
    def rates(self) -> Rates:
        """In levels. Up to two of the orders are removed, and only those up to 1.

        The error in space has the quantity's order, and its double. That in time has terms of
        orders 1 and 2, and a `stiff` one. A step freezes f(u) and σ(u) while the modes beyond
        k ~ τ^(−1/2q) relax, with q = 1 for Allen–Cahn and 2 for Cahn–Hilliard. Those hold the
        variance k^(−2·smoothness), of which f decides a share k⁻².
        """
        stiff = (self.smoothness + 1) / (1 + self.problem.equation.conserved)
        space = self.order * self.growth
        orders = [1.0]
        for order in sorted({space, stiff, 2 * space, 2.0}):
            if all(abs(order - other) > _ALIKE for other in orders):
                orders.append(order)
        orders.sort()
        removed = [order for order in orders if order <= 1][:2]
        return Rates(tuple(removed), orders[len(removed)])


def derivatives_of_u(problem: Problem) -> float:
    return math.inf if problem.is_noiseless else regularity(problem, continuum(problem.domain))
