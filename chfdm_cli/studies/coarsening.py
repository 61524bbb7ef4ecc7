"""Coarsening: how the domains of the two phases grow with time.

The *structure factor* S(k) is the mean square of u's amplitudes over a shell of modes, those whose
wavenumber is nearest k. The *domain size* is 2π over the mean wavenumber, 2π ΣS / ΣkS, and the
growth law is the power of t that fits it. All three are taken from a *history*, at times that are
evenly spread over log t. The first two are also taken at the saved times.

The shells follow the modes along one axis, that with the most wavenumbers. So none is empty, and a
thin strip resolves a pattern along its length as well as a square of that length does.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.expressions.parser import Call, Names, parse_expression
from chfdm_cli.problem.axis import Axis
from chfdm_cli.problem.grid import Grid, outer_sum
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows, Variable, coordinate
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.tracker import Store
from chfdm_cli.solvers.transforms.compiled import Transforms
from chfdm_cli.statistics.moments import slices
from chfdm_cli.studies.saved_points import step_times

ENERGY = parse_expression("energy", None, Names(calls={"energy": Call(None)}))
_SAVED_FACTOR = "sample_structure_factor"
_HISTORY_FACTOR = "sample_history_structure_factor"
_HISTORY_ENERGY = "sample_history_energy"
AXES = {
    _SAVED_FACTOR: ("sample", "time", "wavenumber"),
    _HISTORY_FACTOR: ("sample", "history_time", "wavenumber"),
    _HISTORY_ENERGY: ("sample", "history_time"),
}

_TIMES_PER_DOUBLING, _DOUBLINGS = 4, 10  # so the history covers three decades of t
_STEPS_APART = 16  # a measurement costs a few steps, so closer ones would slow a short run
_ROUND_OFF = 1e-13
# The fit's rules of thumb.
_FITTED_SPAN = 10  # the last decade of t
_FEWEST_FITTED = 4
_NOTABLE_FALL = 1.05  # of the size, at the start of the fitted range
_LEAST_GROWTH = 1.1  # over the fitted range; less is no coarsening


def history_steps(m: int) -> Integers:
    """0, and steps up to m that are evenly spread over the logarithm of t."""
    least_gap = min(_STEPS_APART, math.ceil(m / _STEPS_APART))
    steps, step = [], m
    while step > m // 2**_DOUBLINGS:
        steps.append(step)
        step = min(round(step / 2 ** (1 / _TIMES_PER_DOUBLING)), step - least_gap)
    return np.array([0, *reversed(steps)])


def _history_times(grid: Grid) -> Floats:
    return step_times(grid.T, grid.m, history_steps(grid.m)[:-1])


def _main_axis(grid: Grid) -> Axis:
    """The one with the most wavenumbers, and among equals, with the closest ones."""

    def rank(axis: Axis) -> tuple[float, float]:
        return float(np.max(axis.boundary.mode_numbers(axis.n))), -axis.side.wavenumber_unit

    return max(grid.axes, key=rank)


def _shell_width(grid: Grid) -> float:
    return _main_axis(grid).side.wavenumber_unit


def _in_shell_widths(grid: Grid) -> list[Floats]:
    """The wavenumbers along each axis. On a square they are whole numbers."""
    width = _shell_width(grid)
    return [
        np.multiply(axis.boundary.mode_numbers(axis.n), axis.side.wavenumber_unit / width)
        for axis in grid.axes
    ]


def _nearest_shells(along: list[Floats]) -> Floats:
    """The number of each mode's shell, from the wavenumbers along each axis."""
    radii = outer_sum(k**2 for k in along)
    return np.rint(np.sqrt(radii, out=radii), out=radii)


def _shells(grid: Grid) -> Floats:
    """The numbers of those that hold a mode of the main axis with the longest of the others.

    The constant's shell is left out. They are consecutive, since these modes are at most 1 apart.
    """
    main, along = grid.axes.index(_main_axis(grid)), _in_shell_widths(grid)
    line = [k if index == main else k.min(keepdims=True) for index, k in enumerate(along)]
    shells = np.unique(_nearest_shells(line))
    return shells[shells > 0]


def wavenumbers(grid: Grid) -> Floats:
    """The shells' centres."""
    return _shell_width(grid) * _shells(grid)


