"""Computes batches on this machine's threads. The kernels release the interpreter's lock."""

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from threading import Event

from chfdm_cli.cancellation import stop_signal
from chfdm_cli.runner.machine import usable_cores
from chfdm_cli.runner.study import Study
from chfdm_cli.runner.tasks import Outcome, Task, perform
from chfdm_cli.sharing import own_threads


def compute_on_threads(
    study: Study, tasks: Iterator[Task], workers: int
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield tasks as they finish. Closing the generator stops the threads within a moment."""
    study.prepare()
    stop, cores = Event(), min(workers, usable_cores())
    running: dict[Future[Outcome], Task] = {}
    with ThreadPoolExecutor(workers, initializer=stop_signal.set, initargs=(stop,)) as pool:
        try:
            while True:
                new = list(islice(tasks, 2 * workers - len(running)))
                threads = max(1, cores // max(1, len(running) + len(new)))
                running |= {pool.submit(_perform, study, task, threads): task for task in new}
                if not running:
                    return
                # The timeout lets Ctrl-C through where a plain wait would not.
                done = wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done
                while done:  # no name may keep a stage's rows alive during the next
                    yield _taken(running, done.pop())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _perform(study: Study, task: Task, threads: int) -> Outcome:
    own_threads.set(threads)
    return perform(study, task)


def _taken(running: dict[Future[Outcome], Task], future: Future[Outcome]) -> tuple[Task, Outcome]:
    return running.pop(future), future.result()
