"""From each sample's differences to strong errors and orders, with their intervals.

An error is (E|difference|^ζ)^(1/ζ). The order is the least-squares slope of its logarithm. It is
fitted to the differences between successive levels where the ladder allows, since errors against a
finite reference fall too fast as a level nears it.

Intervals come from a bootstrap of whole samples, which keeps the correlation between levels. An
array of *replicates* has the estimate in its first row, and a resample's in each of the others.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import expected_orders
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.means import heaviness
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.statistics.rectified import hull, plausible_maxima
from chfdm_cli.statistics.slopes import fitted_order, local_orders
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.ladder_warnings import (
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
    # If the estimate is biased, these are plausible true values, and an interval spans all theirs.
    debiased: Sequence["_Errors"] = ()

    @property
    def for_intervals(self) -> Sequence["_Errors"]:
        return self.debiased or [self]


class _Ladder:
    """The estimates from one axis's stored differences, as entries of the summary."""

    def __init__(
        self, config: Config, axis: Axis, grids: Sequence[Grid], stored: Mapping[str, Rows]
    ) -> None:
        self._axis, self._stored, self._section = axis, stored, config.strong_order
        self._bootstrap = Bootstrap(self._section.samples)
        self.sizes = resolutions(axis, grids[:-1])
        self.successive = fits_successive(self.sizes)
        self.heavy_tails = _has_heavy_tails(config, axis, stored)
        enough = self._section.samples >= FEWEST_SAMPLES and not self.heavy_tails
        self._reliable = enough or not config.problem.is_random
        self._round_off = _ROUND_OFF * self.moment("size")[0]

    def moment(
        self, name: str, change: Callable[[Floats], Floats] = np.asarray, zeta: float | None = None
    ) -> Floats:
        """Replicates of (E|·|^ζ)^(1/ζ), for a stored array after a `change`."""
        rows, count = self._stored[f"{self._axis}_{name}"], self._section.samples
        power = zeta or self._section.zeta
        return self._bootstrap.power_means(lambda: map(change, slices(rows, count)), power)

    def is_round_off(self, errors: _Errors) -> bool:
        return bool(self._fitted(errors)[0].min() <= self._round_off)

    def error(self, errors: _Errors, level: int, against_next: bool = False) -> dict[str, Any]:
        def replicates(of: _Errors) -> Floats:
            return (of.against_next if against_next else of.against_reference)[:, level]

        value = float(replicates(errors)[0])
        each = [self._bootstrap.positive_interval(replicates(one)) for one in errors.for_intervals]
        return {"error": value, "ci": hull(*each, [value, value]), "reliable": self._reliable}

    def order(self, errors: _Errors) -> dict[str, Any]:
        if not self._has_order(errors):
            return {"order": None, "ci": None, "reliable": False}
        fitted = self._fitted(errors)
        sizes = self.sizes[: fitted.shape[1]]
        orders = [fitted_order(sizes, self._fitted(one)) for one in errors.for_intervals]
        return {
            "order": float(fitted_order(sizes, fitted[0])),
            "ci": hull(*map(self._bootstrap.interval, orders)),
            "reliable": self._reliable,
        }

    def local_order(self, errors: _Errors, level: int) -> dict[str, Any]:
        """From the level before to this one."""
        fitted = self._fitted(errors)
        if not self._has_order(errors) or not 0 < level < fitted.shape[1]:
            return {"local_order": None, "local_order_ci": None, "local_order_reliable": False}
        orders = local_orders(self.sizes[: fitted.shape[1]], fitted)[:, level - 1]
        return {
            "local_order": float(orders[0]),
            "local_order_ci": self._bootstrap.interval(orders),
            "local_order_reliable": self._reliable,
        }

    def _fitted(self, errors: _Errors) -> Floats:
        return errors.against_next[:, :-1] if self.successive else errors.against_reference

    def _has_order(self, errors: _Errors) -> bool:
        return self._fitted(errors).shape[1] >= 2 and not self.is_round_off(errors)


