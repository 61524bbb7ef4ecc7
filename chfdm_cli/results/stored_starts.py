"""Keeps a config's starts inside its result, which then needs no other file.

Each is a flat dataset that is named after its hash. Its attribute `start` holds the rest, as JSON.
"""

import json
import math
from dataclasses import replace
from weakref import WeakValueDictionary

import h5py

from chfdm_cli.config.given import Given
from chfdm_cli.config.start import open_nothing, split_reference
from chfdm_cli.problem.axis import Side
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.grid import Domain
from chfdm_cli.problem.start import MOST_VALUES, Start
from chfdm_cli.results.layout import START_PREFIX

# By hash. A run opens its result several times, and a large start should be in memory only once.
_in_memory: WeakValueDictionary[str, Start] = WeakValueDictionary()


def write_start(file: h5py.File, start: Start) -> h5py.Dataset:
    dataset = file.create_dataset(
        _dataset_name(start.digest), data=start.values.ravel(), fletcher32=True
    )
    sides = start.domain.sides if start.domain else ()
    description = {
        "shape": start.values.shape,
        "time": start.time,
        "used_steps": start.used_steps,
        "sides": [(side.length, side.boundary.name) for side in sides],
    }
    dataset.attrs["start"] = json.dumps(description)
    _in_memory[start.digest] = start
    return dataset


def start_names(file: h5py.File) -> set[str]:
    """Of the datasets that hold starts. Their values lie in this file, and not behind a link."""
    return {
        name
        for name in file
        if name.startswith(START_PREFIX)
        and isinstance(file.get(name, getlink=True), h5py.HardLink)
        and isinstance(file[name], h5py.Dataset)
        and file[name].fletcher32
    }


def open_stored_start(file: h5py.File, given: Given) -> Start:
    """The `Opener` for the config that is stored in `file`. It reads nothing else."""
    name, digest = split_reference(given.text)
    if digest is None or _dataset_name(digest) not in start_names(file):
        open_nothing(given)
    start = _in_memory.get(digest) or _read(file[_dataset_name(digest)], name)
    if start.digest != digest:
        raise ValueError("its start does not match its hash")
    if start.name != name:
        return replace(start, name=name)
    _in_memory[digest] = start
    return start


def _read(dataset: h5py.Dataset, name: str) -> Start:
    described = json.loads(dataset.attrs["start"])
    if not dataset.size == math.prod(described["shape"]) <= MOST_VALUES:
        raise ValueError("its start has the wrong size")
    sides = tuple(Side(length, BOUNDARIES[boundary]) for length, boundary in described["sides"])
    values = dataset[()].reshape(described["shape"])
    domain = Domain(sides) if sides else None
    return Start.of(values, name, described["time"], described["used_steps"], domain)


def _dataset_name(digest: str) -> str:
    return START_PREFIX + digest[:16]
