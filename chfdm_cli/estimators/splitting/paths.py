"""Paths that branch from one another at any step, solved side by side without being stored.

The engines advance many lanes at one step number, but branches begin at steps of their own. So
time is cut into *windows* of a few steps, and a path joins the others at the start of the window
in which it branches. Up to its branching step it takes its parent's noise, which retraces the
parent, and after that its own. Every step is taken at its true time, so the data may depend on t.

A path is therefore known from a `Checkpoints` row: u at the start of one window, and the address
of the noise of each step from there on. To find where it first exceeds a level, it is solved again
from there. That gives the same bits, since each window always starts afresh from u alone, and a
lane does not depend on its neighbours.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.simd.blocks import LANES, aligned_empty
from chfdm_cli.solvers.noise import Sheet, chunk_steps, groups
from chfdm_cli.solvers.stepper import Stepper, block_width
from chfdm_cli.solvers.tracker import NEVER, Measure

# A longer window wastes more steps on retracing, and a shorter one more time on starting afresh.
_LONGEST_WINDOW, _SHORTEST_WINDOW = 32, 4
_SOURCE = "the splitting path with the noise of sample"  # as an error message names a path


@dataclass
class UndefinedScore(Exception):
    """The score is NaN on a path that has not exited."""

    address: int
    t: float


class Checkpoints(NamedTuple):
    """Paths, each at the start of a window. The first axis of each array is the path."""

    step: Integers
    u: Floats  # (path, unknowns…)
    score: Floats  # of that u
    # (path, window + 1): the sample of the sheet that drives each step of this window, and lastly
    # the one that drives all later steps.
    addresses: Integers

    def rows(self, index: Integers) -> "Checkpoints":
        """A copy of some paths. One may be named twice."""
        return Checkpoints._make(array[index] for array in self)

    def set_rows(self, index: Integers, paths: "Checkpoints") -> None:
        for array, values in zip(self, paths, strict=True):
            array[index] = values

    def copy(self) -> "Checkpoints":
        return Checkpoints._make(array.copy() for array in self)


def window_steps(grid: Grid) -> int:
    """As many as one chunk of normals holds for a block, within limits."""
    in_a_chunk = chunk_steps(grid, block_width(grid, LANES))
    return min(max(in_a_chunk, _SHORTEST_WINDOW), _LONGEST_WINDOW)


class PathSolver:
    """`score` is +∞ at a state that has exited."""

    def __init__(self, sheet: Sheet, score: Measure) -> None:
        self._sheet, self._grid, self._score = sheet, sheet.grid, score
        self._window = window_steps(sheet.grid)
        self._width = block_width(sheet.grid, LANES)
        blocks = chunk_steps(sheet.grid, self._width) // self._window  # that fill a chunk
        self._group_size = self._width * max(1, blocks)
        steps = min(self._window, chunk_steps(sheet.grid, self._width))
        self._scratch = aligned_empty(steps * math.prod(sheet.grid.node_shape) * self._group_size)

    def start(self, samples: Integers, addresses: Integers) -> Checkpoints:
        """Paths that start as these samples of the sheet do, on the noise at these addresses."""
        count = len(samples)
        paths = Checkpoints(
            step=np.empty(count, np.int64),
            u=np.empty((count, *self._grid.shape)),
            score=np.empty(count),
            addresses=np.repeat(addresses[:, None], self._window + 1, axis=1),
        )
        for place, lanes in groups(count, self._group_size, self._width):
            stepper, used = self._sheet.stepper(samples[lanes]), place.stop - place.start
            state = stepper.state
            paths.step[place] = stepper.step
            paths.u[place] = self._unknowns(state)[:used]
            paths.score[place] = self._scores(state[None], stepper.step)[0, :used]
        return paths

    def heights(self, paths: Checkpoints) -> tuple[Floats, Integers]:
        """Each path's highest score from its checkpoint on, and the step of its exit or NEVER."""
        paths, count = paths.copy(), len(paths.step)
        heights, exit_steps = np.full(count, -np.inf), np.full(count, NEVER)
        running = np.ones(count, bool)
        for group in self._in_order_of_time(paths, running):
            scores, after = self._take_window(paths.rows(group))
            heights[group] = np.maximum(heights[group], scores.max(axis=0))
            exited = heights[group] == np.inf
            exit_steps[group[exited]] = paths.step[group[exited]] + scores[:, exited].argmax(axis=0)
            paths.set_rows(group, after)
            running[group] = ~exited & (after.step < self._grid.m)
        return heights, exit_steps

    def at_crossings(self, paths: Checkpoints, levels: Floats) -> tuple[Checkpoints, Integers]:
        """The same paths, at the windows in which their scores first exceed their levels.

        The second array says after how many steps of that window each one does.
        """
        paths, count = paths.copy(), len(paths.step)
        offsets, running = np.zeros(count, np.int64), np.ones(count, bool)
        for group in self._in_order_of_time(paths, running):
            scores, after = self._take_window(paths.rows(group))
            above = scores > levels[group]
            offsets[group] = above.argmax(axis=0)
            running[group] = ~above.any(axis=0)
            (going_on,) = np.nonzero(running[group])
            if np.any(after.step[going_on] == self._grid.m):
                raise RunError(
                    f"the scheme {self._grid.method.scheme.name} gave another path when it was run "
                    "again on the same noise, so splitting cannot branch it. Its step must depend "
                    "on u, the kick and t alone, and treat each sample by itself."
                )
            paths.set_rows(group[going_on], after.rows(going_on))
        return paths, offsets

    def _in_order_of_time(
        self, paths: Checkpoints, running: NDArray[np.bool_]
    ) -> Iterator[Integers]:
        """Groups of the running paths that are furthest behind. The caller moves them on."""
        while running.any():
            (due,) = np.nonzero(running & (paths.step == paths.step[running].min()))
            for first in range(0, len(due), self._group_size):
                yield due[first : first + self._group_size]

    def _take_window(self, paths: Checkpoints) -> tuple[Floats, Checkpoints]:
        """For paths at one step: their scores (step, path) from it on, and where they end."""
        count, first_step = len(paths.step), int(paths.step[0])
        last_step = min(first_step + self._window, self._grid.m)
        ((_, lanes),) = groups(count, count, self._width)
        own = paths.addresses[:, -1]
        stepper = Stepper(self._sheet.problem, self._grid, own[lanes], _SOURCE, paths.u[lanes])
        stepper.step = first_step
        parts = [paths.score[None]]
        for normals in self._sheet.chunks(own[lanes], last_step, first_step):
            offset = stepper.step - first_step
            addresses = paths.addresses[lanes, offset : offset + len(normals)]
            self._put_in_ancestors_noise(normals, addresses, own[lanes], stepper.step)
            history = self._history(len(normals), len(lanes))
            stepper.advance(normals, history)
            parts.append(self._scores(history, first_step + offset + 1)[:, :count])
        _refuse_a_memory(stepper)
        scores = np.concatenate(parts)
        if np.isnan(scores).any():
            self._check_undefined(scores, own, first_step)
        return scores, Checkpoints(
            step=np.full(count, last_step),
            u=self._unknowns(stepper.state)[:count],
            score=scores[-1],
            addresses=np.broadcast_to(own[:, None], paths.addresses.shape),
        )

    def _put_in_ancestors_noise(
        self, normals: Floats, addresses: Integers, own: Integers, first_step: int
    ) -> None:
        """Overwrite the normals wherever `addresses` (lane, step) is not the lane's `own`."""
        lane, step = np.nonzero(addresses != own[:, None])
        if not len(lane):
            return
        ancestors, ancestor = np.unique(addresses[lane, step], return_inverse=True)
        ((_, padded),) = groups(len(ancestors), len(ancestors), self._width)
        done = 0
        for theirs in self._sheet.chunks(ancestors[padded], first_step + len(normals), first_step):
            now = (done <= step) & (step < done + len(theirs))
            to_block, to_lane = np.divmod(lane[now], self._width)
            from_block, from_lane = np.divmod(ancestor[now], self._width)
            inherited = theirs[step[now] - done, from_block, :, from_lane]
            normals[step[now], to_block, :, to_lane] = inherited
            done += len(theirs)

    def _history(self, steps: int, lanes: int) -> Floats:
        """Room for (step, nodes…, lane). It is reused, as new memory costs more than a step."""
        shape = (steps, *self._grid.node_shape, lanes)
        history = self._scratch[: math.prod(shape)].reshape(shape)
        for index, axis in enumerate(self._grid.axes, 1):
            if axis.boundary.walls:  # the engines write the unknowns only
                np.moveaxis(history, index, 0)[[0, -1]] = 0
        return history

    def _scores(self, history: Floats, first_step: int) -> Floats:
        """From consecutive states (step, nodes…, lane) to (step, lane)."""
        steps = np.arange(first_step, first_step + len(history), dtype=np.float64)
        return self._score(np.moveaxis(history, -1, 1), self._grid.tau * steps[:, None])

    def _unknowns(self, state: Floats) -> Floats:
        return self._grid.unknowns(np.moveaxis(state, -1, 0))

    def _check_undefined(self, scores: Floats, addresses: Integers, first_step: int) -> None:
        """A NaN is an error, unless the path has exited before it. Then it counts as exited."""
        scores[np.logical_or.accumulate(scores == np.inf, axis=0)] = np.inf
        if np.isnan(scores).any():
            offset, path = np.argwhere(np.isnan(scores))[0]
            raise UndefinedScore(int(addresses[path]), (first_step + offset) * self._grid.tau)


def _refuse_a_memory(stepper: Stepper) -> None:
    """A checkpoint holds u alone. Only a step that has run shows whether it keeps more."""
    scheme = stepper.grid.method.scheme
    if not isinstance(scheme, OwnScheme):
        return
    solver_state = stepper.solver_state()
    if solver_state is None or solver_state.keys() - {"u", "modes"}:
        raise InputError(
            f"the scheme {scheme.name} uses step.memory, which splitting cannot hand on to a "
            "branch. Use a scheme without a memory, or --method direct."
        )
