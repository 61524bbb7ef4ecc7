"""Watches which of a cluster's workers can work. Every question to Dask has a time limit."""

import math
import sys
import time
from contextlib import suppress
from typing import Any

from chfdm_cli.errors import RunError, warn

POLL_SECONDS = 0.5
KEPT = "Finished batches are kept, and the same command carries on from them."
# Dask itself waits five minutes for a frozen worker, and for ever for one that is paused.
_SILENT_SECONDS = 20.0
_VERSIONS_SECONDS = 10.0


class Workforce:
    def __init__(self, client: Any, address: str, patience: float, elastic: bool) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._heard: dict[str, tuple[float, float]] = {}  # a heartbeat's stamp, and our own time
        self._counted = -math.inf
        self._idle_since: float | None = None
        self._expects_none = elastic
        self.threads = 0
        self.only: list[str] | None = None  # the workers to use, if some must be avoided

    def refuse_other_pythons(self) -> None:
        """Workers that join later, or do not answer, are checked with their first batch."""
        with suppress(TimeoutError):
            found = self._client.sync(self._client.get_versions, callback_timeout=_VERSIONS_SECONDS)
            ours = "{}.{}".format(*sys.version_info)
            workers = [("a worker", versions) for versions in found["workers"].values()]
            for who, versions in [*workers, ("the scheduler", found["scheduler"])]:
                theirs = ".".join(versions["packages"]["python"].split(".")[:2])
                if theirs != ours:
                    raise RunError(
                        f"{who} at {self._address} has Python {theirs} and this machine has "
                        f"Python {ours}. Dask needs the same on all of them. {KEPT}"
                    )

    def check(self) -> None:
        """Count the workers, and give up if there have been none for too long."""
        if time.monotonic() - self._counted < POLL_SECONDS:
            return
        listed, now = self._listed(), time.monotonic()
        self._counted = now
        for name, worker in listed.items():
            stamp = worker["last_seen"]
            if name not in self._heard or (
                stamp != self._heard[name][0] and worker.get("status", "running") == "running"
            ):
                self._heard[name] = stamp, now
        able = sorted(name for name in listed if now - self._heard[name][1] < _SILENT_SECONDS)
        self.threads = sum(listed[name]["nthreads"] for name in able)
        self.only = able if 0 < len(able) < len(listed) else None
        if able:
            self._idle_since = None
            return
        starting = self._idle_since is None
        self._idle_since = now if self._idle_since is None else self._idle_since
        state = "only silent or paused workers" if listed else "no workers"
        if now - self._idle_since >= self._patience:
            raise RunError(
                f"the scheduler at {self._address} has had {state} for {self._patience:g} s."
                f" Start one with `dask worker`, or allow longer with --wait. {KEPT}"
            )
        if starting and not self._expects_none:
            warn(f"the scheduler has {state}. Waiting up to {self._patience:g} s for one.")

    def _listed(self) -> dict[str, Any]:
        limit = min(max(_SILENT_SECONDS, self._patience), 30 * _SILENT_SECONDS)
        try:
            answer = self._client.sync(self._client.scheduler.identity, callback_timeout=limit)
        except TimeoutError:
            raise RunError(
                f"the scheduler at {self._address} has not answered for {limit:g} s. "
                f"Check that it is still running. {KEPT}"
            ) from None
        return dict(answer["workers"])
