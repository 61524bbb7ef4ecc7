"""The attributes that say how a result was made: by which software and command, where and when."""

import json
import platform
import shlex
import sys
from datetime import UTC, datetime
from importlib import metadata

from chfdm_cli._version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "h5py")
_LONGEST_COMMAND = 10_000  # netCDF readers refuse attributes over 64 KB


def provenance(generator: str) -> dict[str, str]:
    versions = {"chfdm": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        versions[library] = metadata.version(library)
    command = shlex.join(map(str, getattr(sys, "argv", [])))  # an embedded Python may have none
    return {
        "versions": json.dumps(versions),
        "noise_generator": generator,
        "command": command[:_LONGEST_COMMAND],
        "platform": f"{platform.system()} {platform.machine()}",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
