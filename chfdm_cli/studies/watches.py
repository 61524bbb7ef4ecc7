"""Records a group of samples between two steps, and names what is seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.runner.study import STAGE_BYTES, Batch
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.solvers.stepper import Stepper


@dataclass(frozen=True)
class Watch:
    probe: Probe
    size: int  # how many values it keeps of one sample at one time
    arrays: Callable[[Floats], Batch]  # from those values, as (sample, time, …)


def record(
    sheet: Sheet, stepper: Stepper, lanes: Integers, watches: Sequence[Watch], stop: int
) -> Batch:
    """Advance to the step `stop`. The arrays have the times that this completes."""
    parts = ((watch, watch.probe.between(stepper.step, stop)) for watch in watches)
    active = [(watch, probe) for watch, probe in parts if probe is not None]
    recorder = Recorder(stepper, *(probe for _, probe in active), until=stop)
    for normals in sheet.chunks(lanes, stop, start=stepper.step):
        recorder.advance(normals)
    return {
        name: rows
        for index, (watch, _) in enumerate(active)
        for name, rows in watch.arrays(recorder.values(index)).items()
    }


def last_that_fits(watches: Sequence[Watch], lanes: int, start: int, stop: int) -> int:
    """`stop`, or an earlier step if a stage would keep too much by then."""
    probes = [(watch.probe.between(start, stop), 8 * lanes * watch.size) for watch in watches]
    looks = [(step, size) for probe, size in probes if probe for step in probe.when.upper]
    steps, sizes = np.array(sorted(looks), dtype=np.int64).reshape(-1, 2).T
    beyond = steps[sizes.cumsum() > STAGE_BYTES]
    return min(stop, max(start + 1, int(beyond[0]) - 1)) if len(beyond) else stop
