"""From each sample's differences to errors and orders, with their intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.moments import slices
from chfdm_cli.statistics.slopes import fitted_order, local_orders
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.strong_order.diagnoses import fits_successive, resolutions, too_coarse

THEORY = {"space": 1.0, "time": 0.375}
_ROUND_OFF = 1e-11  # relative to the solution's size
_SLOW = 0.92  # of the theory's order: below it, the ladder itself is examined
_LARGEST_SHARE = 0.25  # of a moment, that one sample may carry before the tails are called heavy


@dataclass(frozen=True)
class _Errors:
    """Replicates (resample, level) of one measure of the error."""

    against_reference: Floats
    against_next: Floats  # the last level's next is the reference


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

    def fitted(errors: _Errors) -> Floats:
        return errors.against_next[:, :-1] if successive else errors.against_reference

    def order(errors: _Errors) -> dict[str, Any]:
        values = fitted(errors)
        if values.shape[1] < 2 or values[0].min() <= round_off:
            return {"order": None, "ci": None}
        orders = fitted_order(sizes[: values.shape[1]], values)
        return {"order": float(orders[0]), "ci": bootstrap.interval(orders)}

    def error(values: Floats, level: int) -> dict[str, Any]:
        return {
            "error": float(values[0, level]),
            "ci": bootstrap.positive_interval(values[:, level]),
        }

    at_x = _Errors(moment("difference"), moment("difference", _to_next))
    norms = {
        "l2": _Errors(moment("l2"), moment("next_l2")),
        "max": _Errors(moment("max"), moment("next_max")),
        "worst_x": _Errors(moment("profile").max(axis=2), moment("profile", _to_next).max(axis=2)),
    }
    headline = order(at_x)
    local = local_orders(sizes[: fitted(at_x).shape[1]], fitted(at_x))

    def local_order(level: int) -> dict[str, Any]:
        """From the level before to this one."""
        if headline["order"] is None or not 0 < level <= local.shape[1]:
            return {"local_order": None, "local_order_ci": None}
        return {
            "local_order": float(local[0, level - 1]),
            "local_order_ci": bootstrap.interval(local[:, level - 1]),
        }

    levels = [
        {
            "n": grid.n,
            "m": grid.m,
            **error(at_x.against_reference, level),
            "next": error(at_x.against_next, level) if level + 1 < len(sizes) else None,
            **local_order(level),
            **{name: error(errors.against_reference, level) for name, errors in norms.items()},
        }
        for level, grid in enumerate(grids[:-1])
    ]
    if linear := LinearCase.of(config.problem):
        rms = moment("difference", zeta=2)
        for level, grid in enumerate(grids[:-1]):
            levels[level]["rms"] = error(rms, level)
            levels[level]["exact_rms"] = linear.rms_gap(grid, grids[-1], section.x)
    slow = _SLOW * THEORY[axis]
    coarse = (
        headline["order"] is not None
        and headline["order"] < slow
        and too_coarse(config, axis, grids[:-1], slow)
    )
    summary = {
        **headline,
        "theory": THEORY[axis],
        "fitted_to": "successive levels" if successive else "errors against the reference",
        "too_coarse": coarse,
        "reference": {"n": grids[-1].n, "m": grids[-1].m},
        "levels": levels,
        "norms": {name: order(errors) for name, errors in norms.items()},
    }
    if fitted(at_x)[0].min() <= round_off:
        return summary, [
            f"the {axis} errors at x = {section.x:g} are zero or at round-off, so they have no "
            "order. That happens on the boundary, and without noise. Change x or sigma."
        ]
    warnings = _tail_warnings(config, axis, stored[f"{axis}_difference"], at_x.against_reference[0])
    if coarse:
        warnings.append(
            f"the {axis} ladder is too coarse to show the order for this T, f and sigma. "
            "Use finer levels."
        )
    return summary, warnings


def _to_next(differences: Floats) -> Floats:
    """Turn differences from the reference into differences from the next level."""
    return np.diff(differences, axis=1, append=0)


def _tail_warnings(config: Config, axis: Axis, differences: Rows, errors: Floats) -> list[str]:
    count, zeta = config.strong_order.samples, config.strong_order.zeta
    largest = np.max([np.abs(part).max(axis=0) for part in slices(differences, count)], axis=0)
    share = float(np.max((largest / np.maximum(errors, 1e-300)) ** zeta)) / count
    if count < FEWEST_SAMPLES or share < _LARGEST_SHARE:
        return []
    return [
        f"one sample carries {share:.0%} of a {axis} error's moment. The tails are heavy, so the "
        "intervals may be too narrow. Use more samples, or a smaller zeta."
    ]
