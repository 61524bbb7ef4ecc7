"""Opens result files, only ever for reading."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chfdm_cli.config.load import config_from_text
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import ChfdmError, InputError
from chfdm_cli.results.findings import Array
from chfdm_cli.results.layout import BATCHED, FORMAT_VERSION, INDEX, KINDS

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PROVENANCE = ("versions", "noise_generator", "command", "platform", "created")


@dataclass(frozen=True)
class Result:
    """A stored result. `result["u"]` reads one of its arrays, and `keys()` names them."""

    path: Path
    kind: str
    config: Config = field(repr=False)
    samples: int
    summary: dict[str, Any] = field(repr=False)
    provenance: dict[str, str] = field(repr=False)
    computed: int = 0
    plots: tuple[Path, ...] = ()
    _identity: str = field(default="", repr=False)
    _stored_samples: int = field(default=0, repr=False)
    _reduced: Mapping[str, Array] = field(default_factory=dict, repr=False, compare=False)
    _batched: tuple[str, ...] = field(default=(), repr=False)
    _indices: tuple[str, ...] = field(default=(), repr=False)

    def keys(self) -> list[str]:
        return sorted({*self._reduced, *self._batched, *self._indices})

    def __contains__(self, name: str) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Array:
        if name in self._reduced:
            return self._reduced[name]
        if name not in self:
            raise KeyError(f"{self.path} has no {name!r}. It has {', '.join(self.keys())}.")
        with reading(self.path) as file, reporting_damage(self.path):
            one_row_a_sample = (file[name].dims[0].label or name) in ("sample", "path")
            return np.asarray(file[name][: self.samples if one_row_a_sample else None])


def looks_like_result(path: Path) -> bool:
    if path.suffix.lower() in (".h5", ".hdf5"):
        return True
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except (OSError, ValueError):
        return False


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open through Python's own file object, which bypasses HDF5's locks: they fail on NFS."""
    try:
        handle = path.open("rb")
    except OSError as error:
        raise InputError(
            f"{path}: cannot open it ({error.strerror}). Name a result file."
        ) from None
    with handle:
        with reporting_damage(path):
            file = h5py.File(handle, "r")
        with file:
            yield file


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Wrap reads of a result. HDF5 reports damage with whichever exception is nearest."""
    try:
        yield
    except ChfdmError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path}: it is truncated, damaged or not HDF5 ({error}). It was left as it is. "
            "Restore it from a copy, or move it away and run the command again."
        ) from None


def read_result(path: Path) -> Result:
    if path.is_file() and not looks_like_result(path):
        raise InputError(f"{path} is not HDF5. Name a result file; `chfdm info` lists them.")
    with reading(path) as file, reporting_damage(path):
        attributes = _checked_attributes(path, file)
        # These two kinds grow with the sample count, so they stay on disk until asked for.
        batched, indices = (
            tuple(name for name in file if mark in file[name].attrs) for mark in (BATCHED, INDEX)
        )
        reduced = {name: file[name][()] for name in file if name not in batched + indices}
        return Result(
            path=path,
            kind=attributes["kind"],
            config=config_from_text(attributes["config"], str(path), attributes["config_name"]),
            samples=int(attributes["samples"]),
            summary=json.loads(attributes["summary"]),
            provenance={key: attributes[key] for key in _PROVENANCE},
            _identity=attributes["identity"],
            _stored_samples=int(attributes["samples"]),
            _reduced=reduced,
            _batched=batched,
            _indices=indices,
        )


def _checked_attributes(path: Path, file: h5py.File) -> dict[str, Any]:
    attributes = {
        key: value.decode() if isinstance(value, bytes) else value
        for key, value in file.attrs.items()
    }
    version = attributes.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {version}, "
            f"and this chfdm reads up to {FORMAT_VERSION}. "
            "It was left as it is. Upgrade chfdm to use it."
        )
    if version is None or attributes.get("kind") not in KINDS:
        raise InputError(
            f"{path}: this HDF5 file is not a chfdm result. It was left as it is. "
            "Name a result file, or move this one away if a run needs its name."
        )
    return attributes
