"""Tells whether two machines run the same chfdm."""

import hashlib
import sys
from functools import cache
from pathlib import Path

from chfdm_cli._version import __version__


@cache
def fingerprint() -> str:
    """The version, and a hash of the source: installs from git can differ under one version."""
    package = Path(__file__).parent.parent
    # Hidden files are not source: macOS and editors leave binary ones.
    sources = sorted(package.rglob("[!.]*.py"), key=lambda path: path.as_posix())
    digest = hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in sources).encode())
    python = "{}.{}".format(*sys.version_info)
    return f"{__version__} ({digest.hexdigest()[:12]}) on Python {python}"
