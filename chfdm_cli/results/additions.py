"""Keeps what a user has added to a result: arrays, groups, links and attributes.

Extending a result writes a new file, so they have to be told from chfdm's and copied across. In
HDF5, an axis is a dataset that is marked as a *dimension scale*, and is attached to other datasets.
"""

import json
from contextlib import suppress
from typing import Any

import h5py

from chfdm_cli.errors import warn
from chfdm_cli.results.layout import ARRAYS, BATCHED, INDEX

# HDF5's and netCDF's records of axes hold addresses and numbers that are void in another file.
_AXIS_RECORDS = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
_NETCDF_RECORDS = {"_NCProperties", "_Netcdf4Coordinates", "_Netcdf4Dimid"}


def chfdm_arrays(file: h5py.File) -> set[str]:
    """The names of the arrays that chfdm wrote, and that the user has not replaced."""
    candidates = {name: file[name] for name in file if _may_be_chfdms(file, name)}
    if ARRAYS in file.attrs:
        return candidates.keys() & set(json.loads(file.attrs[ARRAYS]))
    # Files of the first release have no such list. But each axis lists the arrays that it was
    # attached to, and a copy of one is not among them.
    axes = {name for name, array in candidates.items() if array.attrs.get("NAME") == name.encode()}
    attached = set()
    for axis in axes:
        for reference, _ in candidates[axis].attrs.get("REFERENCE_LIST", ()):
            with suppress(KeyError, ValueError):  # the user may have deleted that array
                attached.add(file[reference].id)
    return axes | {
        name
        for name, array in candidates.items()
        if array.id in attached and "DIMENSION_LABELS" in array.attrs
    }


def _may_be_chfdms(file: h5py.File, name: str) -> bool:
    """Unlike most others, chfdm's arrays have a checksum, unless they are indices or empty."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    item = file[name]
    if not isinstance(item, h5py.Dataset):
        return False
    return bool(item.fletcher32 or INDEX in item.attrs or item.size == 0)


def keep_additions(old: h5py.File, new: h5py.File) -> None:
    """`new` is otherwise complete. Only arrays that chfdm no longer writes are left behind."""
    _copy_attributes(old, new)
    ours = chfdm_arrays(old)
    copied: list[tuple[h5py.Dataset, h5py.Dataset]] = []
    for name in old:
        if name in ours:
            if name in new:
                _copy_attributes(old[name], new[name])
        elif name not in new:
            copied += _copy(old, name, new, name)
        elif BATCHED not in new[name].attrs:  # or else its rows have been copied as samples
            new_name = name
            while new_name in new or new_name in old:
                new_name = f"your_{new_name}"
            warn(f"chfdm writes an array {name!r} too, so yours is now named {new_name!r}.")
            copied += _copy(old, name, new, new_name)
    for original, copy in copied:  # only now are all the axes there
        _attach_axes(original, copy)


def _copy(
    old: h5py.Group, name: str, new: h5py.Group, new_name: str
) -> list[tuple[h5py.Dataset, h5py.Dataset]]:
    """Copy a link, a dataset or a whole group. Return each dataset with its copy."""
    link = old.get(name, getlink=True)
    if not isinstance(link, h5py.HardLink):
        new[new_name] = link
        return []
    item = old[name]
    if isinstance(item, h5py.Group):
        group = new.create_group(new_name)
        _copy_attributes(item, group)
        return [pair for inner in item for pair in _copy(item, inner, group, inner)]
    old.copy(item, new, new_name, without_attrs=True)
    copy = new[new_name]
    _copy_attributes(item, copy)
    if not isinstance(item, h5py.Dataset):  # a named type
        return []
    if item.is_scale:
        copy.make_scale(item.attrs.get("NAME", b"").decode())
    return [(item, copy)]


def _copy_attributes(old: Any, new: Any) -> None:
    """Those that `new` lacks."""
    keys = set(old.attrs) - set(new.attrs) - _NETCDF_RECORDS
    if isinstance(old, h5py.Dataset):
        keys -= _AXIS_RECORDS
    for key in sorted(keys):
        try:
            new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            warn(f"the attribute {key!r} of {old.name} cannot be copied ({error}), and is lost.")


def _attach_axes(original: h5py.Dataset, copy: h5py.Dataset) -> None:
    """Give the copy the original's axes, unless one has grown since, as `sample` does."""
    if original.is_scale or "DIMENSION_LIST" not in original.attrs:
        return
    scales = [copy.file.get(axis[0].name) if len(axis) else None for axis in original.dims]
    # netCDF readers want all of an array's axes named, or none.
    if [getattr(scale, "shape", None) for scale in scales] == [(size,) for size in copy.shape]:
        for axis, scale in zip(copy.dims, scales, strict=True):
            axis.attach_scale(scale)
