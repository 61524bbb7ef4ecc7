"""Checks that a user's scheme still computes what it did, by replaying a little of its work.

A few sample paths are replayed on every grid of the study. Where that would be no small part
of a long run, a few steps are replayed from each of several states that the run reached.
"""

import hashlib
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.own_scheme import Hashes, code_hashes, edited_names
from chfdm_cli.config.user_code import WRAPPED
from chfdm_cli.errors import RunError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.scheme_record import Excerpt, SchemeRecord
from chfdm_cli.runner.study import Progress, Study
from chfdm_cli.runner.tasks import Outcome, Stage, Task
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.simd.blocks import LANES

# Relative to u. Another processor's round-off begins below the first, and the path may amplify it.
_ROUND_OFF, _AMPLIFIED_ROUND_OFF = 1e-10, 1e-6
_CHEAP_VALUES = 1024  # NumPy steps a block of so many values about as quickly as one sample
_FEWEST_STEPS, _MOST_STEPS = 2, 64  # of an excerpt from a long path
_MOST_STOPS, _STOPS_BYTES = 16, 32e6


def needs_replay(study: Study) -> bool:
    return bool(study.own_scheme_grids() and study.cost().node_steps)


def first_steps(study: Study) -> tuple[Hashes, list[Floats]]:
    """The scheme's hashes, and its first steps on each grid: enough to name a new file."""
    excerpts = [_from_start(index, grid, _FEWEST_STEPS) for index, grid in _numbered(study)]
    traces = [_trace(study, excerpt) for excerpt in excerpts]
    return scheme_hashes(study), traces


def scheme_hashes(study: Study) -> Hashes:
    return {
        f"{index} {name}": value
        for index, scheme in enumerate(_schemes(study))
        for name, value in code_hashes(scheme).items()
    }


def is_current(study: Study, record: SchemeRecord, hashes: Hashes) -> bool:
    return not edited_names(hashes, record.hashes) and reproduces(study, record)


def surprise(study: Study, record: SchemeRecord, hashes: Hashes, path: Path) -> str:
    """Why the samples in `path` are not reused, unless the user has plainly edited the scheme."""
    if not (edited := edited_names(hashes, record.hashes)):
        return (
            f"the scheme {scheme_names(study)} no longer computes the samples in {path}. "
            "Something that it uses has changed, such as a library, a compiled function or a data "
            "file. Those samples are kept, and this run starts a new file."
        )
    frozen = [name.rpartition(".")[2] for name in edited if f"{WRAPPED}." in name]
    if frozen and reproduces(study, record):
        return (
            f"{frozen[0]} has changed since the run in {path}, but the scheme "
            f"{scheme_names(study)} seems to compute the same. numba and lru_cache keep the "
            "values that they first saw. If so, define that function again, or restart Python."
        )
    return ""


def new_record(study: Study, config_hash: str, identity: str) -> SchemeRecord:
    traces = {f"grid{one.grid}": (one, _trace(study, one)) for one in _opening_excerpts(study)}
    return SchemeRecord(config_hash, identity, scheme_hashes(study), _stops(study), traces)


def reproduces(study: Study, record: SchemeRecord, afresh: bool = False) -> bool:
    traces = record.traces.values()
    return all(agree(_trace(study, excerpt, afresh), recorded) for excerpt, recorded in traces)


def agree(ours: Floats, theirs: Floats) -> bool:
    """Two traces agree if any difference begins as round-off, and stays small."""
    if ours.shape != theirs.shape or not np.array_equal(np.isnan(ours), np.isnan(theirs)):
        return False
    if np.isnan(ours).all():  # nothing was shown
        return False
    differing = (ours != theirs).any(axis=1) & ~np.isnan(ours).any(axis=1)
    if not differing.any():
        return True
    gaps, sizes = np.abs(ours - theirs)[differing].max(axis=1), theirs[differing, 1]
    return bool(gaps[0] <= _ROUND_OFF * sizes[0] and np.all(gaps <= _AMPLIFIED_ROUND_OFF * sizes))


def scheme_names(study: Study) -> str:
    return " or ".join(scheme.name for scheme in _schemes(study))