def reduce_ladder(
    config: Config, axis: Axis, grids: Sequence[Grid], stored: Mapping[str, Rows]
) -> tuple[dict[str, Any], list[str]]:
    """One axis's summary, and the warnings that its numbers call for."""
    ladder, levels, reference = _Ladder(config, axis, grids, stored), grids[:-1], grids[-1]
    at_x = _Errors(ladder.moment("difference"), ladder.moment("difference", _to_next))
    norms = {
        "l2": _Errors(ladder.moment("l2"), ladder.moment("next_l2")),
        "max": _Errors(ladder.moment("max"), ladder.moment("next_max")),
        "worst_x": _largest_over_x(ladder.moment("profile"), ladder.moment("profile", _to_next)),
    }
    entries = []
    for level, grid in enumerate(levels):
        entry = {"n": grid.n, "m": grid.m, **ladder.error(at_x, level), "next": None}
        if level + 1 < len(levels):
            entry["next"] = ladder.error(at_x, level, against_next=True)
        entry |= ladder.local_order(at_x, level)
        entry |= {name: ladder.error(errors, level) for name, errors in norms.items()}
        entries.append(entry)
    if linear := LinearCase.of(config.problem, *grids):
        rms = ladder.moment("difference", zeta=2)
        for level, grid in enumerate(levels):
            entries[level]["rms"] = ladder.error(_Errors(rms, rms), level)
            entries[level]["exact_rms"] = linear.rms_gap(
                grid, reference, *config.strong_order.place
            )

    fit = ladder.order(at_x)
    theory = getattr(expected_orders(config.problem, levels[0]), axis)
    coarse = False
    if theory is not None and fit["order"] is not None and fit["order"] < _SLOW * theory:
        highest = fit["ci"][1] if fit["ci"] else None
        coarse = too_coarse(config, axis, levels, _SLOW * theory, highest)
    summary = {
        **fit,
        "theory": theory,
        "fitted_to": "successive levels" if ladder.successive else "errors against the reference",
        "too_coarse": coarse,
        "reference": {"n": reference.n, "m": reference.m},
        "levels": entries,
        "norms": {name: ladder.order(errors) for name, errors in norms.items()},
    }
    return summary, _warnings(config.problem, axis, grids, ladder, at_x, summary)


def _warnings(
    problem: Problem,
    axis: Axis,
    grids: Sequence[Grid],
    ladder: _Ladder,
    at_x: _Errors,
    summary: Mapping[str, Any],
) -> list[str]:
    if ladder.is_round_off(at_x):
        return [
            f"the {axis} errors at this point are zero or at round-off, so they have no "
            "order. That happens on the boundary, and without noise. Change x or sigma."
        ]
    warnings = []
    between_levels, finest_error = at_x.against_next[0, :-1], summary["levels"][-1]["error"]
    if len(between_levels) >= 2:
        their_order = float(fitted_order(ladder.sizes[:-1], between_levels))
        warnings += floor_warnings(axis, grids, finest_error, between_levels[-1], their_order)
    if ladder.successive and summary["order"] is not None and not summary["too_coarse"]:
        highest = summary["ci"][1] if summary["ci"] else summary["order"]
        warnings += slow_order_warnings(problem, axis, grids, highest)
    if ladder.heavy_tails:
        warnings.append(
            f"the intervals of all {axis} errors and orders are unreliable: the tails are heavy, "
            "so a few samples decide an error, and a level that has met none of them understates "
            "its own. Use more samples, or a smaller zeta."
        )
    if summary["too_coarse"]:
        warnings.append(
            f"the {axis} ladder is too coarse to show the order for this T, f and sigma. "
            "Use finer levels."
        )
    return warnings


def _to_next(differences: Floats) -> Floats:
    """Turn differences from the reference into differences from the next level, up to sign."""
    return np.diff(differences, axis=1, append=0)


def _largest_over_x(against_reference: Floats, against_next: Floats) -> _Errors:
    """From replicates (resample, level, points…). The largest of noisy errors is biased upwards."""
    against_reference = against_reference.reshape(*against_reference.shape[:2], -1)
    against_next = against_next.reshape(against_reference.shape)
    debiased = map(_Errors, plausible_maxima(against_reference), plausible_maxima(against_next))
    return _Errors(against_reference.max(axis=2), against_next.max(axis=2), list(debiased))


def _has_heavy_tails(config: Config, axis: Axis, stored: Mapping[str, Rows]) -> bool:
    """Whether a few samples decide any error, at any level or in any norm.

    All are judged together. A path that parts from the reference is rarest on the finest level,
    whose samples may well show none.
    """
    count, zeta = config.strong_order.samples, config.strong_order.zeta
    if count < FEWEST_SAMPLES:
        return False  # that has a warning of its own
    for name in ("difference", "l2", "max", "next_l2", "next_max"):
        rows = stored[f"{axis}_{name}"]
        # In units of the largest value, so that no power overflows.
        unit = np.max([np.abs(part).max(axis=0) for part in slices(rows, count)], axis=0) + 1e-300
        powers = RunningMoments(np.abs(part / unit) ** zeta for part in slices(rows, count))
        if heaviness(powers).max() > _MOST_HEAVINESS:
            return True
    return False
