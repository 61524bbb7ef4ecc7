"""Keeps the interpolated solution at chosen times and points while a group advances."""

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Bracket, Grid
from chfdm_cli.solvers.banded.stepper import Stepper


class Probe:
    """Where to look: increasing `times`, and `points` in space."""

    def __init__(self, grid: Grid, times: ArrayLike, points: ArrayLike) -> None:
        when, self.where = grid.in_time(times), grid.in_space(points)
        self.shape = len(when.lower), len(self.where.lower)
        self.steps = np.union1d(when.lower, when.upper)
        self.among_steps = Bracket(
            self.steps.searchsorted(when.lower), self.steps.searchsorted(when.upper), when.weight
        )
        self.last_step = int(self.steps[-1])


class Recorder:
    """Advances `stepper` in place of the caller, no further than the probes need."""

    def __init__(self, stepper: Stepper, *probes: Probe) -> None:
        self._stepper, self._probes = stepper, probes
        self._steps = probes[0].steps
        for probe in probes[1:]:
            self._steps = np.union1d(self._steps, probe.steps)
        self._reached = 0
        samples = stepper.state.shape[1]
        self._kept = [np.empty((len(probe.steps), samples, probe.shape[1])) for probe in probes]
        if self._steps[0] == 0:
            self._keep(stepper.state[None], 0)

    def advance(self, normals: Floats) -> None:
        first = self._stepper.step + 1
        normals = normals[: self._steps[-1] + 1 - first]
        if not len(normals):
            return
        last = first + len(normals) - 1
        if self._steps[self._reached] < last:
            self._keep(self._stepper.trace(normals), first)
            return
        self._stepper.advance(normals)
        if self._steps[self._reached] == last:
            self._keep(self._stepper.state[None], last)

    def values(self, index: int = 0) -> Floats:
        """What a probe saw: (sample, time, point)."""
        probe, kept = self._probes[index], self._kept[index].transpose(1, 2, 0)
        return probe.among_steps.interpolate(kept).transpose(0, 2, 1)

    def _keep(self, states: Floats, first: int) -> None:
        for probe, kept in zip(self._probes, self._kept, strict=True):
            start, stop = probe.steps.searchsorted([first, first + len(states)])
            wanted = states[probe.steps[start:stop] - first]
            kept[start:stop] = probe.where.interpolate(wanted.transpose(0, 2, 1))
        self._reached = int(self._steps.searchsorted(first + len(states)))
