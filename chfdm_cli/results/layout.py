"""Names and versions in the HDF5 layout, which docs/results.md describes."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from chfdm_cli.registry import BY_KIND

FORMAT_VERSION = 1
# Raise it whenever the same samples would reduce to other findings. Files without one have 0.
ANALYSIS_REVISION = 4
EVIDENCE = "evidence"  # the samples behind one of verify's claims, or a level of a tolerance
SWEEP = "sweep"  # several runs of one kind, side by side
KINDS = (*BY_KIND, EVIDENCE, SWEEP)
FIGURE_FORMATS = ("png", "pdf", "svg")
# Datasets made of batches carry this attribute. A larger sample count appends to them.
BATCHED = "batched"
# Coordinates that only count 0, 1, 2 … carry this one.
INDEX = "index"
# This attribute of the file names the arrays that chfdm wrote. A user may add others.
ARRAYS = "arrays"
# The bytes that let a later run check a user's scheme. They are none of the result's arrays.
SCHEME_RECORD = "scheme_record"
# The datasets whose names begin so hold the config's starts. They are none of its arrays either.
START_PREFIX = "start_record_"
_WINDOWS_DEVICE = r"(?i)^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))"


def identity_text(kind: str, identity: Mapping[str, Any]) -> str:
    return json.dumps([kind, identity], sort_keys=True)


def text_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def result_path(output: Path, config_name: str, kind: str, identity: str) -> Path:
    # The name may come from a result file, so it must not be able to leave the output folder.
    name = re.sub(r"[/\\\0]", "_", config_name).strip(". ") or "config"
    if isinstance(output, PureWindowsPath):  # where D:x is on another drive, and NUL is a device
        name = re.sub(rf'{_WINDOWS_DEVICE}|[<>:"|?*\x01-\x1f]', "_", name)
    folder = output / name / EVIDENCE if kind == EVIDENCE else output / name
    return folder / f"{kind}-{identity[:12]}.h5"


def figure_path(result: Path, file_format: str, first: int | None = None) -> Path:
    """A figure of only the `first` samples must not pass for that of the whole file."""
    ending = "" if first is None else f"-first-{first}"
    return result.with_name(f"{result.stem}{ending}.{file_format}")
