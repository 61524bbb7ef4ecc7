"""Advances a group of samples by the scheme's own step. Arrays are (sample, unknowns…)."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.schemes.terms import Field
from chfdm_cli.solvers.engine import Engine, Failure, NoiseShift
from chfdm_cli.solvers.general.memory import arrays_held
from chfdm_cli.solvers.general.terms import GridTerms
from chfdm_cli.solvers.kicks import Kicks


class GeneralEngine(Engine):
    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        self._problem, self._grid = problem, grid
        self._terms = GridTerms(problem, grid)
        self._step = self._grid.method.scheme.step_for(self._terms)
        self._kicks = Kicks(problem, grid, self._terms.basis)
        self._u = self._terms.from_values(np.array(initial, order="C"))

    @classmethod
    def working_bytes(cls, problem: Problem, grid: Grid, samples: int) -> float:
        return 8 * arrays_held(problem, grid) * math.prod(grid.cell_shape) * samples

    @property
    def state(self) -> Floats:
        state = np.zeros((*self._grid.node_shape, len(self._u.values)))
        self._write(state)
        return state

    def peak(self) -> float:
        return float(max(self._u.values.max(), -self._u.values.min()))

    def advance(
        self, normals: Floats, first_step: int, shift: NoiseShift | None, history: Floats
    ) -> None:
        with np.errstate(all="ignore"):  # what is not finite is found below, and explained
            for index in range(len(normals)):
                stop_if_cancelled()
                step_shift = shift.during(index, index + 1) if shift else None
                self._take_step(first_step + index, normals[index : index + 1], step_shift)
                if len(history):
                    self._write(history[index])
        self.held = self._terms.held

    def _take_step(self, step: int, normals: Floats, shift: NoiseShift | None) -> None:
        t = step * self._grid.tau
        if self._terms.follow(self._u, t):
            self._step = self._grid.method.scheme.step_for(self._terms)
        kick = self._kick(normals, shift, t)
        following = self._step(self._u, kick, t)
        if not math.isfinite(following.values.sum()):
            raise self._failure(step, following, kick)
        self._u = following

    def _kick(self, normals: Floats, shift: NoiseShift | None, t: float) -> Field:
        """σ(U)ΔW, from one step's normals. A density moves those by its `shift`."""
        u, kicks = self._u.values, self._kicks
        if self._problem.is_noiseless:
            self._terms.increment = partial(np.zeros, u.shape)
            zeros = np.broadcast_to(0.0, u.shape)
            return Field(self._terms.basis, values=zeros, modes=zeros)
        (sheets,) = kicks.sheets(normals, shift)  # the same normals, as (sample, sheet, cells…)
        if not isinstance(self._grid.method.scheme, OwnScheme):  # it works on the modes
            return kicks.as_modes(kicks(u, sheets, t))
        self._terms.increment = lambda: kicks.as_field(kicks.with_unit_sigma(u, sheets)).values
        return kicks.as_field(kicks(u, sheets, t))

    def _write(self, state: Floats) -> None:
        self._grid.unknowns(np.moveaxis(state, -1, 0))[:] = self._u.values

    def _failure(self, step: int, following: Field, kick: Field) -> Failure:
        """That of the first sample which is not finite, or else of the largest."""
        sizes = np.abs(following.values).max(axis=self._grid.array_axes)
        lane = int(np.nan_to_num(sizes, nan=np.inf).argmax())
        kick_is_finite = bool(np.isfinite(kick.values[lane]).all())
        return Failure(step, lane, self._u.values[lane].ravel(), kick_is_finite)

    def solver_state(self) -> dict[str, Floats] | None:
        """u, its modes if the step made them, and each item of the memory as "KIND KEY"."""
        saved = {"u": self._u.values.copy()}
        if self._u.known_modes is not None:  # a transform would give them only to round-off
            saved["modes"] = self._u.known_modes.copy()
        for key, value in self._terms.memory.items():
            if not isinstance(key, str) or not _is_plain(value):
                return None
            kind = "array" if isinstance(value, np.ndarray) else "number"
            saved[f"{kind} {key}"] = np.array(value)
        return saved

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        saved = {name: np.array(value, order="C") for name, value in solver_state.items()}
        self._u = Field(self._terms.basis, saved.pop("u"), saved.pop("modes", None))
        for name, value in saved.items():
            kind, _, key = name.partition(" ")
            self._terms.memory[key] = value if kind == "array" else value.item()


def _is_plain(value: Any) -> bool:
    """Whether it is a number or an array of numbers, which a checkpoint can hold."""
    return (
        type(value) in (bool, int, float, np.float64, np.ndarray)
        and np.array(value).dtype.kind in "biufc"
    )
