"""Checks that a user's scheme still computes what it did, before its stored samples are reused.

Hashes of its code show most edits, but not a change in a library, a compiled function or a data
file that it uses. So a run also records *traces*: checksums of u along a few excerpts of its paths.
A later run replays those excerpts, and reuses the samples only if both hashes and traces agree.

In the same way, a cluster's workers show that the scheme computes there what it does here.
"""

import hashlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.own_scheme import Hashes, code_hashes, edited_names
from chfdm_cli.config.user_code import WRAPPED
from chfdm_cli.errors import RunError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.excerpts import FEWEST_STEPS, Excerpt, excerpt_after, opening_excerpts, stops
from chfdm_cli.runner.scheme_record import Recording, SchemeRecord, opening_name
from chfdm_cli.runner.study import Progress, Study
from chfdm_cli.runner.tasks import Outcome, Stage, Task
from chfdm_cli.schemes.own import OwnScheme

# Relative to u, and empirical. Another processor's round-off begins below the first, and the path
# may amplify it up to the second.
_ROUND_OFF, _AMPLIFIED_ROUND_OFF = 1e-10, 1e-6


def needs_replay(study: Study) -> bool:
    """Whether it solves with a user's scheme."""
    return bool(study.own_scheme_grids() and study.cost().node_steps)


def scheme_names(study: Study) -> str:
    return " or ".join(scheme.name for scheme in _schemes(study))


def scheme_hashes(study: Study) -> Hashes:
    return {
        f"{index} {name}": value
        for index, scheme in enumerate(_schemes(study))
        for name, value in code_hashes(scheme).items()
    }


def _schemes(study: Study) -> list[OwnScheme]:
    distinct = dict.fromkeys(grid.method.scheme for grid in study.own_scheme_grids())
    return [scheme for scheme in distinct if isinstance(scheme, OwnScheme)]


# Traces


def trace_of(study: Study, excerpt: Excerpt) -> Floats:
    """Each is computed only once in a call of chfdm."""
    solver_state = excerpt.after.solver_state if excerpt.after else {}
    state = hashlib.sha256(b"".join(values.tobytes() for values in solver_state.values())).digest()
    config = study.config
    key = (config.problem, config.seed, excerpt.samples, excerpt.start, excerpt.steps, state)
    known = _known_traces(study.own_scheme_grids()[excerpt.grid])
    if key not in known:
        known[key] = _fresh_trace(study, excerpt)
    return known[key]


def _fresh_trace(study: Study, excerpt: Excerpt) -> Floats:
    grid = study.own_scheme_grids()[excerpt.grid]
    return study.trace(grid, excerpt.samples, excerpt.after, excerpt.steps)


@lru_cache(maxsize=128)
def _known_traces(grid: Grid) -> dict[Any, Floats]:
    """A grid holds its scheme, which is wrapped anew at each call of chfdm. So none is stale."""
    return {}


def _agree(ours: Floats, theirs: Floats) -> bool:
    """Two traces agree if any difference begins as round-off, and stays small.

    A trace has a row for each period of time: a weighted sum of u, and the usual size of that sum.
    It is NaN from where the scheme fails.
    """
    failed = np.isnan(ours)
    if ours.shape != theirs.shape or not np.array_equal(failed, np.isnan(theirs)):
        return False
    if failed.all():  # nothing was shown
        return False
    differs = (ours != theirs).any(axis=1) & ~failed.any(axis=1)
    if not differs.any():
        return True
    differences = np.abs(ours - theirs)[differs].max(axis=1)
    _, sizes = theirs[differs].T
    begins_as_round_off = differences[0] <= _ROUND_OFF * sizes[0]
    return bool(begins_as_round_off and np.all(differences <= _AMPLIFIED_ROUND_OFF * sizes))


# Against a record


def first_steps(study: Study) -> tuple[Hashes, list[Floats]]:
    """The scheme's hashes, and its first steps on each grid: enough to name a new file."""
    traces = [trace_of(study, excerpt) for excerpt in opening_excerpts(study, FEWEST_STEPS)]
    return scheme_hashes(study), traces  # in this order: running shows what a hash must leave out


