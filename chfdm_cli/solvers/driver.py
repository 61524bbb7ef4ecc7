"""The driver: it advances a stepper, and shows each tracker (tracker.py) the states that it wants.

`run` draws the noise from a sheet. A caller that has its own normals, or that couples several
grids, hands them to `advance` a chunk at a time. A long run can go in stages: `save` gives plain
arrays, from which a new driver goes on.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.simd.blocks import aligned_zeros
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.stepper import StepError, Stepper, block_width
from chfdm_cli.solvers.tracker import NEVER, Saved, States, Steps, Stop, Tracker

# Between two looks for stopped samples, a run takes this many steps or this share of those so far,
# whichever is more. Little time then goes to stopped samples, and little to looking.
_FEWEST_STEPS, _SHARE_OF_STEPS = 32, 0.25
_TRACKER = "tracker "  # begins the name of each array that a tracker has saved


class Driver:
    """It goes no further than the trackers' last step, and ends once every sample has stopped.

    At most one tracker may be a `Stop`. `resume_from` is a step, and what `save` gave there.
    A sample that has stopped is still solved until it is dropped.
    """

    def __init__(
        self,
        stepper: Stepper,
        trackers: Sequence[Tracker],
        resume_from: tuple[int, Saved] | None = None,
    ) -> None:
        stops = [tracker for tracker in trackers if isinstance(tracker, Stop)]
        if len(stops) > 1:
            raise ValueError("a run takes one Stop, so join the conditions into one")
        self._stop = stops[0] if stops else None
        # The stop goes first, since it decides how much of a chunk the others may count.
        self._trackers = [*stops, *(tracker for tracker in trackers if tracker is not self._stop)]
        self.stepper = stepper
        self._history = np.empty(0)
        self._group_size = len(stepper.samples)
        self.members = np.arange(self._group_size)  # which of the group each lane holds
        saved: list[Saved | None] = [None] * len(trackers)
        if resume_from is not None:
            saved = list(self._resume(*resume_from))
        self._pending: list[Steps] = []  # for each tracker, the steps that it has yet to see
        for tracker, its_state in zip(self._trackers, saved, strict=True):
            first = tracker.begin(self.stepper.step, self._group_size, its_state)
            self._pending.append(tracker.steps[bisect_left(tracker.steps, first) :])
        self.last_step = max((int(steps[-1]) for steps in self._pending if len(steps)), default=0)
        self._show_current_state()

    @property
    def finished(self) -> bool:
        if self.stepper.step >= self.last_step:
            return True
        return self._stop is not None and bool(np.all(self._stop.step != NEVER))

    def run(
        self, sheet: Sheet, samples: Integers, until: int = NEVER, drop_stopped: bool = False
    ) -> None:
        """Advance the group `samples` on the sheet's noise, to the end or to the step `until`.

        With `drop_stopped`, and if it `can_drop`, a sample that has stopped soon costs no more
        time, and cannot fail the run.
        """
        until = min(until, self.last_step)
        while self.stepper.step < until and not self.finished:
            if drop_stopped and self.can_drop:
                self._run_until_a_drop(sheet, samples, until)
                continue
            for normals in sheet.chunks(samples[self.members], until, self.stepper.step):
                self.advance(normals)
                if self.finished:
                    break

    def _run_until_a_drop(self, sheet: Sheet, samples: Integers, until: int) -> None:
        """Take some steps. If one fails, repeat its chunk without the samples that have stopped."""
        self.drop_stopped()
        start = self.stepper.step
        until = min(until, start + max(_FEWEST_STEPS, int(_SHARE_OF_STEPS * start)))
        for normals in sheet.chunks(samples[self.members], until, start):
            step, before = self.stepper.step, self.stepper.solver_state()
            try:
                self.advance(normals)
            except StepError:  # perhaps of a sample that had stopped by then
                assert before is not None
                self.stepper = sheet.stepper(samples[self.members])
                self.stepper.resume(step, before)
                self._run_step_by_step(sheet, samples, min(until, step + len(normals)))
                return
            if self.finished or self.drop_stopped():
                return

    def _run_step_by_step(self, sheet: Sheet, samples: Integers, until: int) -> None:
        """No sample takes a step after it has stopped. Trackers see no step a second time."""
        assert self._stop is not None
        while self.stepper.step < until and not self.finished:
            if np.any(self._stop.step[self.members] != NEVER):
                self._keep_lanes(self._running_lanes())
            step = self.stepper.step
            self.advance(next(sheet.chunks(samples[self.members], step + 1, step)))

    def advance(self, normals: Floats) -> None:
        """Take those of the steps of `normals` (step, block, cell, lane) that are needed."""
        stepper = self.stepper
        while len(normals) and not self.finished:
            count = min(len(normals), self.last_step - stepper.step)
            until_wanted = self._next_wanted() - stepper.step
            if until_wanted < count and stepper.grid.dimension == 1:
                # A step on a line is quicker than a call from Python, so one call takes the whole
                # chunk and keeps every state. Beyond a line, pausing is cheaper than keeping them.
                first, history = stepper.step + 1, self._room_for(count)
                stepper.advance(normals[:count], history)
                self._show(history, first)
            else:
                count = min(count, until_wanted)
                stepper.advance(normals[:count])
                self._show_current_state()
            normals = normals[count:]

    def _room_for(self, steps: int) -> Floats:
        """For so many states. It is reused, since fresh memory is slow to touch."""
        shape = (*self.stepper.grid.node_shape, len(self.stepper.samples))
        if len(self._history) < steps or self._history.shape[1:] != shape:
            self._history = aligned_zeros(steps, *shape)
        return self._history[:steps]

    @property
    def can_drop(self) -> bool:
        """A user's scheme may have a memory, in which one sample's part cannot be told."""
        return self._stop is not None and not isinstance(self.stepper.grid.method.scheme, OwnScheme)

    def drop_stopped(self) -> bool:
        """Go on with the running samples alone, if that saves a block. Say whether it did.

        From then on, the normals must be those of the `members`. No bit of a path changes.
        """
        if not self.can_drop:
            return False
        lanes = self._running_lanes()
        if not 0 < len(lanes) < len(self.members):
            return False
        self._keep_lanes(lanes)
        return True

    def save(self) -> dict[str, NDArray[Any]] | None:
        """The solver state and the trackers', or None if plain arrays cannot hold the solver's.

        The solver state is one of the whole group. A dropped sample has a copy of another's.
        """
        solver_state = self.stepper.solver_state()
        if solver_state is None:
            return None
        if not np.array_equal(self.members, np.arange(self._group_size)):
            lane_of_member = np.zeros(self._group_size, np.int64)
            lane_of_member[self.members] = np.arange(len(self.members))
            solver_state = self.stepper.solver_state_of(lane_of_member)
        saved: dict[str, NDArray[Any]] = dict(solver_state)
        for index, tracker in enumerate(self._trackers):
            for name, values in tracker.save().items():
                saved[f"{_TRACKER}{index} {name}"] = values
        return saved

    def _resume(self, step: int, saved: Saved) -> list[Saved]:
        """Undo `save`, and return each tracker's part."""
        by_tracker: list[dict[str, NDArray[Any]]] = [{} for _ in self._trackers]
        for key, values in saved.items():
            if key.startswith(_TRACKER):
                _, index, name = key.split(" ", 2)
                by_tracker[int(index)][name] = values
        self.stepper.resume(step, solver_part(saved))
        return list(by_tracker)

    def _running_lanes(self) -> Integers:
        """One for each running sample, and spare ones up to whole blocks of the present width."""
        assert self._stop is not None
        members, lanes = np.unique(self.members, return_index=True)  # spare lanes repeat a member
        running: Integers = lanes[self._stop.step[members] == NEVER]
        if not len(running):
            return running
        width = block_width(self.stepper.grid, len(self.members))  # another needs another kernel
        ((_, padded),) = groups(len(running), len(running), width)
        return running[padded]

    def _keep_lanes(self, lanes: Integers) -> None:
        # u alone would give the rest of the solver state, such as its modes, only to round-off.
        solver_state = self.stepper.solver_state_of(lanes)
        self.stepper, self.members = self.stepper.of_lanes(lanes), self.members[lanes]
        self.stepper.resume(self.stepper.step, solver_state)

    def _next_wanted(self) -> int:
        return min((int(steps[0]) for steps in self._pending if len(steps)), default=NEVER)

    def _show_current_state(self) -> None:
        if self._next_wanted() == self.stepper.step:
            self._show(self.stepper.state[None], self.stepper.step)

    def _show(self, history: Floats, first_step: int) -> None:
        """`history` (step, nodes…, lane) holds consecutive states, from `first_step` on."""
        end = first_step + len(history)
        for index, tracker in enumerate(self._trackers):
            pending = self._pending[index]
            if not len(pending) or pending[0] >= end:
                continue
            count = bisect_left(pending, end, hi=min(len(pending), len(history)))
            steps, self._pending[index] = _as_array(pending[:count]), pending[count:]
            wanted = history if count == len(history) else history[steps - first_step]
            running = (
                None if self._stop is None else steps[:, None] <= self._stop.step[self.members]
            )
            t = self.stepper.grid.tau * steps[:, None].astype(np.float64)
            tracker.update(States(steps, t, np.moveaxis(wanted, -1, 1), self.members, running))


def solver_part(saved: Saved) -> dict[str, Floats]:
    """Of what a driver has saved, all that `Stepper.resume` takes."""
    return {name: values for name, values in saved.items() if not name.startswith(_TRACKER)}


def _as_array(steps: Steps) -> Integers:
    return np.arange(steps.start, steps.stop, steps.step) if isinstance(steps, range) else steps
