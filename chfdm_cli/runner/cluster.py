"""Computes batches on a Dask cluster. Results come back over the network, not a shared disk."""

import asyncio
import pickle
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import chain, islice
from typing import Any

from chfdm_cli.errors import ChfdmError, RunError
from chfdm_cli.runner.connection import address_of, connect, import_distributed, is_adaptive
from chfdm_cli.runner.fingerprint import fingerprint
from chfdm_cli.runner.replay import refuse_unless_same, worker_traces
from chfdm_cli.runner.study import Study
from chfdm_cli.runner.tasks import Outcome, Task, perform
from chfdm_cli.runner.workforce import KEPT, POLL_SECONDS, Workforce

# Batches in flight for each thread. An adaptive cluster grows only when it sees over 5 s of work
# for each.
_DEPTH, _ELASTIC_DEPTH = 2, 32
_UNFINISHED = ("lost", "pending")  # a finished batch is so again if its worker dies
# The task travels as text. A function sent by name needs this chfdm on the scheduler too, and one
# sent by value is bytecode, which crashes a worker of another Python.
_TASK = """(
    found if (found := module("chfdm_cli.runner.fingerprint").fingerprint()) != expected
    else module("chfdm_cli.runner.cluster").compute_batch(payload, task)
)"""


def compute_on_cluster(
    study: Study,
    tasks: Iterator[Task],
    scheduler: Any,
    patience: float,
    counted: Callable[[int], None],
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield tasks as they finish. Give up after `patience` seconds without any worker.

    A cluster of a fixed size first has its threads `counted`.
    """
    distributed, address = import_distributed(), address_of(scheduler)
    client = connect(scheduler)
    try:
        elastic = is_adaptive(scheduler)
        workforce = Workforce(client, address, patience, elastic)
        workforce.refuse_other_pythons()
        workforce.check()
        if workforce.threads and not elastic:
            counted(workforce.threads)
        depth = _ELASTIC_DEPTH if elastic or not workforce.threads else _DEPTH
        yield from _finished(client, workforce, study, tasks, depth)
    except ChfdmError:
        raise
    except distributed.KilledWorker:
        raise RunError(
            "several workers died while they had one batch, probably for want of memory. "
            f"Give them more. {KEPT}"
        ) from None
    except ImportError as error:
        raise RunError(
            f"a worker has no chfdm that it can import ({error}). Install chfdm {fingerprint()} "
            f"on every worker, and restart them. {KEPT}"
        ) from None
    except (Exception, CancelledError, asyncio.CancelledError) as error:
        # Dask reports a lost scheduler with many types, down to a bare Exception.
        raise RunError(
            f"the cluster at {address} failed ({type(error).__name__}: {error}). "
            f"Check that its scheduler is still running. {KEPT}"
        ) from None
    finally:
        with suppress(Exception):  # a frozen scheduler does not say goodbye
            client.close(timeout=1)


def compute_batch(payload: bytes, task: bytes) -> Outcome:
    """What a worker runs."""
    study: Study = pickle.loads(payload)
    study.prepare()
    outcome = perform(study, work := pickle.loads(task))
    return replace(outcome, traces=worker_traces(study, work, outcome.progress))


def _finished(
    client: Any, workforce: Workforce, study: Study, tasks: Iterator[Task], depth: int
) -> Iterator[tuple[Task, Outcome]]:
    distributed, only = import_distributed(), workforce.only
    names = {"module": import_module, "expected": fingerprint(), "payload": pickle.dumps(study)}
    running: dict[Any, Task] = {}
    withdrawn: Iterator[Task] = iter(())
    while True:
        workforce.check()
        if workforce.only != only:  # some batches may be stuck where they are
            only, withdrawn = workforce.only, iter([*running.values(), *withdrawn])
            while running:
                running.popitem()[0].release()
        # Batches go out even if there is no worker: that is what makes an adaptive cluster start.
        room = max(0, depth * max(1, workforce.threads) - len(running))
        for task in islice(chain(withdrawn, tasks), room):
            call = (eval, _TASK, names | {"task": pickle.dumps(task)})
            with warnings.catch_warnings():  # a stage's state is as large as it has to be
                warnings.filterwarnings("ignore", "Sending large graph")
                running[client.submit(*call, key=f"chfdm-{uuid.uuid4().hex}", workers=only)] = task
        if not running:
            return
        try:
            with client.as_current():
                done = distributed.wait(list(running), POLL_SECONDS, "FIRST_COMPLETED").done
        except distributed.TimeoutError:
            continue
        for future in done:
            if future.status in _UNFINISHED or workforce.only != only:
                continue
            if (outcome := _fetched(future, workforce)) is not None:
                refuse_unless_same(study, running[future], outcome)
                yield running.pop(future), outcome


def _fetched(future: Any, workforce: Workforce) -> Outcome | None:
    """None if the batch was lost with its worker. `future.result()` would wait for it for ever."""

    async def fetch() -> Any:
        return await future

    only = workforce.only
    transfer = asyncio.run_coroutine_threadsafe(fetch(), future.client.loop.asyncio_loop)
    try:
        while not wait([transfer], POLL_SECONDS).done:
            workforce.check()
            if future.status in _UNFINISHED or workforce.only != only:
                return None
        answer: Outcome | str = transfer.result()
    finally:
        transfer.cancel()
    if isinstance(answer, str):
        raise RunError(
            f"a worker has chfdm {answer} and this machine has chfdm {fingerprint()}. Install the "
            f"same versions on every worker, and restart them. {KEPT}"
        )
    return answer
