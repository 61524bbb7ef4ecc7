"""Opens what a user gives as `start`: a .npy file, an array, or an ensemble's result.

A size is checked before any value is read, and nothing is ever unpickled.
"""

import math
import os
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.entry import Held
from chfdm_cli.config.given import Given
from chfdm_cli.config.start import split_reference
from chfdm_cli.errors import InputError, warn
from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.start import MOST_VALUES, Start
from chfdm_cli.results.result import Result, looks_like_result, read_result

_NPY_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
    (3, 0): np.lib.format.read_array_header_2_0,  # only the names of a record's fields differ
}
_LONGEST_NAME = 200
_HOW_TO_SAVE = "Write it with numpy.save, or name the .h5 file of an ensemble"


def open_start(given: Given) -> Start:
    """The `Opener` for a config that a user has written, and for overrides."""
    try:
        if not isinstance(given.entry.content, Held):
            return _from_path(given.text, given.entry.folder)
        value = given.entry.content.value
        if isinstance(value, Result):
            return _from_result(value, _printable(value.path.name))
        return _from_array(value)
    except InputError as error:
        given.refuse(str(error).rstrip("."))


def _from_path(text: str, folder: Path) -> Start:
    typed, digest = split_reference(text)
    path, name = folder / os.path.expanduser(typed), _printable(typed)
    if not os.path.isfile(path):  # nor is a pipe or a device read, which might never end
        advice = "A path in a config is taken from the config's folder, and any other from here"
        if digest:
            advice = "Give the result that holds this start as the config, or name the start again"
        raise InputError(f"there is no file {_printable(str(path))}. {advice}")
    if looks_like_result(path):
        start = _from_result(read_result(path), name)
    else:
        start = Start.of(_read_npy(path, name), name)
    if digest not in (None, start.digest):
        raise InputError(
            f"{name} has changed since this config was written. To use it as it is now, remove "
            "the hash after its name"
        )
    return start


def _read_npy(path: Path, name: str) -> Floats:
    try:
        with path.open("rb") as file:
            shape, is_fortran, dtype = _npy_header(file, name)
            _check_type_and_size(name, shape, dtype)
            count = math.prod(shape)
            missing = count * dtype.itemsize - (path.stat().st_size - file.tell())
            if missing > 0:
                raise InputError(f"{name} is truncated: it lacks {missing:,} bytes. Save it again")
            values = np.fromfile(file, dtype, count)
    except OSError as error:
        raise InputError(f"cannot read {name} ({error.strerror}). Check who may read it") from None
    return _finite(name, values.reshape(shape, order="F" if is_fortran else "C"), copy=False)


def _npy_header(file: BinaryIO, name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        version = np.lib.format.read_magic(file)
    except ValueError:
        raise InputError(
            f"{name} is not a .npy file. Text, pickles and .npz archives are not read. "
            f"{_HOW_TO_SAVE}"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, is_fortran, dtype = _NPY_HEADERS[version](file)
    except Exception:  # a damaged header can raise almost anything
        raise InputError(f"{name} has a damaged header. Save it again") from None
    return shape, is_fortran, dtype


def _from_array(given: Any) -> Start:
    name = "the array"
    try:
        values = np.asarray(given)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"it is not a regular array of numbers. {_HOW_TO_SAVE}") from None
    _check_type_and_size(name, values.shape, values.dtype)
    if np.ma.is_masked(given):
        raise InputError("the array has masked values. Fill them in")
    return Start.of(_finite(name, values, copy=True), "")


def _check_type_and_size(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{name} holds Python objects, and nothing is ever unpickled. Give an array of numbers"
        )
    if dtype.kind == "c":
        raise InputError(f"{name} is complex, and u is real. Give its real part")
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of the type {dtype}. Give real numbers")
    if not 1 <= len(shape) <= len(COORDINATES) + 1 or min(shape) < 1:
        raise InputError(
            f"{name} has the shape {shape}. Give u at a grid's own points, with an axis for each "
            "coordinate, and perhaps a first one for the samples"
        )
    if math.prod(shape) > MOST_VALUES:
        raise InputError(
            f"{name} has the shape {shape}, which is {math.prod(shape):,} values, and the limit "
            f"is {MOST_VALUES:,}. Use fewer samples or a coarser grid"
        )


def _finite(name: str, values: Any, copy: bool) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        floats: Floats = values.astype(np.float64, order="C", copy=copy)
    is_finite = np.isfinite(floats)
    if not is_finite.all():
        index = tuple(map(int, np.unravel_index(is_finite.argmin(), floats.shape)))
        raise InputError(
            f"{name} is not finite: it holds {floats[index]} at {list(index)}. Give finite values"
        )
    return floats


def _from_result(result: Result, name: str) -> Start:
    """Each sample's last stored state, with its time and the noise that it has used."""
    if result.kind != "ensemble" or "u" not in result:
        raise InputError(
            f"{name} is a result of the kind {result.kind}, which holds no states. Name an "
            "ensemble, which `chfdm simulate` writes"
        )
    config, problem = result.config, result.config.problem
    grid = Grid(problem.domain.axes(config.n), config.m, config.T)
    _refuse_without_all_nodes(result, grid, name)
    times = result["time"]
    when, first_step = grid.in_time(times), problem.first_step(grid)
    # Between two steps, a saved u is only an interpolant.
    (states,) = np.nonzero((when.weight == 0) & (when.lower > first_step))
    if not len(states):
        raise InputError(
            f"{name} holds u at the end of none of its steps. Simulate it again with T among "
            "save.times, and go on from that"
        )
    last = int(states[-1])
    step, time = int(when.lower[last]), float(times[last])
    _check_type_and_size(name, (result.samples, *grid.node_shape), np.dtype(np.float64))
    values = result._part("u", (slice(result.samples), last))
    if values.shape != (result.samples, *grid.node_shape):
        raise InputError(f"{name} is damaged: its u does not fit its config. Simulate it again")
    if step < grid.m:
        warn(
            f"{name} did not save u at its T = {grid.T:g}, so the run goes on from t = {time:g}, "
            "the last step that it did save."
        )
    used_steps = problem.noise_step(grid, step)
    return Start.of(_finite(name, values, copy=False), name, time, used_steps, problem.domain)


def _refuse_without_all_nodes(result: Result, grid: Grid, name: str) -> None:
    for coordinate, axis in zip(COORDINATES, grid.axes, strict=False):
        saved = result[coordinate]
        if len(saved) != axis.node_count or np.abs(saved - axis.nodes).max() > 1e-9 * axis.h:
            raise InputError(
                f"{name} holds u only at the points of save.{coordinate}, which are not a whole "
                f"state. Simulate it again with --set save.{coordinate}=null, and go on from that"
            )


def _printable(text: str) -> str:
    """A name is stored in YAML and shown in labels."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[-_LONGEST_NAME:])
