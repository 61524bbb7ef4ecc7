"""Ways to steer a run that the Python interface starts."""

import errno
import fcntl
import os
from dataclasses import replace

from chfdm_cli.runner.run import Runner


def set_pacing(monkeypatch, **changes):
    monkeypatch.setattr(Runner, "pacing", replace(Runner.pacing, **changes))


def fail_with(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


def remove_locks(monkeypatch, fault=errno.ENOSYS):
    """As on a file system that has none."""
    monkeypatch.setattr(fcntl, "flock", fail_with(fault))
