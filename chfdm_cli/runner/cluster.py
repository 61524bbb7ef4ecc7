"""Computes batches on a Dask cluster. Results come back over the network, not a shared disk."""

import logging
import pickle
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from chfdm_cli.errors import ChfdmError, InputError, RunError, warn
from chfdm_cli.runner.fingerprint import fingerprint
from chfdm_cli.runner.study import Batch, Study

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5
_KEPT = "Finished batches are kept, and the same command carries on from them."


def compute_on_cluster(
    study: Study, batches: Iterator[range], address: str, patience: float
) -> Generator[tuple[range, Batch], None, None]:
    """Yield batches as they finish. Give up after `patience` seconds without any worker."""
    distributed = _import_distributed()
    task, payload = _remote_task(), pickle.dumps(study)
    running: dict[Any, range] = {}
    client = _connect(distributed, address)
    try:
        workforce = _Workforce(client, address, patience)
        while True:
            for samples in islice(batches, max(0, 2 * workforce.threads() - len(running))):
                running[client.submit(task, payload, samples, fingerprint(), pure=False)] = samples
            if not running:
                return
            try:
                with client.as_current():
                    done = distributed.wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED").done
            except distributed.TimeoutError:
                continue
            for future in done:
                yield running.pop(future), _unpacked(future.result())
    except ChfdmError:
        raise
    except distributed.KilledWorker:
        raise RunError(
            "one batch killed several workers, probably for want of memory. "
            f"Give them more. {_KEPT}"
        ) from None
    except (Exception, CancelledError) as error:
        # Dask reports a lost scheduler with many types, down to a bare Exception.
        raise RunError(
            f"the cluster at {address} failed ({type(error).__name__}: {error}). "
            f"Check that its scheduler is still running. {_KEPT}"
        ) from None
    finally:
        client.close(timeout=1)


class _Workforce:
    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._threads: int = 0
        self._counted = -_POLL_SECONDS

    def threads(self) -> int:
        """The cluster's thread count, as soon as it is above zero."""
        start = time.monotonic()
        if start - self._counted < _POLL_SECONDS:
            return self._threads
        announced = False
        while not (threads := sum(self._client.nthreads().values())):
            if time.monotonic() - start >= self._patience:
                raise RunError(
                    f"the scheduler at {self._address} has had no workers for {self._patience:g} s."
                    f" Start one with `dask worker`, or allow longer with --wait. {_KEPT}"
                )
            if not announced:
                warn(f"the scheduler has no workers. Waiting up to {self._patience:g} s for one.")
                announced = True
            time.sleep(_POLL_SECONDS)
        self._threads, self._counted = int(threads), time.monotonic()
        return self._threads


def _import_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is the extra `cluster`. Install it with "
            '`pip install ".[cluster]"` in the chfdm folder, or with `pip install distributed`.'
        ) from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we word its failures
    return distributed


def _connect(distributed: Any, address: str) -> Any:
    advice = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"--scheduler is empty. {advice}")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address!r} is not an address ({error}). {advice}") from None
    except Exception as error:
        raise RunError(f"no Dask scheduler answers at {address} ({error}). {advice}") from None


def _remote_task() -> Callable[[bytes, range, str], Batch | str]:
    # A nested function travels by value, so it runs even on a worker without this chfdm.
    def compute_batch(payload: bytes, samples: range, expected: str) -> Batch | str:
        try:
            from chfdm_cli.runner.fingerprint import fingerprint as worker_fingerprint
        except ImportError:
            return "no chfdm"
        if worker_fingerprint() != expected:
            return f"chfdm {worker_fingerprint()}"
        study: Study = pickle.loads(payload)
        study.prepare()
        return study.compute(samples)

    return compute_batch


def _unpacked(answer: Batch | str) -> Batch:
    if isinstance(answer, str):
        raise RunError(
            f"a worker has {answer} and this machine has chfdm {fingerprint()}. Install the same "
            f"version on every worker, and restart them. {_KEPT}"
        )
    return answer
