"""A problem's terms on a grid, as the general engine hands them to a scheme.

The drift is split into a linear part, −LU, and the rest. In the notation of `schemes/terms.py`,

    L = B(S − κA),    N(U, t) = −B(f(U) + κAℓ − SU) + g(U, t),

where ℓ carries any values on the walls (`problem/walls.py`). With a mobility in u, L is that of
the largest M, and N(U, t) = LU − B(U)μ + g.
"""

from collections.abc import Callable

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.terms import Field, ImplicitSolver, Terms
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.general import user_step
from chfdm_cli.solvers.general.mobility import VariableMobility
from chfdm_cli.solvers.general.source import Source
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.implicit.solver import NonlinearSolver
from chfdm_cli.solvers.transforms.compiled import Transforms


class GridTerms(Terms):
    basis: Transforms

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self._grid = problem, grid
        self.basis = Transforms(grid)
        self.tau = grid.tau
        self.memory = {}
        self._stabilisation = grid.method.stabilisation
        self.linear = problem.relaxation_rates(grid, self._stabilisation)
        self._minus_b = -problem.mobilities(grid)
        # An implicit solver needs f′ too. Sharing its compiled f saves a second compiling.
        self._f = coefficient(drift_tree(problem), with_slope=grid.method.scheme.implicit_share > 0)
        self._solvers: list[NonlinearSolver] = []
        # For a user's scheme: the current step's kick if σ were 1. The engine sets it.
        self.increment: Callable[[], Floats]

        # Each of these is None unless the problem has that term.
        self._walls = problem.walls(grid)
        self._source = Source(problem, grid) if problem.has_source else None
        self._mobility = None
        if problem.mobility_in_u is not None:
            self._mobility = VariableMobility(problem, grid, self.basis)
            self._linear_per_mobility = self.linear / problem.mobility
        if self._walls is not None or self._mobility is not None:
            self._surface = -problem.kappa * grid.eigenvalues  # −κA
        self.source_depends_on_u = self._source is not None and self._source.depends_on_u

    @property
    def held(self) -> bool:
        """Whether u has come within round-off of a value at which f is infinite."""
        return any(solver.held for solver in self._solvers)

    def follow(self, u: Field, t: float) -> bool:
        """Fit L to the state at the start of a step. Return whether it has changed."""
        if self._mobility is None:
            return False
        self.linear = self._mobility.largest(u.values, t) * self._linear_per_mobility
        return True

    def nonlinear(self, u: Field, t: float) -> Floats:
        modes = self.basis.to_modes(self._f(u.values), overwrite=True)
        if self._walls is not None:
            modes -= self._surface * self._walls.extension(t)
        if self._mobility is not None:
            modes += self._surface * u.modes  # this makes μ
            modes = -self._mobility.apply(u.values, t, modes)
            modes += self.linear * u.modes
        else:
            if self._stabilisation:
                modes -= self._stabilisation * u.modes
            modes *= self._minus_b
        if self._source is not None:
            modes += self.source(u, t)
        return modes

    def source(self, u: Field, t: float) -> Floats | float:
        if self._source is None:
            return 0.0
        return self.basis.to_modes(self._source(u.values, t), overwrite=True)

    def drift(self, u: Field, t: float) -> Floats:
        """Near a barrier, the solver that found u knows its drift better than f(u) can give it."""
        for solver in self._solvers:
            if (known := solver.drift_of_last_solution(u)) is not None:
                return known + self.source(u, t)
        return super().drift(u, t)

    def implicit_solver(self, length: float) -> ImplicitSolver:
        scheme = self._grid.method.scheme
        assert scheme.implicit_share, f"{scheme.name} must declare its implicit_share"
        equation = ImplicitEquation(self._problem, self._grid, length, self.basis)
        self._solvers.append(NonlinearSolver(equation, self.memory))
        return self._solvers[-1]

    def for_user(self) -> user_step.Step:
        return user_step.Step(self._problem, self._grid, self, lambda: self.increment())
