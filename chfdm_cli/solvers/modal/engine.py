"""Advances a group of samples in NumPy, with compiled f and σ.

Its arrays are (block, lane, unknowns…). A product with a matrix then always has the same shape,
so a sample's bits do not depend on the size of its group.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import Engine, Failure
from chfdm_cli.solvers.modal.explicit import ExplicitStep
from chfdm_cli.solvers.modal.implicit import ImplicitStep
from chfdm_cli.solvers.modal.own import OwnStep

_ARRAYS = 28  # of the state's size, in an implicit step


class Modal(Engine):
    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        self._problem, self._grid, scheme = problem, grid, grid.method.scheme
        self._sigma = coefficient(problem.sigma.tree)
        self._u = np.array(initial, order="C").reshape(-1, width, *grid.shape)
        kind = ImplicitStep if scheme.implicit_share else ExplicitStep
        # From u, the kick (None without noise) and t, to the next u. It is NaN where it fails.
        self._step: Callable[[Floats, Floats | None, float], Floats] = (
            OwnStep if isinstance(scheme, OwnScheme) else kind
        )(problem, grid, self._u)

    @classmethod
    def working_bytes(cls, grid: Grid, samples: int) -> float:
        return 8 * _ARRAYS * math.prod(grid.shape) * samples

    @property
    def state(self) -> Floats:
        state = np.zeros((*self._grid.own_shape, math.prod(self._u.shape[:2])))
        self._write(state)
        return state

    def advance(
        self, normals: Floats, first_step: int, shift: tuple[Floats, Floats] | None, history: Floats
    ) -> None:
        with np.errstate(all="ignore"):
            for step, slab in enumerate(normals):
                stop_if_cancelled()
                t = (first_step + step) * self._grid.tau
                kick = self._kick(slab, t, shift and (shift[0][step], shift[1]))
                following = self._step(self._u, kick, t)
                if not math.isfinite(following.sum()):
                    raise self._failure(first_step + step, following, kick)
                self._u = following
                if len(history):
                    self._write(history[step])

    def _kick(self, slab: Floats, t: float, shift: tuple[Floats, Floats] | None) -> Floats | None:
        if self._problem.is_noiseless:
            return None
        noise, (blocks, width) = self._problem.noise, self._u.shape[:2]
        shape = noise.sheet_shape(self._grid)
        normals = slab[:, : math.prod(shape)].swapaxes(1, 2)
        if len(normals) < blocks:
            normals = np.tile(normals, (blocks // len(normals), 1, 1))
        if shift is not None:
            normals = normals + shift[1].reshape(blocks, width, 1) * shift[0]
        sheets = normals.reshape(blocks, width, *shape)
        return noise.kick(self._grid, self._u, sheets, partial(self._sigma, t=t))

    def _write(self, state: Floats) -> None:
        self._grid.unknowns(np.moveaxis(state, -1, 0))[:] = self._u.reshape(-1, *self._grid.shape)

    def _failure(self, step: int, following: Floats, kick: Floats | None) -> Failure:
        def by_lane(values: Floats) -> Floats:
            return values.reshape(-1, math.prod(self._grid.shape))

        lane = int(np.nan_to_num(np.abs(by_lane(following)).max(axis=1), nan=np.inf).argmax())
        kick_is_finite = kick is None or bool(np.isfinite(by_lane(kick)[lane]).all())
        return Failure(step, lane, by_lane(self._u)[lane], kick_is_finite)
