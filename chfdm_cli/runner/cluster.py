"""Computes tasks on a Dask cluster. Their rows come back over the network, not a shared disk.

Only a few tasks are in flight at a time, and they are fetched one by one, so memory stays flat.
Dask reruns the tasks of a worker that dies. Those of one that freezes are withdrawn and sent again.
"""

import asyncio
import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from chfdm_cli.errors import ChfdmError, RunError
from chfdm_cli.runner.connection import address_of, connect, import_distributed, is_adaptive
from chfdm_cli.runner.fingerprint import fingerprint
from chfdm_cli.runner.replay import check_worker_traces, worker_traces
from chfdm_cli.runner.study import Study
from chfdm_cli.runner.tasks import Outcome, Stage, Task, perform
from chfdm_cli.runner.worker_monitor import POLL_SECONDS, WORK_IS_KEPT, WorkerMonitor

_TASKS_PER_THREAD = 2  # one running and one queued
# An adaptive cluster grows only when it sees over 5 s of work for each thread.
_TASKS_PER_THREAD_TO_GROW = 32
_UNFINISHED = ("lost", "pending")  # a finished task is so again if its worker dies
# What a worker evaluates: the task's outcome, or its own fingerprint if that is not ours. It
# travels as text. A function sent by name needs this chfdm on the scheduler too, and one sent by
# value is bytecode, which crashes a worker of another Python.
_WORKER_EXPRESSION = """(
    module("chfdm_cli.runner.cluster").perform_on_worker(study, task)
    if module("chfdm_cli.runner.fingerprint").fingerprint() == expected
    else module("chfdm_cli.runner.fingerprint").fingerprint()
)"""


def compute_on_cluster(
    study: Study,
    tasks: Iterator[Task],
    scheduler: Any,
    patience: float,
    report_threads: Callable[[int], None],
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield tasks as they finish. Give up after `patience` seconds without any worker.

    If the cluster's size is known at the start, `report_threads` is first called with it.
    """
    distributed, address = import_distributed(), address_of(scheduler)
    client = connect(scheduler)
    try:
        adaptive = is_adaptive(scheduler)
        monitor = WorkerMonitor(client, address, patience, adaptive)
        monitor.refuse_other_pythons()
        monitor.check()
        if adaptive or not monitor.threads:  # a bare address may lead to an adaptive one too
            tasks_per_thread = _TASKS_PER_THREAD_TO_GROW
        else:
            tasks_per_thread = _TASKS_PER_THREAD
            report_threads(monitor.threads)
        yield from _Dispatcher(client, monitor, study).outcomes(tasks, tasks_per_thread)
    except ChfdmError:
        raise
    except distributed.KilledWorker:
        raise RunError(
            "several workers died while they had one batch, probably for want of memory. "
            f"Give them more. {WORK_IS_KEPT}"
        ) from None
    except ImportError as error:
        raise RunError(
            f"a worker has no chfdm that it can import ({error}). Install chfdm {fingerprint()} "
            f"on every worker, and restart them. {WORK_IS_KEPT}"
        ) from None
    except (Exception, CancelledError, asyncio.CancelledError) as error:
        # Dask reports a lost scheduler with many types, down to a bare Exception.
        raise RunError(
            f"the cluster at {address} failed ({type(error).__name__}: {error}). "
            f"Check that its scheduler is still running. {WORK_IS_KEPT}"
        ) from None
    finally:
        with suppress(Exception):  # a frozen scheduler does not say goodbye
            client.close(timeout=1)


def perform_on_worker(pickled_study: bytes, pickled_task: bytes) -> Outcome:
    """They come pickled, so that a worker of another version never tries to load them."""
    study: Study = pickle.loads(pickled_study)
    task: Task = pickle.loads(pickled_task)
    study.prepare()
    outcome = perform(study, task)
    return replace(outcome, traces=worker_traces(study, task, outcome.progress))


class _Dispatcher:
    """Sends tasks to the workers that the monitor allows, and fetches their outcomes."""

    def __init__(self, client: Any, monitor: WorkerMonitor, study: Study) -> None:
        self._client, self._monitor, self._study = client, monitor, study
        self._pickled_study = pickle.dumps(study)
        self._running: dict[Any, Task] = {}  # by Dask's future
        self._sent_to = monitor.allowed  # the workers that those were confined to
        self._withdrawn: deque[Task] = deque()

    def outcomes(self, tasks: Iterator[Task], per_thread: int) -> Iterator[tuple[Task, Outcome]]:
        while True:
            self._monitor.check()
            if self._workers_have_changed():
                self._withdraw_all()
            # Tasks go out even if there is no worker: that is what makes an adaptive cluster start.
            while len(self._running) < per_thread * max(1, self._monitor.threads):
                task = self._withdrawn.popleft() if self._withdrawn else next(tasks, None)
                if task is None:
                    break
                self._submit(task)
            if not self._running:
                return
            for future in self._wait():
                if (outcome := self._fetch(future)) is not None:
                    check_worker_traces(self._study, self._running[future], outcome)
                    yield self._running.pop(future), outcome

    def _workers_have_changed(self) -> bool:
        return self._monitor.allowed != self._sent_to

    def _withdraw_all(self) -> None:
        """Any of the tasks may be stuck on a worker that has gone silent."""
        self._withdrawn.extendleft(reversed(self._running.values()))
        for future in self._running:
            future.release()
        self._running.clear()
        self._sent_to = self._monitor.allowed

    def _submit(self, task: Task) -> None:
        study = self._study.for_samples(task.samples if isinstance(task, Stage) else task)
        names = {
            "module": import_module,
            "expected": fingerprint(),
            "study": self._pickled_study if study is self._study else pickle.dumps(study),
            "task": pickle.dumps(task),
        }
        key = f"chfdm-{uuid.uuid4().hex}"
        with warnings.catch_warnings():  # a stage's state is as large as it has to be
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                eval, _WORKER_EXPRESSION, names, key=key, workers=self._sent_to
            )
        self._running[future] = task

    def _wait(self) -> set[Any]:
        """The futures that have finished, if any do before the monitor is due again."""
        distributed = import_distributed()
        try:
            with self._client.as_current():
                waited = distributed.wait(list(self._running), POLL_SECONDS, "FIRST_COMPLETED")
        except distributed.TimeoutError:
            return set()
        return set(waited.done)

    def _fetch(self, future: Any) -> Outcome | None:
        """None if it was lost with its worker. `future.result()` would wait for it for ever."""

        def may_be_lost() -> bool:
            return future.status in _UNFINISHED or self._workers_have_changed()

        async def download() -> Any:
            return await future

        if may_be_lost():
            return None
        transfer = asyncio.run_coroutine_threadsafe(download(), self._client.loop.asyncio_loop)
        try:
            while not wait([transfer], POLL_SECONDS).done:
                self._monitor.check()
                if may_be_lost():
                    return None
            answer: Outcome | str = transfer.result()
        finally:
            transfer.cancel()
        if isinstance(answer, str):
            raise RunError(
                f"a worker has chfdm {answer} and this machine has chfdm {fingerprint()}. Install "
                f"the same versions on every worker, and restart them. {WORK_IS_KEPT}"
            )
        return answer
