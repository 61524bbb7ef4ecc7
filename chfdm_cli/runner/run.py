"""The one runner: it finds what is already done, computes the rest, and stores the result."""

import errno
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import starmap
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from chfdm_cli import limits
from chfdm_cli.atomic import InUse, Overtaken, delete_leftovers
from chfdm_cli.errors import InputError, RunError, warn
from chfdm_cli.results.layout import ANALYSIS_REVISION
from chfdm_cli.results.result import Result, read_result
from chfdm_cli.runner.address import Address, config_hash, locate
from chfdm_cli.runner.assemble import assemble, reduce_stored
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.lock import lock_path, sole_writer
from chfdm_cli.runner.machine import free_disk, release_memory, usable_cores
from chfdm_cli.runner.plan import Plan, gaps
from chfdm_cli.runner.progress_bar import progress_bar
from chfdm_cli.runner.replay import (
    RecordKeeper,
    needs_replay,
    new_record,
    reproduces,
    scheme_hashes,
    scheme_names,
)
from chfdm_cli.runner.schedule import Schedule
from chfdm_cli.runner.stock import Stock, take_stock
from chfdm_cli.runner.study import Study
from chfdm_cli.runner.tasks import Outcome, Task
from chfdm_cli.runner.threads import compute_on_threads

_ROUNDS = 16  # a run needs two, and more each time that a rival without locks gets in its way


@dataclass(frozen=True)
class Runner:
    output: Path
    workers: int | None = None  # by default, as many as the cores and the memory allow
    scheduler: Any = None  # an address, or a Dask cluster or client
    wait: float = 30.0
    progress: bool = False

    def __post_init__(self) -> None:
        workers = 1 if self.workers is None else self.workers
        if not isinstance(workers, Integral) or not 1 <= workers <= limits.WORKERS:
            raise InputError(
                f"workers is {workers!r}. Use a whole number from 1 to {limits.WORKERS:,}."
            )
        if not isinstance(self.wait, Real) or not self.wait >= 0:
            raise InputError(f"wait is {self.wait!r}. Use a number of seconds, 0 or more.")

    def plan(self, study: Study) -> Plan:
        """What `run` would do, if it fits. It writes nothing."""
        with reporting_disk_faults(self.output):
            return self._plan(study, self._stock(study))

    def run(self, study: Study) -> Result:
        with reporting_disk_faults(self.output):
            stock = self._stock(study)
            unfinished = self._plan(study, stock).needs_assembly
        address, path, computed = stock.address, stock.address.path, 0
        if unfinished:
            _make_folder(path.parent)
            with reporting_disk_faults(path), sole_writer(path):
                if needs_replay(study):  # the run that this one waited for may have taken the name
                    address = locate(self.output, study)
                if address.path == path:
                    computed = self._extend(study, _with_record(study, address))
            if address.path != path:
                return self.run(study)
        else:
            with suppress(OSError, Overtaken):  # its folder may be read-only, or full
                self._tidy(study, stock)
        result = replace(read_result(path), config=study.config, computed=computed)
        if result.samples == study.samples and result._revision >= ANALYSIS_REVISION:
            return result
        findings = reduce_stored(study, result)
        reduced = {name: variable.values for name, variable in findings.variables.items()}
        return replace(
            result,
            samples=study.samples,
            summary=findings.summary,
            _reduced=reduced,
            _axes={**result._axes, **{name: one.axes for name, one in findings.variables.items()}},
        )

    def _stock(self, study: Study) -> Stock:
        if needs_replay(study):  # which takes place here, whoever computes the samples
            alone = Plan(study, self.output / study.kind, [range(1)], False, workers=1)
            alone.refuse_unless_it_fits(computes_here=True)
        return take_stock(self.output, study, locate(self.output, study))

    def _plan(self, study: Study, stock: Stock) -> Plan:
        address, wanted = stock.address, range(stock.samples, study.samples)
        checkpoints = Checkpoints(address.path, address.identity)
        missing = gaps(wanted, checkpoints.usable(wanted))
        unfinished, workers = stock.in_own_file < study.samples, self.workers or usable_cores()
        plan = Plan(
            study, address.path, missing, unfinished, workers, begun=checkpoints.begun(missing)
        )
        if self.workers is None and self.scheduler is None:
            plan = plan.within_memory()
        plan.refuse_unless_it_fits(computes_here=self.scheduler is None)
        return plan

    def _extend(self, study: Study, address: Address) -> int:
        """Each round looks afresh at the disk, where another run may have added or tidied."""
        checkpoints, computed = Checkpoints(address.path, address.identity), 0
        delete_leftovers(address.path)
        for round_number in range(_ROUNDS):
            stock = take_stock(self.output, study, address)
            wanted = range(stock.samples, study.samples)
            if round_number == 0:
                checkpoints.drop_stored(stock.in_own_file)
                checkpoints.drop_damaged(wanted)
            if stock.in_own_file < study.samples:
                if gaps(wanted, batches := checkpoints.usable(wanted)):
                    computed += self._fill(self._plan(study, stock), checkpoints, address)
                    continue
                doubt = _doubt(study, stock, checkpoints) if batches else ""
                if not _assembled(study, stock, batches, doubt):
                    continue
            checkpoints.drop_stored(max(stock.in_own_file, study.samples))
            return min(computed, study.samples)
        raise RunError(
            f"checkpoints of {address.path} were deleted during the run. Run the command again."
        )

    def _tidy(self, study: Study, stock: Stock) -> None:
        """Bring a finished result's analysis up to date, and clear what killed runs left."""
        address, older = stock.address, stock.older
        assert older is not None
        path = address.path
        stale = older._revision < ANALYSIS_REVISION and older.samples == study.samples
        if stale or path.with_suffix(".partial").exists() or lock_path(path).exists():
            with sole_writer(path, needed=False):
                delete_leftovers(path)
                Checkpoints(path, address.identity).drop_stored(older.samples)
                if stale and free_disk(path.parent) > 2 * path.stat().st_size:
                    assemble(study, stock, [])

    def _fill(self, plan: Plan, checkpoints: Checkpoints, address: Address) -> int:
        keeper = RecordKeeper(plan.study, address.record, address.path) if address.record else None
        schedule = Schedule(plan, checkpoints, keeper)
        with (
            closing(self._compute(plan, schedule)) as finished,
            progress_bar(plan, self.progress) as bar,
        ):
            for done in starmap(schedule.finish, finished):
                bar.update(min(done, plan.study.samples - bar.n))
        release_memory()
        return plan.to_compute

    def _compute(self, plan: Plan, tasks: Schedule) -> Generator[tuple[Task, Outcome], None, None]:
        if self.scheduler is None or not plan.node_steps:
            plan.warn_if_long()
            return compute_on_threads(plan.study, tasks, plan.workers)
        from chfdm_cli.runner.cluster import compute_on_cluster  # asyncio is slow to import

        return compute_on_cluster(
            plan.study, tasks, self.scheduler, float(self.wait), plan.warn_if_long
        )


