"""Reads a kernel's numba signature from its annotations, so that each argument is declared once.

An argument may be a number, one of the arrays below, or a tuple or named tuple of these. numba
converts nothing inside a named tuple: a field that is declared `float` must not be given an `int`.
"""

import inspect
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats, Integers

# Each is contiguous and writable, unless its name says otherwise.
Floats1D = Annotated[Floats, types.Array(types.float64, 1, "C")]
Floats2D = Annotated[Floats, types.Array(types.float64, 2, "C")]
Floats3D = Annotated[Floats, types.Array(types.float64, 3, "C")]
Floats4D = Annotated[Floats, types.Array(types.float64, 4, "C")]
StridedFloats4D = Annotated[Floats, types.Array(types.float64, 4, "A")]
Integers1D = Annotated[Integers, types.Array(types.int64, 1, "C")]
Integers2D = Annotated[Integers, types.Array(types.int64, 2, "C")]
Unsigned1D = Annotated[NDArray[np.uint64], types.Array(types.uint64, 1, "C")]

Addresses = tuple[int, int]  # of a `Coefficient`: its machine code, and its numbers

_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean}


def records_of(dtype: np.dtype[Any]) -> Any:
    """The annotation of an array of records."""
    return Annotated[NDArray[np.void], types.Array(from_dtype(dtype), 1, "C")]


def arguments_of(kernel: Any) -> dict[str, Any]:
    """The numba type of each argument that Python passes: all but the first, which is `zero`."""
    _, *parameters = inspect.signature(kernel).parameters.values()
    return {parameter.name: _numba_type(parameter.annotation) for parameter in parameters}


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([_numba_type(item) for item in get_args(annotation)])
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    fields = [_numba_type(field) for field in annotation.__annotations__.values()]
    return types.BaseTuple.from_types(fields, annotation)
