"""A checksum of a few samples' paths, which shows whether a user's scheme has changed.

Stored samples may be reused only if the function that made them still takes the same steps. So a
result keeps this *trace*, and a later run solves those samples again and compares. Unlike a hash,
it can be compared to within round-off.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.errors import RunError
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.stepper import Stepper, block_width

_PERIODS = 64  # into which the steps are divided, so that a trace's size does not grow with them


def path_trace(
    sheet: Sheet, samples: range, steps: range, solver_state: Mapping[str, Floats] | None
) -> Floats:
    """(period, 2): the sums over a period's steps of w·u, and of its usual size ‖w u‖.

    The weights wₖ = cos k² run over all nodes and samples, and share no symmetry with u. The
    trace is NaN from where the scheme fails. Without a `solver_state`, the paths start from u₀.
    They run on to T if the scheme's memory cannot be stored, since no later start is possible.
    """
    ((_, lanes),) = groups(len(samples), len(samples), block_width(sheet.grid, len(samples)))
    lanes = samples.start + lanes
    stepper = sheet.stepper(lanes)
    if solver_state is not None:
        stepper.resume(steps.start, solver_state)
    trace = _follow(sheet, stepper, lanes, steps)
    if stepper.step == steps.stop < sheet.grid.m and stepper.solver_state() is None:
        rest = _follow(sheet, stepper, lanes, range(steps.stop, sheet.grid.m))
        return np.concatenate([trace, rest])
    return trace


def _follow(sheet: Sheet, stepper: Stepper, lanes: Integers, steps: range) -> Floats:
    weights = np.cos(np.arange(stepper.state.size) ** 2.0)
    by_step = np.full((len(steps), 2), np.nan)
    with suppress(RunError), np.errstate(all="ignore"):  # the run itself will report a failure
        for normals in sheet.chunks(lanes, steps.stop, steps.start):
            first = stepper.step - steps.start
            terms = stepper.trace(normals).reshape(len(normals), -1) * weights
            by_step[first : first + len(terms), 0] = terms.sum(axis=1)
            by_step[first : first + len(terms), 1] = np.sqrt(np.sum(terms**2, axis=1))
    periods = np.array_split(by_step, _PERIODS)
    return np.array([period.sum(axis=0) for period in periods if len(period)])
