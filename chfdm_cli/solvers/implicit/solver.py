"""Solves an implicit step's equation by the quickest method that works for each sample.

1. Fixed-point iteration, where it contracts strongly.
2. Otherwise nonlinear conjugate gradients.
3. Near a barrier of f, such as a logarithm's, no constant is near f′, and conjugate gradients
   stall. Newton's method then takes the sample over.
"""

from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.drift import barriers, drift_tree, steepest_fall
from chfdm_cli.schemes.terms import Field
from chfdm_cli.solvers.implicit.barrier import BarrierNewton
from chfdm_cli.solvers.implicit.conjugate_gradients import ConjugateGradients
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.implicit.fixed_point import FixedPoint
from chfdm_cli.solvers.implicit.reductions import total

_SLOW_CONDITION = 30.0  # of the preconditioned Hessian; past it, Newton's method is the quicker


class NonlinearSolver:
    """It keeps in `memory` what must outlast a step, and only if f has barriers."""

    def __init__(self, equation: ImplicitEquation, memory: dict[Any, Any]) -> None:
        self._equation, self._memory = equation, memory
        self._walls = equation.problem.walls(equation.grid)
        self._fixed_point = FixedPoint(equation)
        self._conjugate_gradients = ConjugateGradients(equation)
        has_barriers = bool(barriers(drift_tree(equation.problem)))
        self._newton = BarrierNewton(equation) if has_barriers else None

    @property
    def held(self) -> bool:
        """Whether u has come within round-off of a barrier."""
        return self._newton is not None and self._newton.held

    def __call__(self, b: Floats, guess: Field, t: float) -> Field:
        if self._walls is not None:
            self._equation.wall_extension = self._walls.extension(t)
        values, modes, unsolved = self._fixed_point(guess.values, b)
        if len(unsolved):
            values[unsolved], modes[unsolved] = self._minimise(unsolved, guess, b)
        if self._newton is not None:
            self._memory["last solution"] = modes
            self._memory["last drift"] = (modes - b) / self._equation.tau
        return Field(self._equation.transforms, values, modes)

    def drift_of_last_solution(self, u: Field) -> Floats | None:
        """The modes of −Bμ at u, if f has barriers and u is the last solution.

        Next to a barrier, u has too few digits to give f(u). But the equation says that −Bμ
        at its solution is (U − b)/τ.
        """
        last = self._memory.get("last solution")
        if last is None or not np.array_equal(u.modes, last):
            return None
        return np.asarray(self._memory["last drift"])

    def _minimise(self, samples: Integers, guess: Field, b: Floats) -> tuple[Floats, Floats]:
        """For these samples, return U, which is NaN in one that fails, and its modes."""
        u, start_modes, b = guess.values[samples], guess.modes[samples], b[samples]
        if self._newton is None:
            return self._conjugate_gradients(u, start_modes, b)
        limits = self._worst_conditions(len(guess.values))
        own_limits = np.expand_dims(limits[samples], self._equation.grid.array_axes)
        values, modes = self._conjugate_gradients(u, start_modes, b, own_limits)
        if (left := ~self._newton.is_clear_of_barriers(values)).any():
            reached = self._equation.transforms.from_modes(modes[left])
            start = np.where(np.isfinite(total(reached)), reached, u[left])
            values[left], modes[left] = self._newton(start, b[left])
            limits[samples[left]] = _SLOW_CONDITION
        return values, modes

    def _worst_conditions(self, count: int) -> Floats:
        """For each sample, the condition number at which it is handed to Newton's method.

        Of several solutions, the two methods may find different ones. So unless the energy is
        convex, a sample keeps to conjugate gradients until they first fail it.
        """
        is_convex = self._equation.least_stiffness > steepest_fall(self._equation.problem)
        first = np.full(count, _SLOW_CONDITION if is_convex else np.inf)
        limits: Floats = self._memory.setdefault("worst condition", first)
        return limits
