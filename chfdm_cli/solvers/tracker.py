"""Trackers: what a run keeps of u as it goes, so that no path has to be held in memory.

A tracker names the steps at which it wants to see u, and a function of u and t to measure there.

    Store                   keeps each measurement,
    Snapshots               keeps a few, from all stages in one array,
    Sum, Maximum, Minimum   accumulate them, in memory that does not grow with T,
    Stop                    ends each sample at the first step at which a condition holds.

A `Driver` (driver.py) advances a stepper for a list of trackers. For example,

    profile = Store(grid, [0.5, 1.0], at_points(grid, [1.0, 2.0]))
    peak = Maximum(range(grid.m + 1), lambda u, t: u.max(axis=grid.array_axes))
    Driver(sheet.stepper(samples), [profile, peak]).run(sheet, samples)

leaves the answers in `profile.values()` and `peak.value`. Another statistic is a subclass of
`Tracker`. No answer depends on how the steps are cut into chunks or stages.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.bracket import Bracket
from chfdm_cli.problem.grid import Grid

# From u (step, sample, nodes…) and t (step, 1) to (step, sample, …). It must not change u.
Measure = Callable[[Floats, Floats], NDArray[Any]]
Steps = range | Integers  # increasing. A range takes no memory, however long the run.
Saved = Mapping[str, NDArray[Any]]

NEVER = np.iinfo(np.int64).max  # the stopping step of a sample that is still running


def at_nodes(u: Floats, t: Floats) -> Floats:
    """The measure that is u itself."""
    return u


def at_points(grid: Grid, *place: ArrayLike) -> Measure:
    """u, interpolated to one point, or to a list of points, along each axis."""
    return lambda u, t: grid.interpolate(u, *place)


class States(NamedTuple):
    """What a tracker is shown: u after some of its steps."""

    steps: Integers
    t: Floats  # (step, 1)
    u: Floats  # (step, lane, nodes…). The next step may overwrite it.
    members: Integers  # each lane's place in the group. They differ once samples have been dropped.
    # (step, lane): False after a sample's stopping step. None if the run has no `Stop`.
    running: NDArray[np.bool_] | None


class Tracker(ABC):
    """Follows one group of samples at a time. Step 0 is the initial state."""

    def __init__(self, steps: Steps, measure: Measure) -> None:
        self.steps, self.measure = steps, measure

    def begin(self, step: int, samples: int, saved: Saved | None) -> int:
        """Start on a group that stands at `step`, and return the first step that may be shown.

        `saved` is None for a new run. In a later stage it is what `save` gave in the last one,
        which has already seen this step.
        """
        self.reset(samples, saved or {})
        return step if saved is None else step + 1

    @abstractmethod
    def reset(self, samples: int, saved: Saved) -> None:
        """Forget everything but what is `saved`."""

    @abstractmethod
    def update(self, states: States) -> None: ...

    @abstractmethod
    def save(self) -> Saved:
        """All that a later stage needs from this one."""


class Store(Tracker):
    """Keeps the measurements at increasing `times`, interpolating them linearly between steps."""

    def __init__(self, grid: Grid, times: ArrayLike, measure: Measure = at_nodes) -> None:
        self.grid = grid
        self._times = grid.in_time(times)
        super().__init__(np.union1d(self._times.lower, self._times.upper), measure)

    @property
    def completing_steps(self) -> Integers:
        """For each time, the step after which its value is known."""
        return self._times.upper

    def begin(self, step: int, samples: int, saved: Saved | None) -> int:
        """A stage saves nothing: for a time just after `step`, the next one measures u again."""
        self.reset(samples, {})
        if saved is None:
            self._first_time = int(self._times.lower.searchsorted(step))
        else:
            self._first_time = int(self._times.upper.searchsorted(step + 1))
        remaining = self._times.lower[self._first_time :]
        return int(remaining[0]) if len(remaining) else NEVER

    def reset(self, samples: int, saved: Saved) -> None:
        self._samples = samples
        self._measured: list[Floats] = []
        self._measured_steps: list[Integers] = []

    def update(self, states: States) -> None:
        values = self.measure(states.u, states.t)
        if states.running is not None:
            padded = np.full((len(values), self._samples, *values.shape[2:]), np.nan)
            step, lane = np.nonzero(states.running)
            padded[step, states.members[lane]] = values[step, lane]
            values = padded
        elif np.may_share_memory(values, states.u):
            values = values.copy(order="K")
        self._measured.append(values)
        self._measured_steps.append(states.steps)

    def save(self) -> Saved:
        return {}

    def __len__(self) -> int:
        """How many times this stage has reached."""
        if not self._measured_steps:
            return 0
        last_step = self._measured_steps[-1][-1]
        return int(self._times.upper.searchsorted(last_step + 1)) - self._first_time

    def values(self) -> Floats:
        """(sample, time, …), at the times that this stage has reached. NaN after a stop."""
        values, steps = np.concatenate(self._measured), np.concatenate(self._measured_steps)
        reached = slice(self._first_time, self._first_time + len(self))
        weights = self._times.weight[reached]
        if weights.any() or len(weights) != len(steps):
            lower = steps.searchsorted(self._times.lower[reached])
            upper = steps.searchsorted(self._times.upper[reached])
            time_last = Bracket(lower, upper, weights).interpolate(np.moveaxis(values, 0, -1))
            values = np.moveaxis(time_last, -1, 0)
        return values.swapaxes(0, 1)


class Snapshots(Tracker):
    """Keeps measurements of this `shape` at a few steps, as `values` (sample, step, …).

    They are NaN after a sample's stop, and at any step that the run does not reach.
    """

    def __init__(self, steps: Integers, measure: Measure, shape: tuple[int, ...] = ()) -> None:
        super().__init__(steps, measure)
        self._shape = (len(steps), *shape)

    def reset(self, samples: int, saved: Saved) -> None:
        self.values = np.array(saved.get("values", np.full((samples, *self._shape), np.nan)))

    def update(self, states: States) -> None:
        measured = self.measure(states.u, states.t)
        running = np.ones(measured.shape[:2]) if states.running is None else states.running
        step, lane = np.nonzero(running)
        places = np.searchsorted(self.steps, states.steps)
        self.values[states.members[lane], places[step]] = measured[step, lane]

    def save(self) -> Saved:
        return {"values": self.values.copy()}


class Accumulator(Tracker):
    """Folds each sample's measurements into one `value` (sample, …), up to its stopping step."""

    combine: ClassVar[np.ufunc]
    neutral: ClassVar[float]  # the value of no measurements

    def reset(self, samples: int, saved: Saved) -> None:
        self.count = np.array(saved.get("count", np.zeros(samples, np.int64)))  # of measurements
        self.value = np.array(saved.get("value", np.full(samples, self.neutral)))

    def update(self, states: States) -> None:
        values = self.measure(states.u, states.t)
        if not self.count.any():  # only now is a measurement's shape known
            self.value = np.full((len(self.count), *values.shape[2:]), self.neutral)
        # `accumulate` adds strictly in order, so a sum has the same bits wherever chunks are cut.
        partial = self.combine.accumulate(
            np.concatenate([self.value[None, states.members], values])
        )
        counted = len(values) if states.running is None else states.running.sum(axis=0)
        self.value[states.members] = partial[counted, np.arange(len(states.members))]
        self.count[states.members] += counted

    def save(self) -> Saved:
        return {"count": self.count.copy(), "value": self.value.copy()}


