"""Reductions over each sample of an array (sample, unknowns…), shaped to broadcast against it."""

import numpy as np

from chfdm_cli.arrays import Floats


def total(values: Floats) -> Floats:
    # In another memory order NumPy would add in another order, and round differently.
    return np.asarray(np.ascontiguousarray(values).sum(axis=_space(values), keepdims=True))


def largest(values: Floats) -> Floats:
    return np.asarray(values.max(axis=_space(values), keepdims=True))


def _space(values: Floats) -> tuple[int, ...]:
    return tuple(range(1, values.ndim))
