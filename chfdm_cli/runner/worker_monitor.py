"""Watches which of a cluster's workers can work, so that a run never hangs on one that cannot.

Dask itself waits five minutes for a frozen worker, and for ever for one that is paused. Here a
worker counts only while its heartbeats keep coming, and every question to Dask has a time limit.
"""

import math
import time
from typing import Any, ClassVar, NamedTuple

from chfdm_cli.errors import RunError, warn
from chfdm_cli.runner.fingerprint import PYTHON_VERSION

POLL_SECONDS = 0.5
WORK_IS_KEPT = "Finished batches are kept, and the same command carries on from them."
_LONGEST_ANSWER_SECONDS = 600.0  # of the scheduler, however long the user will wait for workers


class _Heartbeat(NamedTuple):
    stamp: float  # by the scheduler's clock, which need not agree with ours
    noticed: float  # by ours


class WorkerMonitor:
    silent_seconds: ClassVar[float] = 20.0  # without a heartbeat, after which a worker is gone
    versions_seconds: ClassVar[float] = 10.0  # for all workers to say which Python they have

    def __init__(self, client: Any, address: str, patience: float, adaptive: bool) -> None:
        """`patience` is the seconds for which there may be no worker."""
        self._client, self._address, self._patience = client, address, patience
        self._adaptive = adaptive
        self._heartbeats: dict[str, _Heartbeat] = {}  # each worker's latest
        self._last_check = -math.inf
        self._no_workers_since: float | None = None
        self.threads = 0  # of the workers that can work
        self.allowed: list[str] | None = None  # those workers, if there are others to avoid

    def refuse_other_pythons(self) -> None:
        """Workers that join later, or do not answer, are checked with their first batch."""
        client = self._client
        try:
            answer = client.sync(client.get_versions, callback_timeout=self.versions_seconds)
        except TimeoutError:
            return
        processes = [("a worker", versions) for versions in answer["workers"].values()]
        processes.append(("the scheduler", answer["scheduler"]))
        for who, versions in processes:
            theirs = ".".join(versions["packages"]["python"].split(".")[:2])
            if theirs != PYTHON_VERSION:
                raise RunError(
                    f"{who} at {self._address} has Python {theirs} and this machine has "
                    f"Python {PYTHON_VERSION}. Dask needs the same on all of them. {WORK_IS_KEPT}"
                )

    def check(self) -> None:
        """Update `threads` and `allowed`, and give up if there has been no worker for too long."""
        if time.monotonic() - self._last_check < POLL_SECONDS:
            return
        workers = self._ask_for_workers()
        self._last_check = now = time.monotonic()
        live = [name for name in sorted(workers) if self._is_live(name, workers[name], now)]
        self.threads = sum(workers[name]["nthreads"] for name in live)
        self.allowed = live if 0 < len(live) < len(workers) else None
        if live:
            self._no_workers_since = None
        else:
            self._go_without("only silent or paused workers" if workers else "no workers", now)

    def _is_live(self, name: str, worker: dict[str, Any], now: float) -> bool:
        """A paused worker still sends heartbeats, but they do not count."""
        latest = self._heartbeats.get(name)
        is_running = worker.get("status", "running") == "running"
        if latest is None or (is_running and worker["last_seen"] != latest.stamp):
            latest = self._heartbeats[name] = _Heartbeat(worker["last_seen"], noticed=now)
        return now - latest.noticed < self.silent_seconds

    def _go_without(self, state: str, now: float) -> None:
        is_news = self._no_workers_since is None
        if self._no_workers_since is None:
            self._no_workers_since = now
        if now - self._no_workers_since >= self._patience:
            raise RunError(
                f"the scheduler at {self._address} has had {state} for {self._patience:g} s."
                f" Start one with `dask worker`, or allow longer with --wait. {WORK_IS_KEPT}"
            )
        if is_news and not self._adaptive:  # an adaptive cluster often has none
            warn(f"the scheduler has {state}. Waiting up to {self._patience:g} s for one.")

    def _ask_for_workers(self) -> dict[str, Any]:
        limit = min(max(self.silent_seconds, self._patience), _LONGEST_ANSWER_SECONDS)
        try:
            answer = self._client.sync(self._client.scheduler.identity, callback_timeout=limit)
        except TimeoutError:
            raise RunError(
                f"the scheduler at {self._address} has not answered for {limit:g} s. "
                f"Check that it is still running. {WORK_IS_KEPT}"
            ) from None
        return dict(answer["workers"])
