"""Runs a study: finds the samples that are stored, computes the rest, and writes the result.

A run may be killed at any moment, and others may be aiming at the same file. So it keeps nothing in
memory that matters: it looks at the disk to decide each next move.
"""

import errno
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import starmap
from numbers import Integral, Real
from pathlib import Path
from typing import Any, ClassVar

from chfdm_cli import limits
from chfdm_cli.atomic import InUse, Overtaken, delete_leftovers
from chfdm_cli.errors import InputError, RunError, warn
from chfdm_cli.results.layout import ANALYSIS_REVISION
from chfdm_cli.results.result import Result, read_result
from chfdm_cli.runner.address import Address, config_hash, locate
from chfdm_cli.runner.assemble import assemble, reduce_stored
from chfdm_cli.runner.checkpoints import checkpoint_folder
from chfdm_cli.runner.lock import lock_path, sole_writer
from chfdm_cli.runner.machine import free_disk, release_memory, usable_cores
from chfdm_cli.runner.pacing import Pacing
from chfdm_cli.runner.plan import Plan, gaps
from chfdm_cli.runner.progress_bar import progress_bar
from chfdm_cli.runner.record_keeper import RecordKeeper
from chfdm_cli.runner.replay import needs_replay, new_record, repeats_itself, scheme_names
from chfdm_cli.runner.schedule import Schedule
from chfdm_cli.runner.stored_samples import StoredSamples, find_stored_samples
from chfdm_cli.runner.study import Study
from chfdm_cli.runner.tasks import Outcome, Task
from chfdm_cli.runner.threads import compute_on_threads

# A run needs one round to compute and one to assemble. Where there are no locks, it needs more each
# time that another run gets in its way.
_MOST_ROUNDS = 16


@dataclass(frozen=True)
class Runner:
    """Where results go, and what computes them."""

    output: Path
    workers: int | None = None  # threads; by default, as many as the cores and the memory allow
    scheduler: Any = None  # an address, or a Dask cluster or client, to use in place of threads
    wait: float = 30.0  # the seconds for which a cluster may have no workers
    progress: bool = False  # whether to show a bar on a terminal

    pacing: ClassVar[Pacing] = Pacing()

    def __post_init__(self) -> None:
        workers = 1 if self.workers is None else self.workers
        if not isinstance(workers, Integral) or not 1 <= workers <= limits.WORKERS:
            raise InputError(
                f"workers is {workers!r}. Use a whole number from 1 to {limits.WORKERS:,}."
            )
        if not isinstance(self.wait, Real) or not self.wait >= 0:
            raise InputError(f"wait is {self.wait!r}. Use a number of seconds, 0 or more.")

    def plan(self, study: Study) -> Plan:
        """What `run` would do, or an InputError if that does not fit. It writes nothing."""
        with reporting_disk_faults(self.output):
            return self._plan(study, self._find_stored(study))

    def run(self, study: Study) -> Result:
        """The study's result, for which only the samples that are not stored are computed."""
        with reporting_disk_faults(self.output):
            stored = self._find_stored(study)
            plan = self._plan(study, stored)
        if not plan.needs_assembly:
            with suppress(OSError, Overtaken):  # its folder may be read-only, or full
                _tidy(study, stored)
            return _result(study, plan.path, computed=0)

        _make_folder(plan.path.parent)
        with reporting_disk_faults(plan.path), sole_writer(plan.path):
            # While this run waited, another version of a user's scheme may have taken the name.
            address = locate(self.output, study) if needs_replay(study) else stored.address
            has_moved = address.path != plan.path
            if not has_moved:
                computed = self._extend(study, _with_record(study, address))
        return self.run(study) if has_moved else _result(study, plan.path, computed)

    def _find_stored(self, study: Study) -> StoredSamples:
        study.refuse_unsupported()
        if needs_replay(study):  # a replay solves a sample here, even if a cluster does the rest
            path = self.output / study.kind
            replay = Plan(study, path, missing=[range(1)], needs_assembly=False, workers=1)
            replay.refuse_unless_it_fits(computes_here=True)
        return find_stored_samples(self.output, study, locate(self.output, study))

    def _plan(self, study: Study, stored: StoredSamples) -> Plan:
        checkpoints = stored.address.checkpoints()
        wanted = range(stored.count, study.samples)
        missing = gaps(wanted, checkpoints.finished(wanted))
        plan = Plan(
            study,
            stored.address.path,
            missing,
            needs_assembly=stored.in_result < study.samples,
            workers=self.workers or usable_cores(),
            begun=checkpoints.begun(missing),
            pacing=self.pacing,
        )
        if self.workers is None and self.scheduler is None:
            plan = plan.within_memory()
        plan.refuse_unless_it_fits(computes_here=self.scheduler is None)
        return plan

    def _extend(self, study: Study, address: Address) -> int:
        """Bring the file up to the study's samples, and return how many were computed for that."""
        checkpoints, computed = address.checkpoints(), 0
        delete_leftovers(address.path)
        for round_number in range(_MOST_ROUNDS):
            stored = find_stored_samples(self.output, study, address)
            wanted = range(stored.count, study.samples)
            if round_number == 0:
                checkpoints.drop_stored(stored.in_result)
                checkpoints.drop_damaged(wanted)
            batches = checkpoints.finished(wanted)
            if gaps(wanted, batches):
                computed += self._compute_missing(self._plan(study, stored), address)
            elif stored.in_result >= study.samples or _try_to_assemble(study, stored, batches):
                checkpoints.drop_stored(max(stored.in_result, study.samples))
                return min(computed, study.samples)  # some may have been computed twice
        raise RunError(
            f"checkpoints of {address.path} were deleted during the run. Run the command again."
        )

    def _compute_missing(self, plan: Plan, address: Address) -> int:
        keeper = RecordKeeper(plan.study, address.record, address.path) if address.record else None
        schedule = Schedule(plan, address.checkpoints(), keeper)
        with (
            closing(self._outcomes(plan, schedule)) as outcomes,
            progress_bar(plan, self.progress) as bar,
        ):
            # A loop over the outcomes themselves would keep each in memory until the next came.
            for done in starmap(schedule.finish, outcomes):
                bar.update(min(done, plan.study.samples - bar.n))  # fractions may round past it
        release_memory()
        return plan.to_compute

    def _outcomes(self, plan: Plan, tasks: Schedule) -> Generator[tuple[Task, Outcome], None, None]:
        if self.scheduler is None or not plan.node_steps:
            plan.warn_if_long()
            return compute_on_threads(plan.study, tasks, plan.workers)
        from chfdm_cli.runner.cluster import compute_on_cluster  # asyncio is slow to import

        return compute_on_cluster(
            plan.study, tasks, self.scheduler, float(self.wait), plan.warn_if_long
        )


