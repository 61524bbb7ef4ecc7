"""Carries what a user added to a result into the file that replaces it."""

import json
from contextlib import suppress
from typing import Any

import h5py

from chfdm_cli.errors import warn
from chfdm_cli.results.layout import ARRAYS, BATCHED, INDEX

# HDF5's and netCDF's records of axes hold addresses and numbers that are void in another file.
_AXIS_RECORDS = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
_NETCDF_RECORDS = {"_NCProperties", "_Netcdf4Coordinates", "_Netcdf4Dimid"}


def own_arrays(file: h5py.File) -> set[str]:
    """The arrays that chfdm wrote. Unlike most others, they have a checksum."""
    datasets = {
        name: item
        for name in file
        if isinstance(file.get(name, getlink=True), h5py.HardLink)
        and isinstance(item := file[name], h5py.Dataset)
        and (item.fletcher32 or INDEX in item.attrs or item.size == 0)
    }
    if ARRAYS in file.attrs:
        return datasets.keys() & set(json.loads(file.attrs[ARRAYS]))
    # Files of the first release have no list. Their axes know our arrays, and not copies of them.
    axes = {name for name, item in datasets.items() if item.attrs.get("NAME") == name.encode()}
    listed = set()
    for axis in axes:
        for reference, _ in datasets[axis].attrs.get("REFERENCE_LIST", ()):
            with suppress(KeyError, ValueError):  # the user may have deleted that array
                listed.add(file[reference].id)
    return axes | {
        name
        for name, item in datasets.items()
        if item.id in listed and "DIMENSION_LABELS" in item.attrs
    }


def keep_additions(old: h5py.File, new: h5py.File) -> None:
    """`new` is otherwise complete. Only arrays that chfdm no longer writes are left behind."""
    _copy_attributes(old, new)
    copies: list[tuple[h5py.Dataset, h5py.Dataset]] = []
    own = own_arrays(old)
    for name in old:
        if name in own:
            if name in new:
                _copy_attributes(old[name], new[name])
        elif name not in new:
            _copy(old, name, new, name, copies)
        elif BATCHED not in new[name].attrs:
            free = name
            while free in new or free in old:
                free = f"your_{free}"
            warn(f"chfdm writes an array {name!r} too, so yours is now named {free!r}.")
            _copy(old, name, new, free, copies)
    for original, copy in copies:
        _attach_axes(original, copy)


def _copy(old: Any, name: str, new: Any, new_name: str, copies: list[tuple[Any, Any]]) -> None:
    link = old.get(name, getlink=True)
    if not isinstance(link, h5py.HardLink):
        new[new_name] = link
        return
    if isinstance(item := old[name], h5py.Group):
        group = new.create_group(new_name)
        for inner in item:
            _copy(item, inner, group, inner, copies)
    else:
        old.copy(item, new, new_name, without_attrs=True)
    _copy_attributes(item, new[new_name])
    if isinstance(item, h5py.Dataset):
        copies.append((item, new[new_name]))
        if item.is_scale:
            new[new_name].make_scale(item.attrs.get("NAME", b"").decode())


def _copy_attributes(old: Any, new: Any) -> None:
    records = _NETCDF_RECORDS | (_AXIS_RECORDS if isinstance(old, h5py.Dataset) else set())
    for key in sorted(set(old.attrs) - set(new.attrs) - records):
        try:
            new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            warn(f"the attribute {key!r} of {old.name} cannot be copied ({error}), and is lost.")


def _attach_axes(original: h5py.Dataset, copy: h5py.Dataset) -> None:
    """An axis that has grown since, as `sample` does, no longer fits the copy."""
    if original.is_scale or "DIMENSION_LIST" not in original.attrs:
        return
    scales = [copy.file.get(axis[0].name) if len(axis) else None for axis in original.dims]
    # netCDF readers want all of an array's axes named, or none.
    if [getattr(scale, "shape", None) for scale in scales] == [(size,) for size in copy.shape]:
        for axis, scale in zip(copy.dims, scales, strict=True):
            axis.attach_scale(scale)
