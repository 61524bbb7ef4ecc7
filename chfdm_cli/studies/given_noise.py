"""Paths from a caller's own increments, and the increments that a run uses."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli import limits
from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.paths import increment_cells, sheet_increments, solve_paths
from chfdm_cli.studies.continuation import refuse_beyond_start


def paths_from(config: Config, increments: ArrayLike, initial: ArrayLike | None) -> Floats:
    sheet = Sheet(config.problem, config.seed, config.grid)
    shape = (config.grid.m - sheet.first_step, *increment_cells(sheet).shape)
    noise = _checked("the increments", increments, None, shape)
    if initial is None:
        refuse_beyond_start(config, len(noise))
        return solve_paths(sheet, noise, None)
    start = _checked("the initial values", initial, len(noise), config.grid.shape)
    return solve_paths(sheet, noise, start)


def increments_of(config: Config, samples: Iterable[int]) -> Floats:
    numbers = list(samples) if isinstance(samples, Iterable) else None
    if numbers is None or not all(map(_is_sample_number, numbers)):
        raise InputError(
            f"the samples must be a list of whole numbers from 0 to {limits.SAMPLES - 1:,}, "
            f"not {str(samples)[:60]}. For the first eight, give range(8)."
        )
    sheet = Sheet(config.problem, config.seed, config.grid)
    return sheet_increments(sheet, np.array(numbers, dtype=np.int64))


def _is_sample_number(number: object) -> bool:
    return isinstance(number, Integral) and 0 <= int(number) < limits.SAMPLES


def _checked(name: str, given: ArrayLike, count: int | None, shape: tuple[int, ...]) -> Floats:
    """As an array of `count` samples of this shape, or of any number of them."""
    lengths = ("samples" if count is None else count, *shape)
    expected = f"Give real numbers of shape ({', '.join(map(str, lengths))})."
    try:
        values = np.asarray(given).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} are not an array of real numbers. {expected}") from None
    if values.shape[1:] != shape or count not in (None, len(values)):
        raise InputError(f"{name} have shape {values.shape}. {expected}")
    if not np.isfinite(values).all():
        raise InputError(f"{name} hold NaN or infinity. {expected}")
    return values
