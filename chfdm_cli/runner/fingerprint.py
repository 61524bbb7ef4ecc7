"""Names the exact code that is running.

Pickled studies and solver states are exchanged only between processes with the same fingerprint.
"""

import hashlib
import sys
from functools import cache
from pathlib import Path

from chfdm_cli._version import __version__

PYTHON_VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"


@cache
def fingerprint() -> str:
    """The version, and a hash of the source: installs from git can differ under one version."""
    package = Path(__file__).parent.parent
    # Hidden files are not source: macOS and editors leave binary ones.
    paths = sorted(package.rglob("[!.]*.py"), key=lambda path: path.as_posix())
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    digest = hashlib.sha256(source.encode()).hexdigest()
    return f"{__version__} ({digest[:12]}) on Python {PYTHON_VERSION}"
