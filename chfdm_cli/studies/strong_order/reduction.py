"""From each sample's differences to errors and orders, with their intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import expected_orders
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.means import heaviness
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.statistics.rectified import hull, plausible_maxima
from chfdm_cli.statistics.slopes import fitted_order, local_orders
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.ladders import (
    fits_successive,
    floor_warnings,
    resolutions,
    slow_order_warnings,
)
from chfdm_cli.studies.strong_order.diagnoses import too_coarse

_ROUND_OFF = 1e-11  # relative to the solution's size
_SLOW = 0.92  # of the theory's order: below it, the ladder itself is examined
# Twice a plain mean's limit: a logarithm takes up much skewness, and this is the worst of dozens.
_MOST_HEAVINESS = 2.0


@dataclass(frozen=True)
class _Errors:
    """Replicates (resample, level) of one measure of the error."""

    against_reference: Floats
    against_next: Floats  # the last level's next is the reference
    corrected: Sequence["_Errors"] = ()  # if this is biased, intervals span these instead


def reduce_ladder(
    config: Config, axis: Axis, grids: Sequence[Grid], stored: Mapping[str, Rows]
) -> tuple[dict[str, Any], list[str]]:
    """One axis's summary, and the warnings that its numbers call for."""
    section, sizes = config.strong_order, resolutions(axis, grids[:-1])
    bootstrap, successive = Bootstrap(section.samples), fits_successive(sizes)

    def moment(
        name: str, change: Callable[[Floats], Floats] = np.asarray, zeta: float = section.zeta
    ) -> Floats:
        rows = stored[f"{axis}_{name}"]
        return bootstrap.power_means(lambda: map(change, slices(rows, section.samples)), zeta)

    round_off = _ROUND_OFF * moment("size")[0]

    heavy = _has_heavy_tails(config, axis, stored)
    reliable = not config.problem.is_random or (section.samples >= FEWEST_SAMPLES and not heavy)

    def fitted(errors: _Errors) -> Floats:
        return errors.against_next[:, :-1] if successive else errors.against_reference

    def order(errors: _Errors) -> dict[str, Any]:
        values = fitted(errors)
        if values.shape[1] < 2 or values[0].min() <= round_off:
            return {"order": None, "ci": None, "reliable": False}
        used = sizes[: values.shape[1]]
        each = [fitted_order(used, fitted(own)) for own in errors.corrected or [errors]]
        return {
            "order": float(fitted_order(used, values[0])),
            "ci": hull(*map(bootstrap.interval, each)),
            "reliable": reliable,
        }

    def error(errors: _Errors, level: int, against: str = "against_reference") -> dict[str, Any]:
        value = float(getattr(errors, against)[0, level])
        each = [getattr(own, against)[:, level] for own in errors.corrected or [errors]]
        interval = hull(*map(bootstrap.positive_interval, each), [value, value])
        return {"error": value, "ci": interval, "reliable": reliable}

    at_x = _Errors(moment("difference"), moment("difference", _to_next))
    norms = {
        "l2": _Errors(moment("l2"), moment("next_l2")),
        "max": _Errors(moment("max"), moment("next_max")),
        "worst_x": _largest(moment("profile"), moment("profile", _to_next)),
    }
    headline = order(at_x)
    local = local_orders(sizes[: fitted(at_x).shape[1]], fitted(at_x))

    def local_order(level: int) -> dict[str, Any]:
        """From the level before to this one."""
        if headline["order"] is None or not 0 < level <= local.shape[1]:
            return {"local_order": None, "local_order_ci": None, "local_order_reliable": False}
        return {
            "local_order": float(local[0, level - 1]),
            "local_order_ci": bootstrap.interval(local[:, level - 1]),
            "local_order_reliable": reliable,
        }

    levels = [
        {
            "n": grid.n,
            "m": grid.m,
            **error(at_x, level),
            "next": error(at_x, level, "against_next") if level + 1 < len(sizes) else None,
            **local_order(level),
            **{name: error(errors, level) for name, errors in norms.items()},
        }
        for level, grid in enumerate(grids[:-1])
    ]
    if linear := LinearCase.of(config.problem, *grids):
        rms = moment("difference", zeta=2)
        for level, grid in enumerate(grids[:-1]):
            levels[level]["rms"] = error(_Errors(rms, rms), level)
            levels[level]["exact_rms"] = linear.rms_gap(grid, grids[-1], *section.place)
    theory = getattr(expected_orders(config.problem, grids[0]), axis)
    coarse = (
        None not in (theory, headline["order"])
        and headline["order"] < _SLOW * theory
        and too_coarse(config, axis, grids[:-1], _SLOW * theory, (headline["ci"] or [0, None])[1])
    )
    summary = {
        **headline,
        "theory": theory,
        "fitted_to": "successive levels" if successive else "errors against the reference",
        "too_coarse": coarse,
        "reference": {"n": grids[-1].n, "m": grids[-1].m},
        "levels": levels,
        "norms": {name: order(errors) for name, errors in norms.items()},
    }
    if fitted(at_x)[0].min() <= round_off:
        return summary, [
            f"the {axis} errors at this point are zero or at round-off, so they have no "
            "order. That happens on the boundary, and without noise. Change x or sigma."
        ]
    warnings = []
    steps = at_x.against_next[0, :-1]
    if len(steps) >= 2:
        step_order = float(fitted_order(sizes[:-1], steps))
        warnings += floor_warnings(axis, grids, levels[-1]["error"], steps[-1], step_order)
    if successive and headline["order"] is not None and not coarse:
        fastest = headline["ci"][1] if headline["ci"] else headline["order"]
        warnings += slow_order_warnings(config.problem, axis, grids, fastest)
    if heavy:
        warnings.append(
            f"the intervals of all {axis} errors and orders are unreliable: the tails are heavy, "
            "so a few samples decide an error, and a level that has met none of them understates "
            "its own. Use more samples, or a smaller zeta."
        )
    if coarse:
        warnings.append(
            f"the {axis} ladder is too coarse to show the order for this T, f and sigma. "
            "Use finer levels."
        )
    return summary, warnings


def _to_next(differences: Floats) -> Floats:
    """Turn differences from the reference into differences from the next level."""
    return np.diff(differences, axis=1, append=0)


def _largest(*profiles: Floats) -> _Errors:
    against_reference, against_next = (each.reshape(*each.shape[:2], -1) for each in profiles)
    corrected = map(_Errors, plausible_maxima(against_reference), plausible_maxima(against_next))
    return _Errors(against_reference.max(axis=2), against_next.max(axis=2), list(corrected))


def _has_heavy_tails(config: Config, axis: Axis, stored: Mapping[str, Rows]) -> bool:
    """Judged from all levels and norms at once: a path that parts from the reference is rarest on
    the finest level, whose own samples may well show none."""
    count, zeta = config.strong_order.samples, config.strong_order.zeta
    if count < FEWEST_SAMPLES:
        return False  # that has a warning of its own
    for name in ("difference", "l2", "max", "next_l2", "next_max"):
        rows = stored[f"{axis}_{name}"]
        unit = np.max([np.abs(part).max(axis=0) for part in slices(rows, count)], axis=0) + 1e-300
        powers = RunningMoments(np.abs(part / unit) ** zeta for part in slices(rows, count))
        if heaviness(powers).max() > _MOST_HEAVINESS:
            return True
    return False