class Sum(Accumulator):
    combine, neutral = np.add, 0.0

    def average(self) -> Floats:
        """The time average, if the steps are evenly spaced. NaN for a sample with none."""
        with np.errstate(invalid="ignore"):
            return np.asarray((self.value.T / self.count).T)


class Maximum(Accumulator):
    combine, neutral = np.maximum, -np.inf


class Minimum(Accumulator):
    combine, neutral = np.minimum, np.inf


class Stop(Tracker):
    """Stops each sample at the first of `steps` at which the measure, a condition, is true.

    `step` is that step for each sample, or NEVER. `u` (sample, nodes…) is the state there, or NaN.
    The other trackers see a sample up to its stopping step, and no further. A condition that is
    NaN stops a sample too, and its `u` then shows why.
    """

    def __init__(self, grid: Grid, steps: Steps, condition: Measure) -> None:
        super().__init__(steps, condition)
        self._node_shape = grid.node_shape

    def reset(self, samples: int, saved: Saved) -> None:
        self.step = np.array(saved.get("step", np.full(samples, NEVER)))
        self.u = np.array(saved.get("u", np.full((samples, *self._node_shape), np.nan)))

    def update(self, states: States) -> None:
        holds = self.measure(states.u, states.t) != 0
        (lanes,) = np.nonzero(holds.any(axis=0) & (self.step[states.members] == NEVER))
        first = holds.argmax(axis=0)[lanes]
        self.step[states.members[lanes]] = states.steps[first]
        self.u[states.members[lanes]] = states.u[first, lanes]

    def save(self) -> Saved:
        return {"step": self.step.copy(), "u": self.u.copy()}
