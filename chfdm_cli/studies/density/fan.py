"""Solves each sample at several places along a direction that is zero until a last window."""

from chfdm_cli.arrays import Floats
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.solvers.stepper import Stepper


class Fan:
    """The steps before `start` are taken once. `shifts` is (lane, place)."""

    def __init__(
        self, stepper: Stepper, probe: Probe, direction: Floats, shifts: Floats, start: int
    ) -> None:
        self._trunk, self._probe, self._start = stepper, probe, start
        self._direction, self._shifts = direction, shifts
        self._recorder: Recorder | None = None

    def advance(self, normals: Floats) -> None:
        shared = self._start - self._trunk.step
        if shared:
            self._trunk.advance(normals[:shared])
        if len(normals) > shared:
            self._recorder = self._recorder or Recorder(self._forked(), self._probe)
            self._recorder.advance(normals[shared:])

    def values(self) -> Floats:
        """(lane, place)."""
        assert self._recorder is not None
        return self._recorder.values().reshape(-1, len(self._shifts)).T

    def _forked(self) -> Stepper:
        stepper = self._trunk.forked(self._shifts.shape[1])
        stepper.shift_noise(self._direction, self._shifts.T.ravel())
        return stepper
