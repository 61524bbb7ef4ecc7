"""Opens a connection of our own to a Dask scheduler, given its address, a cluster or a client."""

import logging
from typing import Any

from chfdm_cli.errors import InputError, RunError

_CONNECT_SECONDS = 5
_ADVICE = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
_TLS_ADVICE = (
    "Name them in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT "
    "and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, or in Python give the cluster or its client."
)


def import_distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is the extra `cluster`. Install it with "
            '`pip install ".[cluster]"` in the chfdm folder, or with `pip install distributed`.'
        ) from None
    # chfdm reports their failures in its own words. `batched` would log a traceback if the
    # scheduler died during a send.
    for part in ("client", "batched"):
        logging.getLogger(f"distributed.{part}").setLevel(logging.CRITICAL)
    logging.getLogger("asyncio").addFilter(_is_worth_logging)
    return distributed


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Giving up on a lost batch orphans a task of Dask's, whose signal to stop is no fault."""
    error = record.exc_info[1] if record.exc_info else None
    return type(error).__name__ != "AllExit"


def address_of(scheduler: Any) -> str:
    """Dask is optional, so a cluster and a client are known by their attributes, not types."""
    if isinstance(scheduler, str):
        if not scheduler.strip():  # Dask would start a cluster of its own
            raise InputError(f"--scheduler is empty. {_ADVICE}")
        return scheduler
    status = getattr(scheduler, "status", None)
    status_name = getattr(status, "name", status)  # a cluster's is an enum, and a client's text
    if status_name in ("closing", "closed"):
        raise InputError(
            f"the {type(scheduler).__name__} given as the scheduler is closed. Give a running one."
        )
    address = getattr(scheduler, "scheduler_address", None)  # as a cluster has it
    if not address and hasattr(scheduler, "scheduler"):  # as a client has it
        address = getattr(scheduler.scheduler, "address", None)
    if not isinstance(address, str):
        raise InputError(
            f"the scheduler is {scheduler!r:.60}. Give an address, a Dask cluster or a Dask client."
        )
    return address


def is_adaptive(scheduler: Any) -> bool:
    """Whether it starts workers as work arrives. That cannot be told from an address."""
    cluster = getattr(scheduler, "cluster", None) or scheduler
    return getattr(cluster, "_adaptive", None) is not None


def connect(scheduler: Any) -> Any:
    """The caller's own client is left alone, so that closing ours withdraws all our batches."""
    address, security = address_of(scheduler), getattr(scheduler, "security", None)
    distributed = import_distributed()
    try:
        return distributed.Client(
            address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security
        )
    except Exception as error:
        encrypted = address.startswith(("tls://", "wss://"))
        if encrypted and isinstance(error, TypeError | FileNotFoundError):
            raise InputError(
                f"{address} needs TLS certificates, and Dask finds none. {_TLS_ADVICE}"
            ) from None
        if isinstance(error, ValueError | TypeError):
            raise InputError(
                f"--scheduler {address!r} is not an address ({error}). {_ADVICE}"
            ) from None
        advice = "Check the address, and the TLS certificates." if encrypted else _ADVICE
        raise RunError(f"no Dask scheduler answers at {address} ({error}). {advice}") from None
