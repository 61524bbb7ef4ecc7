"""Reads result files. Nothing here writes to one, or keeps it open.

A `Result` is a snapshot: its summary and its small reduced arrays are read at once. The arrays that
may be large stay on disk, and the file is opened again each time that one is asked for.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chfdm_cli.config.load import config_from_text
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import ChfdmError, InputError
from chfdm_cli.results.additions import chfdm_arrays
from chfdm_cli.results.findings import LARGE, Array
from chfdm_cli.results.layout import BATCHED, FORMAT_VERSION, INDEX, KINDS, SCHEME_RECORD
from chfdm_cli.results.stored_starts import open_stored_start, start_names

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PROVENANCE = ("versions", "noise_generator", "command", "platform", "created")
_ATTRIBUTES = (
    "format_version",
    "analysis_revision",
    "kind",
    "identity",
    "config",
    "config_name",
    "samples",
    "summary",
    *_PROVENANCE,
)
_SLICE_SAMPLES = 2**20  # read at a time


@dataclass(frozen=True, repr=False)
class Result(Mapping[str, Array]):
    """A stored result. `result["u"]` reads one of its arrays, and `keys()` names them."""

    kind: str
    config: Config
    samples: int  # that it reports on
    summary: dict[str, Any]
    provenance: dict[str, str]
    # A name with an underscore is no part of the interface to users. The package may use it.
    _given_path: Path
    _absolute_path: Path
    computed: int = 0  # the samples that the call which returned it had to compute
    _plot_names: tuple[str, ...] = ()
    _identity: str = ""  # the hash that names the file
    _revision: int = 0  # of the analysis that reduced its samples
    _stored_samples: int = 0  # in the file, which may be more than `samples`
    # The four sorts of array.
    _reduced: Mapping[str, Array] = field(default_factory=dict, compare=False)  # the findings
    _batched: tuple[str, ...] = ()  # the samples' rows
    _indices: tuple[str, ...] = ()  # coordinates that only count 0, 1, 2 …
    _added: tuple[str, ...] = ()  # by the user
    _axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)  # by array

    @property
    def path(self) -> Path:
        """As it was given, while that leads to the file from the working folder."""
        with suppress(OSError):  # the working folder may be gone
            if self._given_path.absolute() == self._absolute_path:
                return self._given_path
        return self._absolute_path

    @property
    def plots(self) -> tuple[Path, ...]:
        return tuple(map(self.path.with_name, self._plot_names))

    def __repr__(self) -> str:
        shown = ("path", "kind", "samples", "computed", "plots")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def keys(self) -> list[str]:  # type: ignore[override]
        return sorted({*self._reduced, *self._batched, *self._indices, *self._added})

    def to_xarray(self) -> Any:
        """Every array that chfdm wrote, in memory, as an `xarray.Dataset`."""
        try:
            import xarray
        except ImportError:
            raise InputError(
                "to_xarray needs xarray. Install it with `pip install xarray`."
            ) from None
        attributes = {
            "kind": self.kind,
            "samples": self.samples,
            "config": self.config.to_yaml(),
            "summary": json.dumps(self.summary),
            **self.provenance,
        }
        arrays = {name: (axes, self[name]) for name, axes in self._axes.items() if name in self}
        return xarray.Dataset(arrays, attrs=attributes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def __bool__(self) -> bool:
        return True  # even without arrays, it has its summary

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Array:
        if name in self._reduced:
            return self._reduced[name]
        if name not in self:
            raise KeyError(f"{self.path} has no {name!r}. It has {', '.join(self.keys())}.")
        with reading(self.path) as file, reporting_damage(self.path):
            if name in self._added:
                return np.asarray(file[name][()])
            rows = rows_of(file, name, range(self.samples))  # the file may hold more samples
            return np.asarray(file[name][: rows.stop])

    def _part(self, name: str, index: Any) -> Array:
        """`self[name][index]`, without reading the rest. A sample must be given as one number."""
        if isinstance(self._reduced, _LazyReduced) and name in self._reduced:
            return self._reduced.part(name, index)
        if name not in self._batched:
            return np.asarray(self[name][index])
        with reading(self.path) as file, reporting_damage(self.path):
            return np.asarray(file[name][index])


@dataclass(frozen=True, eq=False)
class _LazyReduced(Mapping[str, Array]):
    """Reduced arrays, of which the large ones stay on disk until they are asked for."""

    loaded: dict[str, Array]
    large: list[str]
    path: Path
    samples: int  # in the file when it was opened

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.loaded, *self.large]))

    def __len__(self) -> int:
        return len({*self.loaded, *self.large})

    def __contains__(self, name: object) -> bool:
        return name in self.loaded or name in self.large

    def __getitem__(self, name: str) -> Array:
        if name in self.large:
            self.loaded[name] = self.part(name, ())
        return self.loaded[name]

    def part(self, name: str, index: Any) -> Array:
        if name in self.loaded:
            return np.asarray(self.loaded[name][index])
        with reading(self.path) as file, reporting_damage(self.path):
            if file.attrs["samples"] != self.samples:
                raise InputError(
                    f"{self.path} has been extended since it was opened, so its {name} is no "
                    f"longer that of {self.samples:,} samples. Open it again."
                )
            return np.asarray(file[name][index])


def rows_of(file: h5py.File, name: str, samples: range) -> range:
    """Which rows of an array belong to these samples.

    Along `sample` each has one row, and along `path` each of the first few has. Along an axis such
    as `node`, each has as many as `node_count` says. Any other array belongs to them all.
    """
    axis = _axes_of(file, name)[0]
    rows = range(len(file[name]))
    if axis in ("sample", "path"):
        return rows[samples.start : samples.stop]
    counts = file.get(f"{axis}_count")
    if counts is None or BATCHED not in counts.attrs:
        return rows
    return rows[_sum_before(counts, samples.start) : _sum_before(counts, samples.stop)]


def _sum_before(counts: h5py.Dataset, stop: int) -> int:
    total = 0
    for start in range(0, stop, _SLICE_SAMPLES):
        total += int(counts[start : min(start + _SLICE_SAMPLES, stop)].sum())
    return total


def _axes_of(file: h5py.File, name: str) -> tuple[str, ...]:
    """A coordinate has no label, since it is its own axis."""
    return tuple(dimension.label or name for dimension in file[name].dims)


def looks_like_result(path: Path) -> bool:
    """Rather than like a config: by its suffix, or else by its first bytes."""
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


# A run reads each of its files several times, and checking a config takes longer than the rest.
_cached_config = lru_cache(maxsize=64)(config_from_text)


def _stored_config(path: Path, file: h5py.File, text: str, name: str) -> Config:
    if not start_names(file):
        return _cached_config(text, str(path), name)
    # It is not cached, since a start may be large.
    return config_from_text(text, str(path), name, opener=partial(open_stored_start, file))


def read_result(path: Path) -> Result:
    if path.is_file() and not looks_like_result(path):
        raise InputError(f"{path} is not HDF5. Name a result file; `chfdm info` lists them.")
    with reading(path) as file, reporting_damage(path):
        attributes = _checked_attributes(path, file)
        samples = int(attributes["samples"])
        datasets = [name for name in file if isinstance(file.get(name), h5py.Dataset)]
        records = {SCHEME_RECORD, *start_names(file)}
        arrays = [name for name in datasets if name not in records]
        ours = sorted(chfdm_arrays(file) - records)
        # These three may be large, so they stay on disk until they are asked for.
        batched = tuple(name for name in arrays if BATCHED in file[name].attrs)
        indices = tuple(name for name in arrays if INDEX in file[name].attrs)
        large = [name for name in ours if LARGE in file[name].attrs]
        on_disk = {*batched, *indices, *large}
        small = {name: file[name][()] for name in ours if name not in on_disk}
        return Result(
            kind=attributes["kind"],
            config=_stored_config(path, file, attributes["config"], attributes["config_name"]),
            samples=samples,
            summary=json.loads(attributes["summary"]),
            provenance={key: attributes[key] for key in _PROVENANCE},
            _given_path=path,
            _absolute_path=path.absolute(),
            _identity=attributes["identity"],
            _revision=int(attributes.get("analysis_revision", 0)),
            _stored_samples=samples,
            _reduced=_LazyReduced(small, large, path.absolute(), samples) if large else small,
            _batched=batched,
            _indices=indices,
            _added=tuple(name for name in arrays if name not in small and name not in on_disk),
            _axes={name: _axes_of(file, name) for name in ours},
        )


def read_sample_count(path: Path) -> int:
    """Far quicker than reading the result."""
    with reading(path) as file, reporting_damage(path):
        return int(_checked_attributes(path, file)["samples"])


def _checked_attributes(path: Path, file: h5py.File) -> dict[str, Any]:
    """chfdm's own attributes, if the file is a result that this version can read."""
    attributes = {}
    for key in _ATTRIBUTES:
        if (value := file.attrs.get(key)) is not None:
            attributes[key] = value.decode() if isinstance(value, bytes) else value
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
