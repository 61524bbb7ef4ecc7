"""Writes a result as a stream of batches, and puts it in place in one atomic step."""

import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chfdm_cli.atomic import refreshing, replacing
from chfdm_cli.forks import parent_only
from chfdm_cli.results.additions import keep_additions
from chfdm_cli.results.findings import LARGE, Array, Findings, Rows
from chfdm_cli.results.layout import (
    ANALYSIS_REVISION,
    ARRAYS,
    BATCHED,
    FORMAT_VERSION,
    INDEX,
    SCHEME_RECORD,
)

_CHUNK_VALUES = 2**15
_SLICE_VALUES = 2**20
_BARE_AXIS = "This is a netCDF dimension but not a netCDF variable."  # netCDF-4's own words


class _GuardedFile(io.FileIO):
    """Hides a failed write from HDF5, which can crash on one, and keeps it to raise later."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and self.failure is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure


class ResultWriter:
    def __init__(self, file: h5py.File, guard: _GuardedFile, samples: int) -> None:
        self._file, self._guard, self._samples = file, guard, samples
        self._axes: dict[str, tuple[str, ...]] = {}

    def append(
        self, name: str, axes: tuple[str, ...], rows: Rows, span: range | None = None
    ) -> None:
        """Add `rows`, or that span of them, along the first axis of a batched dataset."""
        if name not in self._axes:
            self._axes[name] = axes
            self._create_batched(name, rows.shape[1:], rows[:0].dtype)
        dataset = self._file[name]
        start, span = len(dataset), range(rows.shape[0]) if span is None else span
        dataset.resize(start + len(span), axis=0)
        length = max(1, _SLICE_VALUES // math.prod(rows.shape[1:]))
        for first in range(0, len(span), length):
            part = span[first : first + length]
            place = slice(start + first, start + first + len(part))
            for columns in _columns(rows.shape):
                dataset[(place, *columns)] = rows[(slice(part.start, part.stop), *columns)]
                self._guard.raise_failure()

    def batched(self) -> Mapping[str, Rows]:
        self._file.flush()
        self._guard.raise_failure()
        return {name: self._file[name] for name in self._axes}

    def add_scheme_record(self, record: Array) -> None:
        """netCDF readers need an axis for each array. This one is an axis that has no values."""
        dataset = self._file.create_dataset(SCHEME_RECORD, data=record, fletcher32=True)
        dataset.make_scale(f"{_BARE_AXIS}{len(record):10}")

    def finish(self, findings: Findings, attributes: Mapping[str, str]) -> None:
        for name, variable in findings.variables.items():
            self._axes[name] = variable.axes
            self._create(name, variable.values)
        for name, outline in findings.outlines.items():
            self._axes[name], chunks = outline.axes, _chunk(outline.shape)
            dataset = self._file.create_dataset(
                name, outline.shape, outline.dtype, chunks=chunks, fletcher32=True
            )
            dataset.attrs[LARGE] = 1
        for name, index, values in findings.slabs:
            if values.any():  # unwritten chunks take no room
                self._file[name][index] = values
                self._guard.raise_failure()
        self._name_axes()
        summary = json.dumps(findings.summary, allow_nan=False)
        for key, value in {
            "format_version": FORMAT_VERSION,
            "analysis_revision": ANALYSIS_REVISION,
            "samples": self._samples,
            ARRAYS: json.dumps(list(self._file)),
            **attributes,
            "summary": summary,
        }.items():
            # File names that are not valid UTF-8 reach us with surrogates, which HDF5 refuses.
            self._file.attrs[key] = (
                value.encode(errors="replace").decode() if isinstance(value, str) else value
            )

    def keep_additions(self, older: h5py.File) -> None:
        keep_additions(older, self._file)

    def _create_batched(self, name: str, row_shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        dataset = self._file.create_dataset(
            name,
            shape=(0, *row_shape),
            maxshape=(None, *row_shape),
            chunks=_chunk((self._samples, *row_shape)),
            dtype=dtype,
            fletcher32=True,
        )
        dataset.attrs[BATCHED] = 1

    def _create(self, name: str, values: Array) -> None:
        self._file.create_dataset(name, data=values, fletcher32=values.size > 0)

    def _name_axes(self) -> None:
        """Give every axis a dimension scale, which xarray shows as a named coordinate."""
        for name, axes in self._axes.items():
            dataset = self._file[name]
            for dimension, axis, size in zip(dataset.dims, axes, dataset.shape, strict=True):
                if axis not in self._file:
                    self._create_index(axis, size)
                if not self._file[axis].is_scale:
                    self._file[axis].make_scale(axis)
                if axis != name:
                    dimension.label = axis
                    dimension.attach_scale(self._file[axis])

    def _create_index(self, axis: str, size: int) -> None:
        index = self._file.create_dataset(axis, shape=(size,), dtype=np.int64)
        index.attrs[INDEX] = 1
        for start in range(0, size, _SLICE_VALUES):
            index[start : start + _SLICE_VALUES] = np.arange(
                start, min(start + _SLICE_VALUES, size)
            )


def _chunk(shape: tuple[int, ...]) -> tuple[int, ...]:
    chunk, room = [], _CHUNK_VALUES
    for size in reversed(shape):
        chunk.append(min(size, room))
        room = max(1, room // size)
    return tuple(reversed(chunk))


def _columns(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Cuts of the second axis, where even one row is too large to copy at once."""
    if math.prod(shape[1:]) <= _SLICE_VALUES:
        return [()]
    length = max(1, _SLICE_VALUES // math.prod(shape[2:]))
    return [(slice(start, start + length),) for start in range(0, shape[1], length)]


@contextmanager
def writing(
    path: Path, samples: int, unless: Callable[[], bool] | None = None
) -> Iterator[ResultWriter]:
    """Readers of an older `path` keep what they opened, and a kill leaves it untouched."""
    placing = replacing(path, unless) if unless else refreshing(path)
    with placing as temporary, _GuardedFile(temporary, "x+") as guard:
        try:
            # The 1.8 format checksums its metadata, and every netCDF-4 reader knows it.
            with (
                parent_only(guard.fileno()),
                h5py.File(guard, "w", libver=("v108", "v110")) as file,
            ):
                yield ResultWriter(file, guard, samples)
        finally:
            guard.raise_failure()
