"""What a run has left to do, and the time, memory and disk that this will take.

A plan is made before anything is computed. It lets a run that cannot fit be refused at once, and it
is what `--dry-run` reports.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from chfdm_cli.atomic import leftovers
from chfdm_cli.errors import InputError, warn
from chfdm_cli.runner.machine import free_disk, memory_limit, usable_cores
from chfdm_cli.runner.pacing import Pacing
from chfdm_cli.runner.study import STAGE_BYTES, Cost, Study
from chfdm_cli.units import duration_text, size_text

_PROCESS_BYTES = 250e6  # Python, numba and matplotlib
_BATCH_COPIES = 4  # for each worker: being recorded, finished, waiting and being written
_FILE_BYTES = 1e6  # an allowance for HDF5's own records
_INDEX_BYTES = 8  # of a sample's number, on the file's axis `sample`
_LONG_SECONDS = 300  # a longer run is announced


@dataclass(frozen=True)
class Plan:
    study: Study
    path: Path  # of the result
    missing: Sequence[range]  # the samples that are neither stored nor in a finished checkpoint
    needs_assembly: bool  # whether the file must be written, as it may even if none are missing
    workers: int
    measured: bool = False  # whether to spend a few samples on a closer estimate of the cost
    begun: Mapping[range, int] = field(default_factory=dict)  # among the missing: steps taken
    pacing: Pacing = Pacing()

    @cached_property
    def cost(self) -> Cost:
        return self.study.measured_cost() if self.measured else self.study.cost()

    # Work and time

    @property
    def to_compute(self) -> int:
        return sum(map(len, self.missing))

    @property
    def work_left(self) -> float:
        """In samples, of which those that are begun count only in part."""
        steps_taken = sum(len(samples) * step for samples, step in self.begun.items())
        return self.to_compute - steps_taken / self.study.steps

    @property
    def node_steps(self) -> float:
        return self.work_left * self.cost.node_steps

    def seconds(self, threads: int | None = None) -> float:
        """From a short trial here: on this machine, or on a cluster with this many threads."""
        if not self.node_steps:
            return 0
        if threads is None:
            cores = min(self.busy_workers, usable_cores())
        else:
            cores = replace(self, workers=threads).busy_workers
        return self.node_steps * self.study.seconds_per_node_step() / cores

    def warn_if_long(self, threads: int | None = None) -> None:
        if self.node_steps <= self.pacing.untimed_node_steps:
            return
        seconds = self.seconds(threads)
        if seconds <= _LONG_SECONDS:
            return
        where = "this machine" if threads is None else "the cluster's present workers"
        fewer = f"fewer than {self.study.samples:,} samples, " if self.study.samples > 1 else ""
        warn(
            f"this run will take about {duration_text(seconds)} on {where}. It can be stopped and "
            f"resumed. For a shorter one, use {fewer}coarser grids or fewer steps; --dry-run "
            "gives the time of each choice."
        )

    # Batches

    def samples_for(self, node_steps: float, stored_bytes: float) -> int:
        """The size of a batch of at most this work, if each sample stores so many bytes.

        It is a whole number of blocks. It has more work only if less would be no quicker.
        """
        pacing, block = self.pacing, self.study.block
        even_share = self.node_steps / (self.workers * pacing.batches_per_worker)
        work = min(node_steps, pacing.most_node_steps, max(pacing.fewest_node_steps, even_share))
        by_work = max(work / max(self.cost.node_steps, 1), self.study.efficient_batch)
        by_size = pacing.batch_bytes / max(stored_bytes, 1)
        return block * max(1, int(min(by_work, by_size) / block))

    @property
    def largest_batch(self) -> int:
        return self.samples_for(math.inf, self.cost.stored_bytes)

    @property
    def busy_workers(self) -> int:
        batches = math.ceil(self.to_compute / self.largest_batch)
        return max(1, min(self.workers, batches))

    @property
    def may_need_stages(self) -> bool:
        """Whether even one block may be too long or too large to compute in one go."""
        block = self.study.block
        is_long = block * self.cost.node_steps > self.pacing.fewest_node_steps
        is_large = block * self.cost.bytes_of(0) > STAGE_BYTES
        return self.study.steps > 1 and (is_long or is_large)

    # Memory and disk

    @property
    def memory_bytes(self) -> float:
        cost = self.cost
        # The reduced arrays count twice: as they are computed, and as they are written or read.
        reduction = 2 * cost.fixed_bytes + cost.reduction_bytes
        if not self.missing:
            return _PROCESS_BYTES + reduction
        batch = min(self.largest_batch, self.to_compute) * cost.bytes_of(0)
        if self.study.steps > 1:
            batch = min(batch, STAGE_BYTES)
        worker = cost.working_bytes + _BATCH_COPIES * batch
        return _PROCESS_BYTES + self.busy_workers * worker + reduction

    @property
    def result_bytes(self) -> float:
        cost = self.cost
        samples = self.study.samples * (cost.stored_bytes + _INDEX_BYTES) + self._first_bytes
        return samples + cost.fixed_bytes + cost.streamed_bytes

    @property
    def disk_bytes(self) -> float:
        """The checkpoints and the new result are on disk together for a moment."""
        if not self.needs_assembly:
            return 0
        checkpoints = self.work_left * self.cost.stored_bytes + self._first_bytes
        margin = self.cost.fixed_bytes + _FILE_BYTES
        return checkpoints + self.result_bytes + margin

    @property
    def _first_bytes(self) -> float:
        """All that the first samples store beyond what the others do."""
        return min(self.cost.first_samples, self.study.samples) * self.cost.first_bytes

    def within_memory(self) -> "Plan":
        """The same work, on as many of the workers as the memory allows."""
        plan, memory = self, memory_limit()
        while plan.workers > 1 and plan.memory_bytes > memory:
            plan = replace(plan, workers=plan.workers - 1)
        return plan

    def refuse_unless_it_fits(self, computes_here: bool) -> None:
        """The memory of a cluster's workers is not known, and is not checked."""
        advice = self.study.setting_to_shrink
        memory = memory_limit()
        if computes_here and self.memory_bytes > memory:
            fits_on_one = replace(self, workers=1).memory_bytes <= memory
            lower = "Use fewer --workers, or lower" if fits_on_one else "Lower"
            raise InputError(
                f"this run needs about {size_text(self.memory_bytes)} of memory and there is "
                f"{size_text(memory)}. {lower} {advice}."
            )
        folder = next(parent for parent in self.path.absolute().parents if parent.exists())
        free = free_disk(folder)
        with suppress(FileNotFoundError):  # the run first deletes what a killed assembly left
            free += sum(leftover.stat().st_size for leftover in leftovers(self.path))
        if self.disk_bytes > free:
            raise InputError(
                f"this run needs about {size_text(self.disk_bytes)} of disk and {folder} has "
                f"{size_text(free)} free. Free some space, choose another --output, or lower "
                f"--samples or {advice}."
            )


def forecast(plans: Sequence[Plan]) -> dict[str, float]:
    """The totals of plans that run one after another. The time comes from a short trial."""
    plans = [replace(plan, measured=bool(plan.missing)) for plan in plans]
    return {
        "to_compute": sum(plan.to_compute for plan in plans if plan.node_steps),
        "node_steps": sum(plan.node_steps for plan in plans),
        "seconds": sum(plan.seconds() for plan in plans),
        "memory_bytes": round(max(plan.memory_bytes for plan in plans)),
        "disk_bytes": round(sum(plan.disk_bytes for plan in plans)),
        "result_bytes": round(sum(plan.result_bytes for plan in plans)),
    }


def gaps(wanted: range, done: Sequence[range]) -> list[range]:
    """The parts of `wanted` that are not `done`, whose ranges lie inside it and in order."""
    starts = [wanted.start, *(samples.stop for samples in done)]
    stops = [*(samples.start for samples in done), wanted.stop]
    return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
