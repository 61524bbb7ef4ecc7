"""The one runner: it finds what is already done, computes the rest, and stores the result."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from tqdm import tqdm

from chfdm_cli import limits
from chfdm_cli.atomic import leftovers
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.results.layout import identity_hash, result_path
from chfdm_cli.results.result import Result, read_result
from chfdm_cli.runner.assemble import assemble, reduce_stored
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.cluster import compute_on_cluster
from chfdm_cli.runner.lock import sole_writer
from chfdm_cli.runner.plan import Plan, gaps, usable_cores
from chfdm_cli.runner.study import Batch, Study
from chfdm_cli.runner.threads import compute_on_threads


@dataclass(frozen=True)
class Runner:
    output: Path
    workers: int = field(default_factory=usable_cores)
    scheduler: str | None = None
    wait: float = 30.0
    progress: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.workers, Integral) or not 1 <= self.workers <= limits.WORKERS:
            raise InputError(
                f"workers is {self.workers!r}. Use a whole number from 1 to {limits.WORKERS:,}."
            )

    def plan(self, study: Study) -> Plan:
        """What `run` would do, if it fits. It writes nothing."""
        identity, path = self._address(study)
        with _reporting_disk_faults(path):
            older = _stored(path, identity)
            wanted = range(older.samples if older else 0, study.samples)
            missing = gaps(wanted, Checkpoints(path, identity).usable(wanted))
            plan = Plan(study, path, missing, needs_assembly=bool(wanted), workers=self.workers)
            plan.refuse_unless_it_fits(computes_here=self.scheduler is None)
        return plan

    def run(self, study: Study) -> Result:
        identity, path = self._address(study)
        checkpoints, computed = Checkpoints(path, identity), 0
        # A finished result is reused without a lock, so its folder may be read-only.
        if self.plan(study).needs_assembly or path.with_suffix(".partial").exists():
            _make_folder(path.parent)
            with _reporting_disk_faults(path), sole_writer(path):
                computed = self._extend(study, checkpoints)
        result = replace(read_result(path), config=study.config, computed=computed)
        if result.samples == study.samples:
            return result
        findings = reduce_stored(study, result)
        reduced = {name: variable.values for name, variable in findings.variables.items()}
        return replace(
            result,
            samples=study.samples,
            summary=findings.summary,
            _reduced=reduced,
        )

    def _address(self, study: Study) -> tuple[str, Path]:
        identity = identity_hash(study.kind, study.identity())
        return identity, result_path(self.output, study.config.name, study.kind, identity)

    def _extend(self, study: Study, checkpoints: Checkpoints) -> int:
        identity, path = self._address(study)
        for leftover in leftovers(path):
            leftover.unlink(missing_ok=True)
        older = _stored(path, identity)  # read again: another run may have finished meanwhile
        wanted = range(older.samples if older else 0, study.samples)
        checkpoints.drop_stored(wanted.start)
        if not wanted:
            return 0
        checkpoints.drop_damaged(wanted)
        plan = self.plan(study)
        if plan.missing:
            with closing(self._compute(plan)) as finished, self._bar(plan) as bar:
                for samples, batch in finished:
                    checkpoints.save(samples, batch)
                    bar.update(len(samples))
        batches = checkpoints.usable(wanted)
        if gaps(wanted, batches):
            raise RunError(
                f"checkpoints of {path} were deleted during the run. Run the command again."
            )
        assemble(study, identity, path, older, checkpoints, batches)
        checkpoints.drop_stored(study.samples)
        return plan.to_compute

    def _compute(self, plan: Plan) -> Generator[tuple[range, Batch], None, None]:
        if self.scheduler is None or not plan.node_steps:
            return compute_on_threads(plan.study, plan.batches(), self.workers)
        return compute_on_cluster(plan.study, plan.batches(), self.scheduler, self.wait)

    def _bar(self, plan: Plan) -> "tqdm[Any]":
        return tqdm(
            desc=plan.study.kind,
            total=plan.study.samples,
            initial=plan.study.samples - plan.to_compute,
            unit=" samples",
            leave=False,
            disable=None if self.progress else True,  # None: only on a terminal
        )


def _stored(path: Path, identity: str) -> Result | None:
    if not path.exists():
        return None
    result = read_result(path)
    if result._identity != identity:
        raise InputError(
            f"{path} holds the result of another config, and was left as it is. "
            "Move it away, or choose another --output."
        )
    return result


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder} ({error.strerror}). Choose another --output."
        ) from None


@contextmanager
def _reporting_disk_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path} ({error.strerror or error}). Finished batches are kept. "
            "Free some space or fix the folder's permissions, then run the same command again."
        ) from None
