"""Computes tasks on this machine's threads, which run at once since the kernels release the GIL."""

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from threading import Event

from chfdm_cli.cancellation import stop_signal
from chfdm_cli.runner.machine import usable_cores
from chfdm_cli.runner.study import Study
from chfdm_cli.runner.tasks import Outcome, Task, perform
from chfdm_cli.sharing import thread_budget

_TASKS_PER_WORKER = 2  # one running and one queued, so that no worker waits for a checkpoint
_WAKE_SECONDS = 0.2  # a wait without a time limit does not let Ctrl-C through everywhere


def compute_on_threads(
    study: Study, tasks: Iterator[Task], workers: int
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield tasks as they finish. Closing the generator stops the threads within a moment."""
    study.prepare()
    stop = Event()
    cores = min(workers, usable_cores())
    running: dict[Future[Outcome], Task] = {}
    with ThreadPoolExecutor(workers, initializer=stop_signal.set, initargs=(stop,)) as pool:
        try:
            while True:
                new = list(islice(tasks, _TASKS_PER_WORKER * workers - len(running)))
                if not new and not running:
                    return
                # With fewer tasks than cores, each task may use its share of the spare ones.
                threads = max(1, cores // (len(running) + len(new)))
                running.update({pool.submit(_perform, study, task, threads): task for task in new})
                done = wait(running, timeout=_WAKE_SECONDS, return_when=FIRST_COMPLETED).done
                while done:  # a loop variable would keep a stage's rows in memory during the next
                    yield _collect(running, done.pop())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _perform(study: Study, task: Task, threads: int) -> Outcome:
    thread_budget.set(threads)
    return perform(study, task)


def _collect(running: dict[Future[Outcome], Task], future: Future[Outcome]) -> tuple[Task, Outcome]:
    return running.pop(future), future.result()
