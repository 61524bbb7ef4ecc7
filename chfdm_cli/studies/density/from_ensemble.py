"""Reads u(t, x) out of a stored ensemble, interpolating only as the paper does."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.problem.bracket import Bracket
from chfdm_cli.results.result import Result, reading, reporting_damage
from chfdm_cli.studies.base import barrier_identity, noise_identity, scheme_identity
from chfdm_cli.studies.density.smoothed import StoredDensity
from chfdm_cli.studies.density.target import density_time, refuse_without_density

_SLICE_SAMPLES = 2**14
_FIRST_CORRECTED_REVISION = 3  # earlier files predate `noise_identity` and `barrier_identity`


def stored_density(config: Config, ensemble: Result) -> StoredDensity:
    _refuse_other_samples(config, ensemble)
    refuse_without_density(config)
    grid, t, count = config.grid, density_time(config), config.density.samples
    when = grid.in_time(t)
    brackets = [
        _locate(ensemble, "time", t, when, grid.tau * np.array([when.lower, when.upper]), grid.tau)
    ]
    for name, at in config.density.coordinates.items():
        where = grid.in_space(at)
        brackets.append(
            _locate(ensemble, name, at, where, grid.nodes[[where.lower, where.upper]], grid.h)
        )
    values = np.zeros(count)
    corners = product(*([(b.lower, 1 - b.weight), (b.upper, b.weight)] for b in brackets))
    with reading(ensemble.path) as file, reporting_damage(ensemble.path):
        for indices, weights in (zip(*corner, strict=True) for corner in corners):
            for start in range(0, count if math.prod(weights) else 0, _SLICE_SAMPLES):
                rows = slice(start, min(start + _SLICE_SAMPLES, count))
                values[rows] += math.prod(weights) * file["u"][(rows, *map(int, indices))]
    return StoredDensity(config, values)


def _refuse_other_samples(config: Config, ensemble: Result) -> None:
    ours, theirs = (
        scheme_identity(one)
        for one in (config, replace(ensemble.config, _own_schemes=config._own_schemes))
    )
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


def _locate(
    ensemble: Result, axis: str, wanted: float, on_grid: Bracket, lines: Floats, spacing: float
) -> Bracket:
    """The point itself if it was saved, or else the two grid lines around it."""
    saved = ensemble[axis]

    def indices(*values: float) -> list[int]:
        return [
            int(index)
            for value in values
            for index in np.flatnonzero(np.abs(saved - value) <= 1e-9 * spacing)[:1]
        ]

    if exact := indices(wanted):
        return Bracket(np.array(exact[0]), np.array(exact[0]), np.array(0.0))
    if len(around := indices(*lines)) == 2:
        return Bracket(np.array(around[0]), np.array(around[1]), on_grid.weight)
    option, setting = ("t", "save.times") if axis == "time" else (axis, f"save.{axis}")
    raise InputError(
        f"{ensemble.path} does not hold {option} = {wanted:g}. It has {option} = {_listed(saved)}. "
        f"Choose one with --{option}, simulate again with {setting}, or add --method conditional."
    )


def _listed(values: Floats) -> str:
    words = [f"{value:.15g}" for value in values]
    return ", ".join(words if len(words) <= 12 else [*words[:6], "...", words[-1]])