def _with_record(study: Study, address: Address) -> Address:
    """A user's scheme that starts a new file starts a record too."""
    if address.record is not None or not needs_replay(study):
        return address
    if address.reason:
        warn(address.reason)
    return replace(address, record=new_record(study, config_hash(study), address.identity))


def _doubt(study: Study, stock: Stock, checkpoints: Checkpoints) -> str:
    """A warning, if a user's scheme does not end the run as it began it."""
    if (record := stock.address.record) is None:
        return ""
    scheme_hashes(study)  # which notes what the run has changed, such as a cache
    if reproduces(study, record, afresh=True):
        return ""
    doubt = (
        f"the scheme {scheme_names(study)} does not repeat its own steps: it draws random numbers "
        "of its own, or something that it uses changed during the run."
    )
    if stock.older is not None:
        raise RunError(
            f"{doubt} So {stock.address.path} was left as it is, and the new samples were moved "
            f"to {checkpoints.set_aside()}. Run the command again."
        )
    return f"{doubt} These samples will never be reused or extended."


def _assembled(study: Study, stock: Stock, batches: list[range], doubt: str) -> bool:
    """False if another run stored more first, or deleted a file that this one was using."""
    try:
        assemble(study, stock, batches, doubt)
    except Overtaken:
        return False
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return False
        raise
    return True


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder} ({error.strerror}). Choose another --output."
        ) from None


@contextmanager
def reporting_disk_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except InUse as error:
        raise RunError(
            f"cannot replace {error.filename} ({error.strerror}), so it was left as it is. "
            "Close it in any program that has it open, such as a notebook, or check who owns it. "
            "Finished batches are kept, and the same command carries on from them."
        ) from None
    except OSError as error:
        denied = isinstance(error, PermissionError) or error.errno == errno.EROFS
        place = Path(error.filename).parent if denied and error.filename else None
        advice = (
            f"Get permission to write in {place or 'its folder'}, or choose another --output"
            if denied
            else "Free some space or mend the disk"
        )
        raise RunError(
            f"cannot write {path} ({error.strerror or error}). Finished batches are kept. "
            f"{advice}, then run the command again."
        ) from None