def _result(study: Study, path: Path, computed: int) -> Result:
    """The stored result, reduced again in memory if it has more samples or an older analysis."""
    result = replace(read_result(path), config=study.config, computed=computed)
    if result.samples == study.samples and result._revision >= ANALYSIS_REVISION:
        return result
    findings = reduce_stored(study, result)
    reduced, axes = {}, dict(result._axes)
    for name, variable in findings.variables.items():
        reduced[name], axes[name] = variable.values, variable.axes
    return replace(
        result, samples=study.samples, summary=findings.summary, _reduced=reduced, _axes=axes
    )


def _tidy(study: Study, stored: StoredSamples) -> None:
    """Bring a finished result's analysis up to date, and clear what killed runs left."""
    result, path = stored.result, stored.address.path
    assert result is not None
    is_outdated = result._revision < ANALYSIS_REVISION and result.samples == study.samples
    if is_outdated or checkpoint_folder(path).exists() or lock_path(path).exists():
        with sole_writer(path, needed=False):
            delete_leftovers(path)
            stored.address.checkpoints().drop_stored(result.samples)
            # It can be done in memory too, so the new copy is not worth filling the disk.
            if is_outdated and free_disk(path.parent) > 2 * path.stat().st_size:
                assemble(study, stored, batches=[])


def _with_record(study: Study, address: Address) -> Address:
    """A user's scheme that starts a new file starts a record too."""
    if address.record is not None or not needs_replay(study):
        return address
    if address.reason:
        warn(address.reason)
    return replace(address, record=new_record(study, config_hash(study), address.identity))


def _try_to_assemble(study: Study, stored: StoredSamples, batches: list[range]) -> bool:
    """False if another run stored more first, or deleted a file that this one was using."""
    scheme_warning = _check_scheme(study, stored) if batches else ""
    try:
        assemble(study, stored, batches, scheme_warning)
    except Overtaken:
        return False
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return False
        raise
    return True


def _check_scheme(study: Study, stored: StoredSamples) -> str:
    """A warning, if a user's scheme does not end the run as it began it.

    The new samples must then not join older ones, so if there are any it is an error.
    """
    address = stored.address
    if address.record is None or repeats_itself(study, address.record):
        return ""
    fault = (
        f"the scheme {scheme_names(study)} does not repeat its own steps: it draws random numbers "
        "of its own, or something that it uses changed during the run."
    )
    if stored.result is not None:
        raise RunError(
            f"{fault} So {address.path} was left as it is, and the new samples were moved "
            f"to {address.checkpoints().set_aside()}. Run the command again."
        )
    return f"{fault} These samples will never be reused or extended."


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder} ({error.strerror}). Choose another --output."
        ) from None


@contextmanager
def reporting_disk_faults(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that says what to do about it."""
    try:
        yield
    except InUse as error:
        raise RunError(
            f"cannot replace {error.filename} ({error.strerror}), so it was left as it is. "
            "Close it in any program that has it open, such as a notebook, or check who owns it. "
            "Finished batches are kept, and the same command carries on from them."
        ) from None
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            folder = Path(error.filename).parent if error.filename else "its folder"
            advice = f"Get permission to write in {folder}, or choose another --output"
        else:
            advice = "Free some space or mend the disk"
        raise RunError(
            f"cannot write {path} ({error.strerror or error}). Finished batches are kept. "
            f"{advice}, then run the command again."
        ) from None
