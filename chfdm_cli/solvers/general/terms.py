"""A problem's terms on a grid, as a scheme takes them. `schemes/terms.py` has the notation."""

from functools import cached_property

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.terms import Field, ImplicitSolver, Terms
from chfdm_cli.simd.coefficients import Coefficient, coefficient
from chfdm_cli.solvers.general.user_step import Step
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.implicit.solver import NonlinearSolver
from chfdm_cli.solvers.transforms.compiled import Transforms


class GridTerms(Terms):
    basis: Transforms

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self._grid = problem, grid
        self._stabilisation = grid.method.stabilisation
        self._minus_mobility = -problem.mobilities(grid)
        self._solvers: list[NonlinearSolver] = []
        self.basis = Transforms(grid)
        self.tau = grid.tau
        self.linear = problem.relaxation_rates(grid, self._stabilisation)
        self.memory = {}

    @cached_property
    def _f(self) -> Coefficient:
        # An implicit solver compiles f with its slope, and one compiling is enough.
        return coefficient(drift_tree(self._problem), bool(self._solvers))

    @property
    def held(self) -> bool:
        """Whether a solver has held u at a barrier of f."""
        return any(solver.held for solver in self._solvers)

    def nonlinear(self, u: Field, t: float) -> Floats:
        modes = self.basis.to_modes(self._f(u.values))
        if self._stabilisation:
            modes -= self._stabilisation * u.modes
        modes *= self._minus_mobility
        return modes

    def drift(self, u: Field, t: float) -> Floats:
        for solver in self._solvers:
            if (known := solver.drift_of_last_solution(u)) is not None:
                return known
        return super().drift(u, t)

    def implicit_solver(self, length: float) -> ImplicitSolver:
        scheme = self._grid.method.scheme
        assert scheme.implicit_share, f"{scheme.name} must declare its implicit_share"
        equation = ImplicitEquation(self._problem, self._grid, length, self.basis)
        self._solvers.append(NonlinearSolver(equation, self.memory))
        return self._solvers[-1]

    def for_user(self) -> Step:
        return Step(self._problem, self._grid, self)
