"""Takes the samples for a kernel estimate or a histogram from a stored ensemble, solving nothing.

u(t, x) must be what a new run would give. So t, and each coordinate, must either have been saved,
or lie between two saved neighbours of the grid, where the solution is defined to be linear.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.problem.bracket import Bracket
from chfdm_cli.results.result import Result, reading, reporting_damage
from chfdm_cli.studies.density.smoothed import StoredDensity
from chfdm_cli.studies.density.target import density_time, refuse_without_density
from chfdm_cli.studies.identity import barrier_identity, noise_identity, scheme_identity

_SLICE_SAMPLES = 2**14  # read at once
_SAME_PLACE = 1e-9  # in cells or steps
_FIRST_CORRECTED_REVISION = 3  # earlier files predate `noise_identity` and `barrier_identity`


def stored_density(config: Config, ensemble: Result) -> StoredDensity:
    _refuse_other_samples(config, ensemble)
    refuse_without_density(config)
    grid, t = config.grid, density_time(config)
    when = grid.in_time(t)
    times = grid.tau * np.array([when.lower, when.upper])
    brackets = [_among_saved(ensemble, "time", t, when, times, grid.tau)]
    for axis, (name, at) in zip(grid.axes, config.density.coordinates.items(), strict=True):
        where = axis.locate(at)
        nodes = axis.nodes[[where.lower, where.upper]]
        brackets.append(_among_saved(ensemble, name, at, where, nodes, axis.h))
    return StoredDensity(config, _interpolated(ensemble, brackets, config.density.samples))


def _interpolated(ensemble: Result, brackets: list[Bracket], count: int) -> Floats:
    """The stored u (sample, time, x…), interpolated linearly along each axis after the first."""
    neighbours = [[(int(b.lower), 1 - b.weight), (int(b.upper), b.weight)] for b in brackets]
    values = np.zeros(count)
    with reading(ensemble.path) as file, reporting_damage(ensemble.path):
        for corner in product(*neighbours):
            indices, weights = zip(*corner, strict=True)
            weight = math.prod(weights)
            if weight == 0:
                continue
            for start in range(0, count, _SLICE_SAMPLES):
                rows = slice(start, min(start + _SLICE_SAMPLES, count))
                values[rows] += weight * file["u"][(rows, *indices)]
    return values


def _refuse_other_samples(config: Config, ensemble: Result) -> None:
    """The ensemble must hold the samples that this config would solve."""
    ours = scheme_identity(config)
    theirs = scheme_identity(replace(ensemble.config, _own_schemes=config._own_schemes))
    if changed := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
        raise InputError(
            f"{ensemble.path}: its samples were solved with another {changed[0]}, which cannot be "
            "changed now. Leave the setting out, or add --method conditional to solve afresh."
        )
    if ensemble._revision < _FIRST_CORRECTED_REVISION and (fault := _earlier_fault(config)):
        raise InputError(
            f"{ensemble.path}: an earlier release {fault}. Run `chfdm simulate` on it for a "
            "corrected ensemble, and use that."
        )
    if config.density.samples > ensemble.samples:
        raise InputError(
            f"{ensemble.path} holds {ensemble.samples:,} samples, not {config.density.samples:,}. "
            "Ask for fewer, or extend it with `chfdm simulate FILE --samples "
            f"{config.density.samples}`."
        )


def _earlier_fault(config: Config) -> str | None:
    if noise_identity(config.problem, [config.grid]):
        return f"gave its fine modes too little {config.noise} noise"
    if barrier_identity(config.problem, [config.grid]):
        return "could leave u stuck at an end of the range of f"
    return None


def _among_saved(
    ensemble: Result,
    axis: str,
    wanted: float,
    on_grid: Bracket,
    neighbours: Floats,
    spacing: float,
) -> Bracket:
    """Where `wanted` lies among the saved values: at one, or between its grid `neighbours`."""
    saved = ensemble[axis]

    def index_of(value: float) -> int | None:
        matches = np.flatnonzero(np.abs(saved - value) <= _SAME_PLACE * spacing)
        return int(matches[0]) if len(matches) else None

    itself = index_of(wanted)
    if itself is not None:
        return Bracket(np.array(itself), np.array(itself), np.array(0.0))
    lower, upper = map(index_of, neighbours)
    if lower is not None and upper is not None:
        return Bracket(np.array(lower), np.array(upper), on_grid.weight)
    option, setting = ("t", "save.times") if axis == "time" else (axis, f"save.{axis}")
    raise InputError(
        f"{ensemble.path} does not hold {option} = {wanted:g}. It has {option} = {_listed(saved)}. "
        f"Choose one with --{option}, simulate again with {setting}, or add --method conditional."
    )


def _listed(values: Floats) -> str:
    words = [f"{value:.15g}" for value in values]
    return ", ".join(words if len(words) <= 12 else [*words[:6], "...", words[-1]])