class StructureFactor:
    """A tracker's measure: from u to S, with the shells along a last axis.

    The modes are orthonormal in L², and the transform in ℓ², so a square gains the cell's volume.
    Between walls the constant is no mode, and spreads into the longest ones. With a `wall_value`,
    u = 0 has no special meaning, so S is then taken `about_mean`: of u less its mean.
    """

    def __init__(self, grid: Grid, about_mean: bool = False) -> None:
        self._grid, self._about_mean, self._transforms = grid, about_mean, Transforms(grid)
        # A mode's bin is its shell's place, counted from 1. One bin at each end takes the rest.
        shells, bins = _shells(grid), _nearest_shells(_in_shell_widths(grid)).ravel()
        bins -= shells[0]
        bins = bins.clip(-1, len(shells), out=bins) + 1
        self._bins = bins.astype(np.min_scalar_type(len(shells) + 1))
        self._kept = slice(1, len(shells) + 1)
        self._weights = grid.cell_volume / np.bincount(self._bins)[self._kept]

    def __call__(self, u: Floats, t: Floats) -> Floats:
        frames = np.array(self._grid.unknowns(u), order="C")  # a copy, which the transform uses up
        values = frames.reshape(-1, len(self._bins))  # (frame, unknown)
        factors = np.zeros((len(values), len(self._weights)))
        with np.errstate(over="ignore", under="ignore"):
            patterned = np.flatnonzero(~self._is_uniform(values))  # the rest hold only round-off
            if self._about_mean:
                values -= values.mean(axis=1, keepdims=True)
            powers = self._transforms.to_modes(frames, overwrite=True).reshape(values.shape)
            powers *= powers
        for frame in patterned:
            factors[frame] = self._weights * np.bincount(self._bins, powers[frame])[self._kept]
        return factors.reshape(*u.shape[: -self._grid.dimension], len(self._weights))

    def _is_uniform(self, values: Floats) -> NDArray[np.bool_]:
        """For each frame. Between walls that hold u at 0, even equal unknowns are a pattern."""
        if self._grid.domain.has_walls and not self._about_mean:
            return np.zeros(len(values), bool)
        return np.asarray(np.ptp(values, axis=1) <= _ROUND_OFF * np.abs(values[:, 0]))


def stores(problem: Problem, grid: Grid, saved_times: Floats) -> dict[str, Store]:
    """The trackers for the arrays of AXES."""
    factor = StructureFactor(grid, about_mean=problem.wall_value is not None)
    history = _history_times(grid)
    energy = Observer(problem, grid, [ENERGY])
    return {
        _SAVED_FACTOR: Store(grid, saved_times, factor),
        _HISTORY_FACTOR: Store(grid, history, factor),
        _HISTORY_ENERGY: Store(grid, history, lambda u, t: energy(u, t)[..., 0]),
    }


def values_per_time(grid: Grid) -> dict[str, int]:
    """How many each of `stores` keeps of one sample."""
    shells = len(wavenumbers(grid))
    return {_SAVED_FACTOR: shells, _HISTORY_FACTOR: shells, _HISTORY_ENERGY: 1}


def reduce_coarsening(
    grid: Grid, stored: Mapping[str, Rows], count: int
) -> tuple[dict[str, Any], dict[str, Variable]]:
    """The summary's entries, and the means over the samples with their domain sizes."""
    # A run that goes on from an earlier one has only the later times.
    k, history = wavenumbers(grid), _history_times(grid)[-stored[_HISTORY_ENERGY].shape[1] :]
    variables = coordinate("wavenumber", k) | coordinate("history_time", history)
    with np.errstate(all="ignore"):  # a uniform u has no domain size
        for name, axes in AXES.items():
            mean = sum(rows.sum(axis=0) for rows in slices(stored[name], count)) / count
            variables[name.removeprefix("sample_")] = Variable(axes[1:], np.asarray(mean))
        for prefix in ("", "history_"):
            factor = variables[f"{prefix}structure_factor"]
            size = 2 * math.pi * factor.values.sum(axis=1) / (factor.values * k).sum(axis=1)
            variables[f"{prefix}domain_size"] = Variable(factor.axes[:1], size)
    law = growth_law(history, variables["history_domain_size"].values)
    if law is not None:
        # Stripes whose edges only soften lose their harmonics, and so seem to grow. If domains
        # truly merge, the median wavenumber of the power kS falls too.
        factors = variables["history_structure_factor"].values
        at_start = factors[np.searchsorted(history, law["from"])]
        if _median_shell(k * factors[-1]) >= _median_shell(k * at_start):
            law = None
    last_size = float(variables["domain_size"].values[-1])
    summary = {"domain_size": last_size if math.isfinite(last_size) else None, "coarsening": law}
    return summary, variables


def _median_shell(powers: Floats) -> int:
    return int(np.searchsorted(np.cumsum(powers), powers.sum() / 2))


def growth_law(times: Floats, sizes: Floats) -> dict[str, float] | None:
    """The least-squares power law over the last decade of t, less any fall that it starts with.

    There is none unless the size grows. It has no interval: the exponent depends far more on the
    range than on the samples.
    """
    in_range = (times >= times[-1] / _FITTED_SPAN) & np.isfinite(sizes)
    times, sizes = times[in_range], sizes[in_range]
    if len(times) < _FEWEST_FITTED:
        return None
    least = int(sizes.argmin())
    if sizes[0] > _NOTABLE_FALL * sizes[least] and len(sizes) - least >= _FEWEST_FITTED:
        times, sizes = times[least:], sizes[least:]  # until then the phases were still separating
    if sizes[-1] < _LEAST_GROWTH * sizes[0]:
        return None
    exponent = np.polyfit(np.log(times), np.log(sizes), 1)[0]
    return {"exponent": float(exponent), "from": float(times[0]), "to": float(times[-1])}
