"""What made a result."""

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
    versions |= {library: metadata.version(library) for library in _LIBRARIES}
    return {
        "versions": json.dumps(versions),
        "noise_generator": generator,
        "command": shlex.join(map(str, getattr(sys, "argv", [])))[:_LONGEST_COMMAND],
        "platform": f"{platform.system()} {platform.machine()}",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
    }