class RecordKeeper:
    """Stores a record before the first checkpoint, and adds the states that a long path reaches."""

    def __init__(self, study: Study, record: SchemeRecord, result: Path) -> None:
        self._study, self._record, self._result = study, record, result
        self._saved = False
        self.stops = record.stops

    def note(self, task: Task, reached: Progress | None) -> None:
        """Call it before the task's outcome is stored, so that the record always covers that."""
        if not self._saved:
            self._record.save(self._result)
            self._saved = True
        if not isinstance(task, Stage) or not self.stops:
            return
        if task.after is not None and task.after.step >= self.stops[-1]:
            return
        if reached is None:
            self._keep_early_end(task)
        else:
            self._keep_if_furthest(task.samples, reached)

    def _keep_if_furthest(self, samples: range, reached: Progress) -> None:
        """One state is kept for each stop. Of two at one step, it is the earlier samples'."""
        stop = next(stop for stop in self.stops if stop >= reached.step)
        if (name := f"step{stop}") in self._record.traces:
            kept, _ = self._record.traces[name]
            if (kept.start, -kept.samples.start) >= (reached.step, -samples.start):
                return
        steps = _excerpt_steps(self._study) if reached.step == stop else _FEWEST_STEPS
        self._keep(name, _from_state(self._study, samples, reached, steps))

    def _keep_early_end(self, stage: Stage) -> None:
        """No state follows this stage: nothing later is saved, or the memory cannot be stored."""
        opening, trace = self._record.traces["grid0"]
        ran_on_to_the_end = len(trace) > opening.steps
        if "end" not in self._record.traces and not ran_on_to_the_end:
            self._keep("end", Excerpt(0, stage.samples, stage.steps, stage.after))

    def _keep(self, name: str, excerpt: Excerpt) -> None:
        self._record.traces[name] = excerpt, _trace(self._study, excerpt)
        self._record.save_trace(self._result, name)


def worker_traces(study: Study, task: Task, reached: Progress | None) -> list[Floats]:
    """What a worker sends with its outcome, to show that it computes what the client does."""
    return [_trace(study, excerpt) for excerpt in _worker_excerpts(study, task, reached)]


def refuse_unless_same(study: Study, task: Task, outcome: Outcome) -> None:
    excerpts = _worker_excerpts(study, task, outcome.progress)
    for excerpt, theirs in zip(excerpts, outcome.traces, strict=True):
        ours = _trace(study, excerpt)
        if agree(ours, theirs) or np.array_equal(ours, theirs, equal_nan=True):
            continue
        if not np.array_equal(ours, _trace(study, excerpt, afresh=True), equal_nan=True):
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
    if not needs_replay(study):
        return []
    excerpts = _opening_excerpts(study)
    if isinstance(task, Stage) and _stops(study):
        states = filter(None, (task.after, reached))
        excerpts += [_from_state(study, task.samples, state, _FEWEST_STEPS) for state in states]
    return excerpts


def _opening_excerpts(study: Study) -> list[Excerpt]:
    is_cut = bool(_stops(study))
    return [
        _from_start(index, grid, _excerpt_steps(study) if is_cut else grid.m)
        for index, grid in _numbered(study)
    ]


def _stops(study: Study) -> list[int]:
    """The steps at which to keep a state. There are none if a whole path is quick to replay."""
    if study.steps <= _MOST_STEPS:  # as for every study that has no stages
        return []
    (grid,) = study.own_scheme_grids()
    most_steps, most_work = (8192, 2e7) if study.samples >= 4 * LANES else (512, 4e6)
    if grid.m <= most_steps and grid.node_steps <= most_work:
        return []
    state_bytes = 8 * study.block * math.prod(grid.shape)
    count = int(np.clip(_STOPS_BYTES / state_bytes, 2, _MOST_STOPS))
    return [(grid.m - _FEWEST_STEPS) * k // count for k in range(1, count + 1)]


def _excerpt_steps(study: Study) -> int:
    """Together, a long path's excerpts are an eighth of it at most."""
    return int(np.clip(study.steps // (8 * _MOST_STOPS), _FEWEST_STEPS, _MOST_STEPS))


def _from_start(index: int, grid: Grid, steps: int) -> Excerpt:
    is_cheap = LANES * math.prod(grid.shape) <= _CHEAP_VALUES
    return Excerpt(index, range(LANES if is_cheap else 1), min(steps, grid.m))


def _from_state(study: Study, samples: range, state: Progress, steps: int) -> Excerpt:
    return Excerpt(0, samples, min(steps, study.steps - state.step), state)


def _numbered(study: Study) -> list[tuple[int, Grid]]:
    return list(enumerate(study.own_scheme_grids()))


def _schemes(study: Study) -> list[OwnScheme]:
    schemes = dict.fromkeys(grid.method.scheme for grid in study.own_scheme_grids())
    return [scheme for scheme in schemes if isinstance(scheme, OwnScheme)]


def _trace(study: Study, excerpt: Excerpt, afresh: bool = False) -> Floats:
    """Each is computed once in a call of chfdm, unless it is wanted `afresh`."""
    config, grid = study.config, study.own_scheme_grids()[excerpt.grid]
    if afresh:
        return study.trace(grid, excerpt.samples, excerpt.after, excerpt.steps)
    solver_state = excerpt.after.solver_state if excerpt.after else {}
    state = hashlib.sha256(b"".join(values.tobytes() for values in solver_state.values())).digest()
    key = (config.problem, config.seed, excerpt.samples, excerpt.start, excerpt.steps, state)
    if key not in (known := _known_traces(grid)):
        known[key] = _trace(study, excerpt, afresh=True)
    return known[key]


@lru_cache(maxsize=128)
def _known_traces(grid: Grid) -> dict[Any, Floats]:
    """A grid holds its scheme, which is another at each call of chfdm."""
    return {}