def new_record(study: Study, config_hash: str, identity: str) -> SchemeRecord:
    recordings = {
        opening_name(excerpt.grid): Recording(excerpt, trace_of(study, excerpt))
        for excerpt in opening_excerpts(study)
    }
    return SchemeRecord(config_hash, identity, scheme_hashes(study), stops(study), recordings)


def is_current(study: Study, record: SchemeRecord, hashes: Hashes) -> bool:
    """Whether the record is of the scheme as it is now, with these `hashes`."""
    return not edited_names(hashes, record.hashes) and _reproduces(study, record)


def repeats_itself(study: Study, record: SchemeRecord) -> bool:
    """Whether the scheme ends a run computing what it did during it."""
    scheme_hashes(study)  # which notes what the run has changed, such as a cache
    recordings = record.recordings.values()
    return all(_agree(_fresh_trace(study, excerpt), trace) for excerpt, trace in recordings)


def _reproduces(study: Study, record: SchemeRecord) -> bool:
    recordings = record.recordings.values()
    return all(_agree(trace_of(study, excerpt), trace) for excerpt, trace in recordings)


def why_not_reused(study: Study, record: SchemeRecord, hashes: Hashes, path: Path) -> str:
    """A warning about the samples in `path`, or "" if the user has plainly edited the scheme."""
    edited = edited_names(hashes, record.hashes)
    if not edited:
        return (
            f"the scheme {scheme_names(study)} no longer computes the samples in {path}. "
            "Something that it uses has changed, such as a library, a compiled function or a data "
            "file. Those samples are kept, and this run starts a new file."
        )
    # Values that are used by a function inside a library's decorator, which may not see an edit.
    frozen = [name.split(".")[-1] for name in edited if f"{WRAPPED}." in name]
    if frozen and _reproduces(study, record):
        return (
            f"{frozen[0]} has changed since the run in {path}, but the scheme "
            f"{scheme_names(study)} seems to compute the same. numba and lru_cache keep the "
            "values that they first saw. If so, define that function again, or restart Python."
        )
    return ""


# Against a cluster's worker


def worker_traces(study: Study, task: Task, reached: Progress | None) -> list[Floats]:
    """What a worker sends with its outcome."""
    return [trace_of(study, excerpt) for excerpt in _worker_excerpts(study, task, reached)]


def check_worker_traces(study: Study, task: Task, outcome: Outcome) -> None:
    excerpts = _worker_excerpts(study, task, outcome.progress)
    for excerpt, theirs in zip(excerpts, outcome.traces, strict=True):
        ours = trace_of(study, excerpt)
        # A scheme that fails at once on both machines is for the run itself to report.
        if _agree(ours, theirs) or np.array_equal(ours, theirs, equal_nan=True):
            continue
        if not np.array_equal(ours, _fresh_trace(study, excerpt), equal_nan=True):
            raise RunError(
                f"the scheme {scheme_names(study)} does not repeat its own steps, as if it drew "
                "random numbers of its own, so a cluster's workers cannot be checked. Take all "
                "randomness from the kick, or run it without a scheduler."
            )
        raise RunError(
            f"with the scheme {scheme_names(study)}, a worker computes other numbers than this "
            "machine, so its batch was not stored. One of them may hold an old copy of a module, "
            "a compiled function or a data file. Bring those up to date, and restart the workers "
            "and this Python. Finished batches are kept."
        )


def _worker_excerpts(study: Study, task: Task, reached: Progress | None) -> list[Excerpt]:
    """The opening ones, and on a long path also one from each end of the stage."""
    if not needs_replay(study):
        return []
    excerpts = opening_excerpts(study)
    if isinstance(task, Stage) and stops(study):
        for state in (task.after, reached):
            if state is not None:
                excerpts.append(excerpt_after(study, task.samples, state, FEWEST_STEPS))
    return excerpts
