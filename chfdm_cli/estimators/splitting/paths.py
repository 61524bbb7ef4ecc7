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
from chfdm_cli.solvers.stepper import StepError, Stepper, block_width, engine_for
from chfdm_cli.solvers.tracker import NEVER, Measure

# A longer window wastes more steps on retracing, and a shorter one more time on starting afresh.
_LONGEST_WINDOW, _SHORTEST_WINDOW = 16, 4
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
    weight: Floats
    # The first time that a window ends below the `floor`, the weight is multiplied by `roulette`.
    # That was drawn when the path was made, has the mean 1, and ends the path if it is 0.
    floor: Floats
    roulette: Floats

    def rows(self, index: Integers) -> "Checkpoints":
        """A copy of some paths. One may be named twice."""
        return Checkpoints._make(array[index] for array in self)

    def set_rows(self, index: Integers, paths: "Checkpoints") -> None:
        for array, values in zip(self, paths, strict=True):
            array[index] = values

    def copy(self) -> "Checkpoints":
        return Checkpoints._make(array.copy() for array in self)


class Ends(NamedTuple):
    """What became of some paths."""

    heights: Floats  # the highest score from the checkpoint on
    exit_steps: Integers  # or NEVER
    weights: Floats


class Crossings(NamedTuple):
    """Where some paths first exceed their levels."""

    paths: Checkpoints  # at the start of the window in which they do
    offsets: Integers  # after how many of its steps
    lowest_scores: Floats  # on the way there from the last checkpoint


def window_steps(grid: Grid) -> int:
    """As many as one chunk of normals holds for a block, within limits."""
    in_a_chunk = chunk_steps(grid, block_width(grid, LANES))
    return min(max(in_a_chunk, _SHORTEST_WINDOW), _LONGEST_WINDOW)


