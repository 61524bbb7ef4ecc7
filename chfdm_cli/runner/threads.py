"""Computes batches on this machine's threads. The kernels release the interpreter's lock."""

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from threading import Event

from chfdm_cli.cancellation import stop_signal
from chfdm_cli.runner.study import Batch, Study


def compute_on_threads(
    study: Study, batches: Iterator[range], workers: int
) -> Generator[tuple[range, Batch], None, None]:
    """Yield batches as they finish. Closing the generator stops the threads within a moment."""
    study.prepare()
    stop = Event()
    running: dict[Future[Batch], range] = {}
    with ThreadPoolExecutor(workers, initializer=stop_signal.set, initargs=(stop,)) as pool:
        try:
            while True:
                for samples in islice(batches, 2 * workers - len(running)):
                    running[pool.submit(study.compute, samples)] = samples
                if not running:
                    return
                # The timeout lets Ctrl-C through where a plain wait would not.
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
