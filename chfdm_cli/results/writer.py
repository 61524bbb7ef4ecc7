"""Writes a result file, without ever holding all of its samples in memory.

    with writing(path, samples) as writer:
        writer.append(name, axes, rows)          # for each array of each batch, in order
        findings = study.reduce(writer.batched())
        writer.finish(findings, attributes)

The file takes its place in one atomic step, when the block ends.
"""

import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chfdm_cli.atomic import refreshing, replacing
from chfdm_cli.forks import parent_only
from chfdm_cli.problem.start import Start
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
from chfdm_cli.results.stored_starts import write_start

_CHUNK_VALUES = 2**15  # HDF5 reads and checksums a chunk at a time; this is 256 kB
_SLICE_VALUES = 2**20  # copied at a time; this is 8 MB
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
        self._axes: dict[str, tuple[str, ...]] = {}  # of each array so far

    def append(
        self, name: str, axes: tuple[str, ...], rows: Rows, span: range | None = None
    ) -> None:
        """Add `rows`, or that span of them, along the first axis of a batched dataset."""
        if name not in self._axes:
            self._axes[name] = axes
            self._create_batched(name, rows.shape[1:], rows[:0].dtype)
        dataset = self._file[name]
        if span is None:
            span = range(rows.shape[0])
        offset = len(dataset) - span.start  # from a row's index in `rows` to that in the file
        dataset.resize(len(dataset) + len(span), axis=0)
        for start, stop in _cuts(span, values_each=math.prod(rows.shape[1:])):
            source, target = slice(start, stop), slice(start + offset, stop + offset)
            for columns in _column_indices(rows.shape):
                dataset[target, *columns] = rows[source, *columns]
                self._guard.raise_failure()

    def batched(self) -> Mapping[str, Rows]:
        """The arrays that have been appended, to be read back."""
        self._file.flush()
        self._guard.raise_failure()
        return {name: self._file[name] for name in self._axes}

    def add_scheme_record(self, record: Array) -> None:
        _hide_from_netcdf(self._file.create_dataset(SCHEME_RECORD, data=record, fletcher32=True))

    def add_starts(self, starts: Iterable[Start]) -> None:
        for start in starts:
            _hide_from_netcdf(write_start(self._file, start))
            self._guard.raise_failure()

    def finish(self, findings: Findings, attributes: Mapping[str, str]) -> None:
        """Add the reduced arrays, the axes, the summary and the file's attributes."""
        for name, variable in findings.variables.items():
            self._axes[name] = variable.axes
            has_values = variable.values.size > 0  # an empty array cannot have a checksum
            self._file.create_dataset(name, data=variable.values, fletcher32=has_values)
        for name, outline in findings.outlines.items():
            self._axes[name] = outline.axes
            chunks = _chunk_shape(outline.shape)
            dataset = self._file.create_dataset(
                name, outline.shape, outline.dtype, chunks=chunks, fletcher32=True
            )
            dataset.attrs[LARGE] = 1
        for name, index, values in findings.slabs:
            if values.any():  # unwritten chunks take no room
                self._file[name][index] = values
                self._guard.raise_failure()
        self._name_axes()
        self._set_attributes(
            {
                "format_version": FORMAT_VERSION,
                "analysis_revision": ANALYSIS_REVISION,
                "samples": self._samples,
                ARRAYS: json.dumps(list(self._file)),
                **attributes,
                "summary": json.dumps(findings.summary, allow_nan=False),
            }
        )

    def keep_additions(self, older: h5py.File) -> None:
        keep_additions(older, self._file)

    def _set_attributes(self, attributes: Mapping[str, str | int]) -> None:
        for key, value in attributes.items():
            if isinstance(value, str):
                # File names that are not valid UTF-8 reach us with surrogates, which HDF5 refuses.
                value = value.encode(errors="replace").decode()
            self._file.attrs[key] = value

    def _create_batched(self, name: str, row_shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        dataset = self._file.create_dataset(
            name,
            shape=(0, *row_shape),
            maxshape=(None, *row_shape),
            chunks=_chunk_shape((self._samples, *row_shape)),
            dtype=dtype,
            fletcher32=True,
        )
        dataset.attrs[BATCHED] = 1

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
        """The coordinate 0, 1, 2 … of an axis that was given none."""
        index = self._file.create_dataset(axis, shape=(size,), dtype=np.int64)
        index.attrs[INDEX] = 1
        for start, stop in _cuts(range(size), values_each=1):
            index[start:stop] = np.arange(start, stop)


def _hide_from_netcdf(record: h5py.Dataset) -> None:
    """netCDF readers need an axis for each array. This makes it an axis that has no values."""
    record.make_scale(f"{_BARE_AXIS}{len(record):10}")


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole along the last axes, for as long as that fits, so that a frame is read in one piece."""
    chunk, room = [], _CHUNK_VALUES
    for size in reversed(shape):
        chunk.append(min(size, room))
        room = max(1, room // size)
    return tuple(reversed(chunk))


def _cuts(indices: range, values_each: int) -> Iterator[tuple[int, int]]:
    """The start and the stop of each piece of an axis that is small enough to copy at once."""
    length = max(1, _SLICE_VALUES // values_each)
    for start in indices[::length]:
        yield start, min(start + length, indices.stop)


def _column_indices(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """What follows the rows in an index: nothing, unless even one row is too large to copy."""
    if math.prod(shape[1:]) <= _SLICE_VALUES:
        return [()]
    cuts = _cuts(range(shape[1]), values_each=math.prod(shape[2:]))
    return [(slice(start, stop),) for start, stop in cuts]


@contextmanager
def writing(
    path: Path, samples: int, unless: Callable[[], bool] | None = None
) -> Iterator[ResultWriter]:
    """Readers of an older `path` keep what they opened, and a kill leaves it untouched.

    `unless` is that of `atomic.replacing`. Without it, any writer's file is as good as another's.
    """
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
