"""Cuts the missing samples into batches, and checks that the run fits the machine."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from chfdm_cli.atomic import leftovers
from chfdm_cli.errors import InputError, warn
from chfdm_cli.runner.machine import free_disk, memory_limit, usable_cores
from chfdm_cli.runner.study import STAGE_BYTES, Cost, Study
from chfdm_cli.units import duration_text, size_text

_BATCH_NODE_STEPS = 6e7  # about half a second at the quickest pace
_BATCH_BYTES = 8e6
_BATCHES_PER_WORKER = 8  # so that no worker idles long at the end
SMALLEST_NODE_STEPS = 4e6  # below this, a checkpoint costs a noticeable share of its batch
_PROCESS_BYTES = 250e6  # Python, numba and matplotlib
_FILE_BYTES = 1e6
_BATCH_COPIES = 4  # being recorded, finished, waiting and being written
_LONG_SECONDS = 300
_SHORT_NODE_STEPS = 2e9  # too few to be worth a trial


@dataclass(frozen=True)
class Plan:
    study: Study
    path: Path
    missing: Sequence[range]
    needs_assembly: bool
    workers: int
    measured: bool = False
    begun: Mapping[range, int] = field(default_factory=dict)  # among the missing: steps taken

    @cached_property
    def cost(self) -> Cost:
        return self.study.measured_cost() if self.measured else self.study.cost()

    @property
    def to_compute(self) -> int:
        return sum(map(len, self.missing))

    @property
    def node_steps(self) -> float:
        return self.work_left * self.cost.node_steps

    @property
    def work_left(self) -> float:
        """In samples."""
        taken = sum(len(samples) * step for samples, step in self.begun.items())
        return self.to_compute - taken / self.study.steps

    @property
    def may_need_stages(self) -> bool:
        size = max(self.cost.node_steps / SMALLEST_NODE_STEPS, self.cost.bytes_of(0) / STAGE_BYTES)
        return self.study.steps > 1 and self.study.block * size > 1

    @property
    def batch_size(self) -> int:
        """The largest."""
        return self.samples_for(math.inf, self.cost.stored_bytes)

    def samples_for(self, node_steps: float, stored_bytes: float) -> int:
        """The size of a batch of no more than this work, if each sample stores this much."""
        share, block = self.node_steps / (self.workers * _BATCHES_PER_WORKER), self.study.block
        work = min(node_steps, _BATCH_NODE_STEPS, max(SMALLEST_NODE_STEPS, share))
        size = min(work / max(self.cost.node_steps, 1), _BATCH_BYTES / max(stored_bytes, 1))
        return block * max(1, int(size / block))

    def seconds(self, threads: int | None = None) -> float:
        """From a short trial here: on this machine, or on a cluster with this many threads."""
        if not self.node_steps:
            return 0
        plan = self if threads is None else replace(self, workers=threads)
        cores = min(plan.busy_workers, threads or usable_cores())
        return self.node_steps * self.study.seconds_per_node_step() / cores

    @property
    def busy_workers(self) -> int:
        return max(1, min(self.workers, math.ceil(self.to_compute / self.batch_size)))

    @property
    def memory_bytes(self) -> float:
        cost = self.cost
        batch = min(self.batch_size, self.to_compute) * cost.bytes_of(0)
        batch = min(batch, STAGE_BYTES) if self.study.steps > 1 else batch
        each = cost.working_bytes + _BATCH_COPIES * batch if self.missing else 0
        return (
            _PROCESS_BYTES + self.busy_workers * each + 2 * cost.fixed_bytes + cost.reduction_bytes
        )

    @property
    def result_bytes(self) -> float:
        cost = self.cost
        return self.study.samples * (cost.stored_bytes + 8) + self._bytes_stored_once

    @property
    def _bytes_stored_once(self) -> float:
        cost = self.cost
        first = min(cost.first_samples, self.study.samples) * cost.first_bytes
        return cost.fixed_bytes + cost.streamed_bytes + first

    @property
    def disk_bytes(self) -> float:
        """The checkpoints and the new result are on disk together for a moment."""
        if not self.needs_assembly:
            return 0
        checkpoints = self.work_left * self.cost.stored_bytes
        checkpoints += self._bytes_stored_once - self.cost.streamed_bytes
        return checkpoints + self.result_bytes + _FILE_BYTES

    def within_memory(self) -> "Plan":
        """The same work, on as many of the workers as the memory allows."""
        plan, memory = self, memory_limit()
        while plan.workers > 1 and plan.memory_bytes > memory:
            plan = replace(plan, workers=plan.workers - 1)
        return plan

    def refuse_unless_it_fits(self, computes_here: bool) -> None:
        advice = self.study.setting_to_shrink
        memory = memory_limit()
        if computes_here and self.memory_bytes > memory:
            workers = "Use fewer --workers, or lower" if self.busy_workers > 1 else "Lower"
            raise InputError(
                f"this run needs about {size_text(self.memory_bytes)} of memory and there is "
                f"{size_text(memory)}. {workers} {advice}."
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

    def warn_if_long(self, threads: int | None = None) -> None:
        if self.node_steps <= _SHORT_NODE_STEPS or (time := self.seconds(threads)) <= _LONG_SECONDS:
            return
        where = "this machine" if threads is None else "the cluster's present workers"
        fewer = f"fewer than {self.study.samples:,} samples, " * (self.study.samples > 1)
        warn(
            f"this run will take about {duration_text(time)} on {where}. It can be stopped and "
            f"resumed. For a shorter one, use {fewer}coarser grids or fewer steps; --dry-run "
            "gives the time of each choice."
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
    starts = [wanted.start, *(samples.stop for samples in done)]
    stops = [*(samples.start for samples in done), wanted.stop]
    return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
