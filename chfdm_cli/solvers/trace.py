"""Condenses a few samples' paths, so that two runs of a scheme can be compared."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.stepper import block_width

_PERIODS = 64


def path_trace(
    sheet: Sheet, samples: range, steps: range, solver_state: Mapping[str, Floats] | None
) -> Floats:
    """For each period of the steps, the sums over its steps of w·u and of its usual size, ‖w u‖.

    The weights wₖ = cos k² run over all points and samples, and share no symmetry with u. The
    trace is NaN from where the scheme fails. Without a `solver_state`, the paths start from u₀.
    They run on to T if the scheme's memory cannot be stored, since no later start is possible.
    """
    ((_, lanes),) = groups(len(samples), len(samples), block_width(sheet.grid, len(samples)))
    lanes = samples.start + lanes
    stepper = sheet.stepper(lanes)
    if solver_state is not None:
        stepper.resume(steps.start, solver_state)
    weights = np.cos(np.arange(stepper.state.size) ** 2.0)

    def follow(span: range) -> Floats:
        sums = np.full((len(span), 2), np.nan)
        with suppress(RunError), np.errstate(all="ignore"):  # the run itself will report it
            for normals in sheet.chunks(lanes, span.stop, span.start):
                first = stepper.step - span.start
                terms = stepper.trace(normals).reshape(len(normals), -1) * weights
                sums[first : first + len(terms), 0] = terms.sum(axis=1)
                sums[first : first + len(terms), 1] = np.sqrt(np.sum(terms**2, axis=1))
        return np.array([part.sum(axis=0) for part in np.array_split(sums, _PERIODS) if len(part)])

    trace = follow(steps)
    if stepper.step == steps.stop < sheet.grid.m and stepper.solver_state() is None:
        return np.concatenate([trace, follow(range(steps.stop, sheet.grid.m))])
    return trace
