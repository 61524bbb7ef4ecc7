"""Advances a group of samples in NumPy, as (sample, unknowns…), with compiled parts."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.solvers.engine import Engine, Failure
from chfdm_cli.solvers.modal.explicit import ExplicitStep
from chfdm_cli.solvers.modal.implicit import ImplicitStep
from chfdm_cli.solvers.modal.kicks import Kicks
from chfdm_cli.solvers.modal.own import OwnStep
from chfdm_cli.solvers.modal.transforms import Transforms

# Of the state's size, by whether the step is implicit. Newton's method at a barrier needs the most.
_ARRAYS = {False: 12, True: 40}


class _Step(Protocol):
    @property
    def memory(self) -> dict[Any, Any]:
        """What the next step needs beside u."""

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        """The next u, which is NaN where it fails. Without noise there is no kick."""


class Modal(Engine):
    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        self._problem, self._grid, scheme = problem, grid, grid.method.scheme
        self._transforms = Transforms(grid)
        self._kicks = Kicks(problem, grid, self._transforms)
        self._u = np.array(initial, order="C")
        kind: Any = ImplicitStep if scheme.implicit_share else ExplicitStep
        if isinstance(scheme, OwnScheme):
            kind = OwnStep
        self._step: _Step = kind(problem, grid, self._transforms, self._u)
        # An explicit step has these in its gain. The others take the kick as they are given it.
        self._kick_factors = None if kind is ExplicitStep else problem.kick_factors(grid)

    @classmethod
    def working_bytes(cls, grid: Grid, samples: int) -> float:
        return 8 * _ARRAYS[grid.method.scheme.implicit_share > 0] * math.prod(grid.shape) * samples

    @property
    def state(self) -> Floats:
        state = np.zeros((*self._grid.own_shape, len(self._u)))
        self._write(state)
        return state

    def carried(self) -> dict[str, Floats] | None:
        memory = self._step.memory
        if not all(isinstance(key, str) and _is_plain(value) for key, value in memory.items()):
            return None
        # The name keeps a number apart from an array of no dimensions.
        kept = {f"{_kind(value)} {key}": np.array(value) for key, value in memory.items()}
        return {"u": self._u.copy(), **kept}

    def resume(self, carried: Mapping[str, Floats]) -> None:
        self._u = np.array(carried["u"], order="C")
        for name, value in carried.items():
            kind, _, key = name.partition(" ")
            if name != "u":
                self._step.memory[key] = np.array(value) if kind == "array" else value.item()

    def advance(
        self, normals: Floats, first_step: int, shift: tuple[Floats, Floats] | None, history: Floats
    ) -> None:
        with np.errstate(all="ignore"):
            for step, slab in enumerate(normals):
                stop_if_cancelled()
                t = (first_step + step) * self._grid.tau
                kick = None
                if not self._problem.is_noiseless:
                    own_shift = shift and (shift[0][step], shift[1])
                    kick = self._kicks(self._u, self._kicks.sheets(slab, own_shift), t)
                    if self._kick_factors is not None:
                        modes = self._kick_factors * self._transforms.to_modes(kick)
                        kick = self._transforms.from_modes(modes)
                following = self._step(self._u, kick, t)
                if not math.isfinite(following.sum()):
                    raise self._failure(first_step + step, following, kick)
                self._u = following
                self.held = isinstance(self._step, ImplicitStep) and self._step.held
                if len(history):
                    self._write(history[step])

    def _write(self, state: Floats) -> None:
        self._grid.unknowns(np.moveaxis(state, -1, 0))[:] = self._u

    def _failure(self, step: int, following: Floats, kick: Floats | None) -> Failure:
        def by_lane(values: Floats) -> Floats:
            return values.reshape(-1, math.prod(self._grid.shape))

        lane = int(np.nan_to_num(np.abs(by_lane(following)).max(axis=1), nan=np.inf).argmax())
        kick_is_finite = kick is None or bool(np.isfinite(by_lane(kick)[lane]).all())
        return Failure(step, lane, by_lane(self._u)[lane], kick_is_finite)


def _is_plain(value: Any) -> bool:
    return (
        type(value) in (bool, int, float, np.float64, np.ndarray)
        and np.array(value).dtype.kind in "biufc"
    )


def _kind(value: Any) -> str:
    return "array" if isinstance(value, np.ndarray) else "number"
