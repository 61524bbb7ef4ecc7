"""Keeps what is seen of the solution at chosen times while a group advances."""

from collections.abc import Callable
from copy import copy
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.bracket import Bracket
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.stepper import Stepper


class Probe:
    """When to look, at increasing `times`, and where: at a list of points along each axis.

    With `look`, it keeps that function of the values at the nodes instead.
    """

    def __init__(
        self,
        grid: Grid,
        times: ArrayLike,
        *place: ArrayLike,
        look: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.look = look or (lambda u: grid.interpolate(u, *place))
        self._aim(grid.in_time(times))

    def between(self, start: int, stop: int) -> "Probe | None":
        """For the times that these steps complete, if any. Time 0 goes with the first step."""
        when, part = self.when, copy(self)
        first, last = when.upper.searchsorted([start + (start > 0), stop + 1])
        if first == last:
            return None
        part._aim(Bracket(when.lower[first:last], when.upper[first:last], when.weight[first:last]))
        return part

    def _aim(self, when: Bracket) -> None:
        self.when = when
        self.steps = np.union1d(when.lower, when.upper)
        self.among_steps = Bracket(
            self.steps.searchsorted(when.lower), self.steps.searchsorted(when.upper), when.weight
        )
        self.last_step = int(self.steps[-1])


class Recorder:
    """Advances `stepper` in place of the caller, no further than the probes or `until` need."""

    def __init__(self, stepper: Stepper, *probes: Probe, until: int | None = None) -> None:
        self._stepper, self._probes = stepper, probes
        ends = [] if until is None else [np.array([until])]
        self._steps = reduce(np.union1d, [*(probe.steps for probe in probes), *ends])
        self._reached = 0
        self._kept: list[list[Floats]] = [[] for _ in probes]
        if self._steps[0] == stepper.step:
            self._keep(stepper.state[None], stepper.step)

    def advance(self, normals: Floats) -> None:
        if self._stepper.grid.dimension == 1:
            self._advance(normals)
            return
        # A plane's step outlasts a call, so stopping for each look beats keeping every state.
        ahead = self._steps[self._reached :][: len(normals)] - self._stepper.step
        for part in np.split(normals, ahead[: ahead.searchsorted(len(normals))]):
            self._advance(part)

    def _advance(self, normals: Floats) -> None:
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
        """What a probe saw: (sample, time, …)."""
        kept, when = np.concatenate(self._kept[index]), self._probes[index].among_steps
        if when.weight.any() or len(kept) != len(when.lower):
            kept = np.moveaxis(when.interpolate(np.moveaxis(kept, 0, -1)), -1, 0)
        return kept.swapaxes(0, 1)

    def _keep(self, states: Floats, first: int) -> None:
        for probe, kept in zip(self._probes, self._kept, strict=True):
            start, stop = probe.steps.searchsorted([first, first + len(states)])
            if start < stop:
                wanted = states[probe.steps[start:stop] - first]
                kept.append(probe.look(np.moveaxis(wanted, -1, 1)))
        self._reached = int(self._steps.searchsorted(first + len(states)))
