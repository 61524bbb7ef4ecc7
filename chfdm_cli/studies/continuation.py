"""What a `start` changes in a study: the times that are left to save, and what to tell the reader.

A run that goes on from a result keeps the times of one long run from t = 0, less those that are
past, so that the two results can be joined.
"""

from contextlib import suppress

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.studies.saved_points import saved_times, step_times


def refuse_beyond_start(config: Config, samples: int) -> None:
    """If each sample has a start of its own, there must be enough of them."""
    start = config.start
    count = start.sample_count(config.dimension) if start else None
    if start is None or count is None or samples <= count:
        return
    if start.time:
        more = f"or first extend it, with `chfdm simulate FILE --samples {samples}`"
    else:
        more = "give it more rows, or give one start for all samples, without that first axis"
    raise InputError(
        f"start: {start} holds {count:,} samples, and {samples:,} are asked for. "
        f"Use --samples {count}, {more}."
    )


def from_start(config: Config, times: Floats) -> Floats:
    """For regular times from 0 to T: the time at which the run starts, and those after it."""
    first_step = config.problem.first_step(config.grid)
    if not first_step:
        return times
    start_time = step_times(config.T, config.m, [first_step])[0]
    return np.append(start_time, times[config.grid.in_time(times).upper > first_step])


def times_to_save(config: Config) -> Floats:
    """Those of `save` that are not past. If none is after the start, the run saves T."""
    times, first_step = saved_times(config), config.problem.first_step(config.grid)
    if config.save.every or not first_step:
        return from_start(config, times)
    when = config.grid.in_time(times)
    left = times[when.lower >= first_step]
    return left if when.upper[-1] > first_step else np.append(left, config.T)


def past_time_warnings(config: Config) -> list[str]:
    asked, saved = config.save.times or (), times_to_save(config)
    if not asked or config.start is None or saved[-1] == asked[-1]:
        return []
    return [
        f"no time of save.times is after the start, at t = {config.start.time:g}, so u is saved at "
        "T. For other times, give save.times again."
    ]


def past_time_notes(config: Config) -> list[str]:
    if config.start is None or not config.start.time:
        return []
    note = f"It goes on from t = {config.start.time:g}"
    if config.save.times and config.save.times[0] < times_to_save(config)[0]:
        return [f"{note}, so the earlier times of save.times are left out."]
    return [f"{note}."]


def interpolation_notes(config: Config) -> list[str]:
    start, grid = config.start, config.grid
    if start is None or start.axes(grid.domain) == grid.axes:
        return []
    given = " x ".join(map(str, start.values.shape[-grid.dimension :]))
    wanted = " x ".join(map(str, grid.node_shape))
    return [f"The start is interpolated linearly, from {given} points to {wanted}."]


def missing_wall_warnings(config: Config) -> list[str]:
    """An array with just as many points as there are unknowns has probably left out the walls."""
    start, grid = config.start, config.grid
    if start is None or start.domain is not None:
        return []
    counts = start.values.shape[-grid.dimension :]
    for name, axis, count in zip(COORDINATES, grid.axes, counts, strict=False):
        if axis.boundary.walls and count == axis.unknown_count:
            return [
                f"the start has {count} points along {name}, and its first and last are taken to "
                f"lie on the walls. If it holds only the unknowns, add the walls' values."
            ]
    return []


def memory_warnings(sheet: Sheet) -> list[str]:
    """A result holds u, and not the memory of a user's scheme."""
    scheme = sheet.grid.method.scheme
    if not sheet.first_step or not isinstance(scheme, OwnScheme) or not _uses_memory(sheet):
        return []
    return [
        f"the scheme {scheme.name} uses step.memory, which a result does not hold, so it starts "
        "again with an empty one. If that holds earlier steps, this run differs from one long run."
    ]


def _uses_memory(sheet: Sheet) -> bool:
    """Whether one step leaves anything in it."""
    lanes = np.arange(1)
    stepper = sheet.stepper(lanes)
    with suppress(RunError):  # the run itself will report it
        stepper.advance(next(sheet.chunks(lanes, sheet.first_step + 1)))
    state = stepper.solver_state()
    return state is None or bool(state.keys() - {"u", "modes"})