class PathSolver:
    """`score` is +∞ at a state that has exited."""

    def __init__(self, sheet: Sheet, score: Measure) -> None:
        self._sheet, self._grid, self._score = sheet, sheet.grid, score
        self._engine = engine_for(sheet.problem, sheet.grid)
        self._window = window_steps(sheet.grid)
        self._width = block_width(sheet.grid, LANES)
        # A window's normals and its states together take the room of one chunk.
        blocks = chunk_steps(sheet.grid, self._width) // (2 * self._window)
        self._group_size = self._width * max(1, blocks)
        steps = min(self._window, chunk_steps(sheet.grid, self._width))
        self._scratch = aligned_empty(steps * math.prod(sheet.grid.node_shape) * self._group_size)

    def start(self, samples: Integers) -> Checkpoints:
        """The sheet's own paths of these samples."""
        count = len(samples)
        paths = Checkpoints(
            step=np.empty(count, np.int64),
            u=np.empty((count, *self._grid.shape)),
            score=np.empty(count),
            addresses=np.repeat(samples[:, None], self._window + 1, axis=1),
            weight=np.ones(count),
            floor=np.full(count, -np.inf),
            roulette=np.ones(count),
        )
        for place, lanes in groups(count, self._group_size, self._width):
            stepper, used = self._sheet.stepper(samples[lanes]), place.stop - place.start
            state = stepper.state
            paths.step[place] = stepper.step
            paths.u[place] = self._unknowns(state)[:used]
            paths.score[place] = self._scores(state[None], stepper.step)[0, :used]
        return paths

    def to_the_end(self, paths: Checkpoints) -> Ends:
        """Solve each path until it exits, reaches T or loses at roulette."""
        paths, count = paths.copy(), len(paths.step)
        heights, exit_steps = np.full(count, -np.inf), np.full(count, NEVER)
        running = np.ones(count, bool)
        for group in self._in_order_of_time(paths, running):
            first_step = paths.step[group[0]]
            scores, u = self._take_window(paths, group)
            heights[group] = np.maximum(heights[group], scores.max(axis=0))
            exited = heights[group] == np.inf
            exit_steps[group[exited]] = first_step + scores[:, exited].argmax(axis=0)
            self._move_on(paths, group[~exited], u[~exited], scores[-1, ~exited])
            running[group] = (
                ~exited & (paths.step[group] < self._grid.m) & (paths.weight[group] > 0)
            )
        return Ends(heights, exit_steps, paths.weight)

    def to_crossings(self, paths: Checkpoints, levels: Floats) -> Crossings:
        """Solve again some paths that are known to exceed their levels, until they do."""
        paths, count = paths.copy(), len(paths.step)
        offsets, lowest_scores = np.zeros(count, np.int64), np.full(count, np.inf)
        running = np.ones(count, bool)
        for group in self._in_order_of_time(paths, running):
            scores, u = self._take_window(paths, group)
            has_crossed = np.logical_or.accumulate(scores > levels[group], axis=0)
            # What a path does after its crossing must have no part in any choice.
            lowest = np.where(has_crossed, np.inf, scores).min(axis=0)
            lowest_scores[group] = np.minimum(lowest_scores[group], lowest)
            offsets[group] = has_crossed.argmax(axis=0)
            running[group] = below = ~has_crossed[-1]
            self._move_on(paths, group[below], u[below], scores[-1, below])
            if np.any(paths.step[group] == self._grid.m):
                raise RunError(
                    f"the scheme {self._grid.method.scheme.name} gave another path when it was run "
                    "again on the same noise, so splitting cannot branch it. Its step must depend "
                    "on u, the kick and t alone, and treat each sample by itself."
                )
        return Crossings(paths, offsets, lowest_scores)

    def _move_on(self, paths: Checkpoints, rows: Integers, u: Floats, scores: Floats) -> None:
        """Put some checkpoints at the end of their window, where they have this u and score."""
        paths.step[rows] = np.minimum(paths.step[rows] + self._window, self._grid.m)
        paths.u[rows], paths.score[rows] = u, scores
        branched = rows[_inherits_noise(paths, rows)]
        paths.addresses[branched] = paths.addresses[branched, -1:]
        fallen = rows[scores < paths.floor[rows]]
        paths.weight[fallen] *= paths.roulette[fallen]
        paths.floor[fallen] = -np.inf

    def _in_order_of_time(
        self, paths: Checkpoints, running: NDArray[np.bool_]
    ) -> Iterator[Integers]:
        """Groups of the running paths that are furthest behind. The caller moves them on."""
        while running.any():
            (due,) = np.nonzero(running & (paths.step == paths.step[running].min()))
            for first in range(0, len(due), self._group_size):
                yield due[first : first + self._group_size]

    def _take_window(self, paths: Checkpoints, group: Integers) -> tuple[Floats, Floats]:
        """For paths at one step: their scores (step, path) from it on, and their last u."""
        try:
            scores, u = self._solve(paths, group, self._window)
        except StepError:
            # A path may blow up soon after its exit, and that is no fault. So it is found by
            # halving the group, and then taken a step at a time, which lets it stop at the exit.
            if len(group) == 1:
                scores, u = self._solve(paths, group, 1)
            else:
                halves = [self._take_window(paths, half) for half in np.array_split(group, 2)]
                scores = np.concatenate([half[0] for half in halves], axis=1)
                u = np.concatenate([half[1] for half in halves])
        if np.isnan(scores).any():
            self._check_undefined(scores, paths.addresses[group, -1], paths.step[group[0]])
        return scores, u

    def _solve(self, paths: Checkpoints, group: Integers, stride: int) -> tuple[Floats, Floats]:
        """One window, in calls of at most `stride` steps. It ends early if all paths exit."""
        count, first_step = len(group), int(paths.step[group[0]])
        last_step = min(first_step + self._window, self._grid.m)
        lanes = self._padded(group)
        own, u = paths.addresses[lanes, -1], paths.u[lanes]
        stepper = Stepper(self._sheet.problem, self._grid, own, _SOURCE, u, self._engine)
        stepper.step = first_step
        scores = np.full((1 + last_step - first_step, count), np.inf)
        scores[0] = paths.score[group]
        for normals in self._normals(paths, lanes, first_step, last_step, stride):
            done = stepper.step - first_step
            if np.all(scores[done] == np.inf):
                break
            history = self._history(len(normals), len(lanes))
            stepper.advance(normals, history)
            found = self._scores(history, first_step + done + 1)
            scores[done + 1 : done + 1 + len(normals)] = found[:, :count]
        _refuse_a_memory(stepper)
        return scores, self._unknowns(stepper.state)[:count]

    def _normals(
        self, paths: Checkpoints, lanes: Integers, first_step: int, last_step: int, stride: int
    ) -> Iterator[Floats]:
        """Chunks of these paths' normals in their window, each from the address of its step."""
        (branched,) = np.nonzero(_inherits_noise(paths, lanes))
        done = 0
        for normals in self._sheet.chunks(paths.addresses[lanes, -1], last_step, first_step):
            addresses = paths.addresses[lanes[branched], done:]
            self._put_in_ancestors_noise(normals, branched, addresses, first_step + done)
            for start in range(0, len(normals), stride):
                yield normals[start : start + stride]
            done += len(normals)

    def _put_in_ancestors_noise(
        self, normals: Floats, lanes: Integers, addresses: Integers, first_step: int
    ) -> None:
        """Overwrite the normals of some lanes, where their `addresses` are not their own."""
        row, step = np.nonzero(addresses[:, : len(normals)] != addresses[:, -1:])
        if not len(row):
            return
        ancestors, ancestor = np.unique(addresses[row, step], return_inverse=True)
        done, last_step = 0, first_step + int(step.max()) + 1
        for theirs in self._sheet.chunks(self._padded(ancestors), last_step, first_step):
            now = (done <= step) & (step < done + len(theirs))
            to_block, to_lane = np.divmod(lanes[row[now]], self._width)
            from_block, from_lane = np.divmod(ancestor[now], self._width)
            inherited = theirs[step[now] - done, from_block, :, from_lane]
            normals[step[now], to_block, :, to_lane] = inherited
            done += len(theirs)

    def _padded(self, items: Integers) -> Integers:
        """To whole blocks, by repeating the last."""
        ((_, lanes),) = groups(len(items), len(items), self._width)
        return items[lanes]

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


def _inherits_noise(paths: Checkpoints, rows: Integers) -> NDArray[np.bool_]:
    """Whether each of some paths branches within its window, and so begins on another's noise."""
    return np.asarray(paths.addresses[rows, 0] != paths.addresses[rows, -1])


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
