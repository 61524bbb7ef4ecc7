"""A problem's terms on a grid, as a scheme takes them. `schemes/terms.py` has the notation."""

from collections.abc import Callable
from functools import cached_property

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.scheme import Step as SchemeStep
from chfdm_cli.schemes.terms import Field, ImplicitSolver, Terms
from chfdm_cli.simd.coefficients import Coefficient, coefficient
from chfdm_cli.solvers.general.mobility import VariableMobility
from chfdm_cli.solvers.general.source import Source
from chfdm_cli.solvers.general.user_step import Step
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.implicit.solver import NonlinearSolver
from chfdm_cli.solvers.transforms.compiled import Transforms


class GridTerms(Terms):
    basis: Transforms

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._problem, self._grid = problem, grid
        self._stabilisation = grid.method.stabilisation
        self._solvers: list[NonlinearSolver] = []
        self.basis = Transforms(grid)
        self.tau = grid.tau
        self.memory = {}
        self.increment: Callable[[], Floats]  # the step's kick if σ were 1. The engine sets it.
        self._walls = problem.walls(grid)
        self._source = Source(problem, grid) if problem.has_source else None
        self.source_depends_on_u = self._source is not None and self._source.depends_on_u
        self._mobility = None
        if problem.mobility_in_u is not None:
            self._mobility = VariableMobility(problem, grid, self.basis)
            self._unit_linear = self.linear / problem.mobility
        self._surface = -problem.kappa * grid.eigenvalues if self._walls or self._mobility else 0.0

    @cached_property
    def linear(self) -> Floats:  # type: ignore[override]
        return self._problem.relaxation_rates(self._grid, self._stabilisation)

    @cached_property
    def _minus_mobility(self) -> Floats:
        return -self._problem.mobilities(self._grid)

    @cached_property
    def _f(self) -> Coefficient:
        # An implicit solver compiles f with its slope, and one compiling is enough.
        return coefficient(drift_tree(self._problem), bool(self._solvers))

    @property
    def held(self) -> bool:
        """Whether a solver has held u at a barrier of f."""
        return any(solver.held for solver in self._solvers)

    def scheme_step(self) -> SchemeStep:
        """The step of the grid's scheme, for the present L."""
        step = self._grid.method.scheme.step_for(self)
        if self._mobility is None:
            # Most schemes need only their own multipliers now. L comes back if one reads it again.
            vars(self).pop("linear", None)
        return step

    def follow(self, u: Field, t: float) -> bool:
        """Fit L to the state at the start of a step. Return whether it has changed."""
        if self._mobility is None:
            return False
        self.linear = self._mobility.largest(u.values, t) * self._unit_linear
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
            modes *= self._minus_mobility
        if self._source is not None:
            modes += self.source(u, t)
        return modes

    def source(self, u: Field, t: float) -> Floats | float:
        if self._source is None:
            return 0.0
        return self.basis.to_modes(self._source(u.values, t), overwrite=True)

    def drift(self, u: Field, t: float) -> Floats:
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

    def for_user(self) -> Step:
        return Step(self._problem, self._grid, self, lambda: self.increment())
