"""Reads u(t, x) out of a stored ensemble, interpolating only as the paper does."""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Bracket
from chfdm_cli.results.result import Result, reading, reporting_damage
from chfdm_cli.studies.base import config_grid, scheme_identity
from chfdm_cli.studies.density.smoothed import StoredDensity
from chfdm_cli.studies.density.target import density_time, refuse_without_density

_SLICE_SAMPLES = 2**14


def stored_density(config: Config, ensemble: Result) -> StoredDensity:
    _refuse_other_samples(config, ensemble)
    refuse_without_density(config)
    grid, t, x, count = (
        config_grid(config),
        density_time(config),
        config.density.x,
        config.density.samples,
    )
    when = _locate(ensemble, "time", t, grid.in_time(t), grid.tau)
    where = _locate(ensemble, "x", x, grid.in_space(x), grid.h)
    values = np.empty(count)
    with reading(ensemble.path) as file, reporting_damage(ensemble.path):
        for start in range(0, count, _SLICE_SAMPLES):
            rows = slice(start, min(start + _SLICE_SAMPLES, count))
            corners = file["u"][rows, when.lower : when.upper + 1, where.lower : where.upper + 1]
            at_x = where.blend(corners[:, :, 0], corners[:, :, -1])
            values[rows] = when.blend(at_x[:, 0], at_x[:, -1])
    return StoredDensity(config, values)


def _refuse_other_samples(config: Config, ensemble: Result) -> None:
    if changed := [
        key
        for key, value in scheme_identity(config).items()
        if value != scheme_identity(ensemble.config)[key]
    ]:
        raise InputError(
            f"{ensemble.path}: its samples were solved with another {changed[0]}, which cannot be "
            "changed now. Leave the setting out, or add --method conditional to solve afresh."
        )
    if config.density.samples > ensemble.samples:
        raise InputError(
            f"{ensemble.path} holds {ensemble.samples:,} samples, not {config.density.samples:,}. "
            "Ask for fewer, or extend it with `chfdm simulate FILE --samples "
            f"{config.density.samples}`."
        )


def _locate(
    ensemble: Result, axis: str, wanted: float, on_grid: Bracket, spacing: float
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
    if len(around := indices(float(on_grid.lower * spacing), float(on_grid.upper * spacing))) == 2:
        return Bracket(np.array(around[0]), np.array(around[1]), on_grid.weight)
    option, setting = ("t", "save.times") if axis == "time" else ("x", "save.x")
    raise InputError(
        f"{ensemble.path} does not hold {option} = {wanted:g}. It has {option} = {_listed(saved)}. "
        f"Choose one with --{option}, simulate again with {setting}, or add --method conditional."
    )


def _listed(values: Floats) -> str:
    words = [f"{value:.15g}" for value in values]
    return ", ".join(words if len(words) <= 12 else [*words[:6], "...", words[-1]])
