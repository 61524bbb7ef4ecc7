"""The structure factor on a plane, the domain size that it gives, and how that grows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.expressions.parser import Call, Names, parse_expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows, Variable, coordinate
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.recorder import Probe
from chfdm_cli.solvers.transforms.compiled import Transforms
from chfdm_cli.statistics.moments import slices
from chfdm_cli.studies.watches import Watch

ENERGY = parse_expression("energy", None, Names(calls={"energy": Call(None)}))
AXES = {
    "sample_structure_factor": ("sample", "time", "wavenumber"),
    "sample_history_structure_factor": ("sample", "history_time", "wavenumber"),
    "sample_history_energy": ("sample", "history_time"),
}
_LOOKS_AN_OCTAVE, _OCTAVES = 4, 10
_STEPS_APART = 16  # a look costs a few steps, so closer ones would slow a short run
_FITTED_SPAN, _FEWEST_FITTED, _FALL = 10, 4, 1.05
_LEAST_GROWTH = 1.1  # over the fitted range; less is no coarsening
_ROUND_OFF = 1e-13


def history_steps(m: int) -> Integers:
    """0, and steps that are evenly spread over the logarithm of t."""
    steps, apart = [m], min(_STEPS_APART, math.ceil(m / _STEPS_APART))
    while (step := min(round(steps[-1] / 2 ** (1 / _LOOKS_AN_OCTAVE)), steps[-1] - apart)) > (
        m >> _OCTAVES
    ):
        steps.append(step)
    return np.array([0, *reversed(steps)])


def wavenumbers(grid: Grid) -> Floats:
    """Of the shells: those of the modes along an axis, so that every shell is whole."""
    return np.unique(grid.wavenumbers[grid.wavenumbers > 0])


class StructureFactor:
    """Each shell's mean square of u's amplitudes in the modes, which are orthonormal in L²."""

    def __init__(self, grid: Grid) -> None:
        numbers, self._grid = grid.boundary.mode_numbers(grid.n), grid
        self._shells = (
            np.rint(np.sqrt(grid.summed(numbers.astype(float) ** 2))).astype(np.intp).ravel()
        )
        self._transforms = Transforms(grid)
        self._whole = slice(1, numbers.max() + 1)
        self._weights = grid.cell_volume / np.bincount(self._shells)[self._whole]

    def __call__(self, u: Floats) -> Floats:
        """From values at the nodes, to the shells along a last axis."""
        found = np.zeros((*u.shape[:-2], len(self._weights)))
        for index in np.ndindex(u.shape[:-2]):
            frame = self._grid.unknowns(u[index])
            # Walls hold u at 0. Without them, a uniform u has only its round-off in the shells.
            if self._grid.boundary.walls or np.ptp(frame) > _ROUND_OFF * abs(frame[0, 0]):
                with np.errstate(over="ignore", under="ignore"):
                    power = self._transforms.to_modes(frame).ravel() ** 2
                found[index] = self._weights * np.bincount(self._shells, power)[self._whole]
        return found


def watches(problem: Problem, grid: Grid, times: Floats, history_times: Floats) -> list[Watch]:
    factor, shells = StructureFactor(grid), len(wavenumbers(grid))
    energy = Observer(problem, grid, [ENERGY])
    saved, history, energies = AXES
    return [
        Watch(Probe(grid, times, look=factor), shells, lambda seen: {saved: seen}),
        Watch(Probe(grid, history_times, look=factor), shells, lambda seen: {history: seen}),
        Watch(Probe(grid, history_times, look=energy), 1, lambda seen: {energies: seen[..., 0]}),
    ]


def reduce_coarsening(
    grid: Grid, history_times: Floats, stored: Mapping[str, Rows], count: int
) -> tuple[dict[str, Any], dict[str, Variable]]:
    k = wavenumbers(grid)
    variables = coordinate("wavenumber", k) | coordinate("history_time", history_times)
    with np.errstate(all="ignore"):  # a uniform u has no domain size
        for name, (_, *axes) in AXES.items():
            mean = sum(rows.sum(axis=0) for rows in slices(stored[name], count)) / count
            variables[name.removeprefix("sample_")] = Variable(tuple(axes), np.asarray(mean))
        for prefix in ("", "history_"):
            factor = variables[f"{prefix}structure_factor"]
            size = 2 * math.pi * factor.values.sum(axis=1) / (factor.values * k).sum(axis=1)
            variables[f"{prefix}domain_size"] = Variable(factor.axes[:1], size)
    last = float(variables["domain_size"].values[-1])
    law = growth_law(history_times, variables["history_domain_size"].values)
    if law is not None:
        factors = variables["history_structure_factor"].values
        first = factors[np.searchsorted(history_times, law["from"])]
        # Stripes whose edges only soften lose their harmonics, and so seem to grow.
        if _median_shell(k * factors[-1]) >= _median_shell(k * first):
            law = None
    return {"domain_size": last if math.isfinite(last) else None, "coarsening": law}, variables


def _median_shell(powers: Floats) -> int:
    return int(np.searchsorted(np.cumsum(powers), powers.sum() / 2))


def growth_law(times: Floats, sizes: Floats) -> dict[str, float] | None:
    """The least-squares power law over the last decade of t, less any fall that it starts with.

    There is none unless the size grows. It has no interval: the exponent depends far more on the
    range than on the samples.
    """
    fitted = (times >= times[-1] / _FITTED_SPAN) & np.isfinite(sizes)
    if fitted.sum() < _FEWEST_FITTED:
        return None
    least = np.flatnonzero(fitted)[sizes[fitted].argmin()]
    if sizes[fitted][0] > _FALL * sizes[least] and fitted[least:].sum() >= _FEWEST_FITTED:
        fitted[:least] = False  # the phases were still separating
    if sizes[fitted][-1] < _LEAST_GROWTH * sizes[fitted][0]:
        return None
    exponent = np.polyfit(np.log(times[fitted]), np.log(sizes[fitted]), 1)[0]
    start, end = times[fitted][[0, -1]].tolist()
    return {"exponent": float(exponent), "from": start, "to": end}
