"""Opens result files, only ever for reading."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chfdm_cli.config.load import config_from_text
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import ChfdmError, InputError
from chfdm_cli.results.additions import own_arrays
from chfdm_cli.results.findings import LARGE, Array
from chfdm_cli.results.layout import BATCHED, FORMAT_VERSION, INDEX, KINDS, SCHEME_RECORD

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PROVENANCE = ("versions", "noise_generator", "command", "platform", "created")
_ATTRIBUTES = (
    *("format_version", "analysis_revision", "kind", "identity", "config", "config_name"),
    *("samples", "summary", *_PROVENANCE),
)
_SLICE_SAMPLES = 2**20


@dataclass(frozen=True, repr=False)
class Result(Mapping[str, Array]):
    """A stored result. `result["u"]` reads one of its arrays, and `keys()` names them."""

    kind: str
    config: Config
    samples: int
    summary: dict[str, Any]
    provenance: dict[str, str]
    _given_path: Path
    _absolute_path: Path
    computed: int = 0
    _plot_names: tuple[str, ...] = ()
    _identity: str = ""
    _revision: int = 0
    _stored_samples: int = 0
    _reduced: Mapping[str, Array] = field(default_factory=dict, compare=False)
    _batched: tuple[str, ...] = ()
    _indices: tuple[str, ...] = ()
    _added: tuple[str, ...] = ()  # by the user
    _axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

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
            **{"kind": self.kind, "samples": self.samples, "config": self.config.to_yaml()},
            **{"summary": json.dumps(self.summary), **self.provenance},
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
            return np.asarray(file[name][: rows_of(file, name, range(self.samples)).stop])

    def _part(self, name: str, index: Any) -> Array:
        """`self[name][index]`, without reading the rest. A sample must be given as one number."""
        if isinstance(self._reduced, _Reduced) and name in self._reduced:
            return self._reduced.part(name, index)
        if name not in self._batched:
            return np.asarray(self[name][index])
        with reading(self.path) as file, reporting_damage(self.path):
            return np.asarray(file[name][index])


@dataclass(frozen=True, eq=False)
class _Reduced(Mapping[str, Array]):
    """Reduced arrays, of which the large ones stay on disk until they are asked for."""

    held: dict[str, Array]
    large: list[str]
    path: Path
    samples: int

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.held, *self.large]))

    def __len__(self) -> int:
        return len({*self.held, *self.large})

    def __contains__(self, name: object) -> bool:
        return name in self.held or name in self.large

    def __getitem__(self, name: str) -> Array:
        if name in self.large:
            self.held[name] = self.part(name, ())
        return self.held[name]

    def part(self, name: str, index: Any) -> Array:
        if name in self.held:
            return np.asarray(self.held[name][index])
        with reading(self.path) as file, reporting_damage(self.path):
            if file.attrs["samples"] != self.samples:
                raise InputError(
                    f"{self.path} has been extended since it was opened, so its {name} is no "
                    f"longer that of {self.samples:,} samples. Open it again."
                )
            return np.asarray(file[name][index])


def rows_of(file: h5py.File, name: str, samples: range) -> range:
    """Which rows of an array belong to these samples.

    Along an axis such as `node`, each sample has as many rows as `node_count` says.
    """
    axis, rows = file[name].dims[0].label or name, range(len(file[name]))
    if axis in ("sample", "path"):
        return rows[samples.start : samples.stop]
    if (counts := file.get(f"{axis}_count")) is None or BATCHED not in counts.attrs:
        return rows
    first, stop = (
        sum(
            int(counts[at : min(at + _SLICE_SAMPLES, end)].sum())
            for at in range(0, end, _SLICE_SAMPLES)
        )
        for end in (samples.start, samples.stop)
    )
    return rows[first:stop]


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


# A run reads each of its files several times, and checking a config takes longer than the rest.
_stored_config = lru_cache(maxsize=64)(config_from_text)


def read_result(path: Path) -> Result:
    if path.is_file() and not looks_like_result(path):
        raise InputError(f"{path} is not HDF5. Name a result file; `chfdm info` lists them.")
    with reading(path) as file, reporting_damage(path):
        attributes = _checked_attributes(path, file)
        arrays = [name for name in file if isinstance(file.get(name), h5py.Dataset)]
        arrays = [name for name in arrays if name != SCHEME_RECORD]
        own = sorted(own_arrays(file) - {SCHEME_RECORD})
        # These two kinds grow with the sample count, so they stay on disk until asked for.
        batched, indices = (
            tuple(name for name in arrays if mark in file[name].attrs) for mark in (BATCHED, INDEX)
        )
        large = [name for name in own if LARGE in file[name].attrs]
        small = {name: file[name][()] for name in own if name not in (*batched, *indices, *large)}
        reduced = _Reduced(small, large, path.absolute(), int(attributes["samples"]))
        return Result(
            _given_path=path,
            _absolute_path=path.absolute(),
            kind=attributes["kind"],
            config=_stored_config(attributes["config"], str(path), attributes["config_name"]),
            samples=int(attributes["samples"]),
            summary=json.loads(attributes["summary"]),
            provenance={key: attributes[key] for key in _PROVENANCE},
            _identity=attributes["identity"],
            _revision=int(attributes.get("analysis_revision", 0)),
            _stored_samples=int(attributes["samples"]),
            _reduced=reduced if large else small,
            _batched=batched,
            _indices=indices,
            _axes={name: tuple(dim.label or name for dim in file[name].dims) for name in own},
            _added=tuple(name for name in arrays if name not in (*own, *batched, *indices)),
        )


def stored_samples(path: Path) -> int:
    """Far quicker than reading the result."""
    with reading(path) as file, reporting_damage(path):
        return int(_checked_attributes(path, file)["samples"])


def _checked_attributes(path: Path, file: h5py.File) -> dict[str, Any]:
    attributes = {
        key: value.decode() if isinstance(value, bytes) else value
        for key in _ATTRIBUTES
        if (value := file.attrs.get(key)) is not None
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
