"""Backward Euler and Crank–Nicolson on a rectangle.

The kernel solves a step by the chord method of kernels/corrector.py, which converges if the step is
short enough. Any sample in which it does not takes that one step in the general engine.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.drift import barriers, drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.engine import Failure
from chfdm_cli.solvers.fast.plane.engine import PlaneEngine
from chfdm_cli.solvers.general.engine import GeneralEngine


class ImplicitPlaneEngine(PlaneEngine):
    support = replace(PlaneEngine.support, schemes=frozenset({"backward-euler", "crank-nicolson"}))

    @classmethod
    def suits(cls, problem: Problem, grid: Grid) -> bool:
        """Next to a barrier of f, a step depends on what the general engine kept from the last."""
        return super().suits(problem, grid) and not barriers(drift_tree(problem))

    @classmethod
    def working_bytes(cls, problem: Problem, grid: Grid, samples: int) -> float:
        own = super().working_bytes(problem, grid, samples)
        return own + GeneralEngine.working_bytes(problem, grid, samples)

    def _take_steps(self, sheets: Floats, first_step: int) -> None:
        arrays = self._arrays
        old_u, old_modes = self._old_state
        for step in range(len(sheets)):
            np.copyto(old_u, arrays.u)
            np.copyto(old_modes, arrays.modes)
            super()._take_steps(sheets[step : step + 1], first_step + step)
            if arrays.unsolved.any():
                (samples,) = arrays.unsolved.nonzero()
                arrays.unsolved[:] = 0
                arrays.u[samples], arrays.modes[samples] = old_u[samples], old_modes[samples]
                self._take_general_step(samples, sheets[step], first_step + step)

    def _take_general_step(self, samples: Integers, sheets: Floats, step: int) -> None:
        u, modes = self._read(samples)
        self._general.resume({"u": u, "modes": modes})
        normals = sheets[samples % len(sheets)].reshape(1, len(samples), -1, 1)
        try:
            self._general.advance(normals, step, None, history=np.empty(0))
        except Failure as failure:
            raise replace(failure, lane=int(samples[failure.lane])) from None
        solved = self._general.solver_state()
        assert solved is not None
        self._write(samples, solved["u"], solved["modes"])

    @cached_property
    def _old_state(self) -> tuple[Floats, Floats]:
        """Room for u and its modes before a step, which the kernel overwrites as it iterates."""
        return np.empty_like(self._arrays.u), np.empty_like(self._arrays.modes)

    @cached_property
    def _general(self) -> GeneralEngine:
        return GeneralEngine(self._problem, self._grid, self._u[:1], width=1)
