"""From each sample's values to weak errors and their order, with their intervals.

A weak error is a small mean of differences that are much larger, so noise soon hides it. Only the
levels that stand clear of the noise are fitted.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.means import MeanEstimate, estimate_mean, heaviness
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.statistics.rectified import hull
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.ladders import fits_successive, resolutions

_ROUND_OFF = 1e-11  # relative to the observable's size
_MOST_HEAVINESS = 0.5  # half a plain mean's: a run that has missed a rare path looks lighter
_VISIBLE, _CLEAR = 3.0, 5.0  # in standard errors; between them, luck may have lifted an error


def reduce_ladder(
    axis: Axis, grids: Sequence[Grid], values: Rows, count: int, is_random: bool
) -> tuple[dict[str, Any], list[str]]:
    """One axis's summary and warnings. `values` is (sample, level), with the reference last."""
    sizes = resolutions(axis, grids[:-1])
    moments = [
        RunningMoments(map(change, slices(values, count)))
        for change in (np.asarray, _from_reference, _from_next)
    ]
    round_off = _ROUND_OFF * float(np.hypot(moments[0].mean, moments[0].std)[-1])
    own, errors, steps = (estimate_mean(one, round_off) for one in moments)
    # A heavy tail at one level, or in the observable itself, says that the others may hide theirs.
    reliable = count >= FEWEST_SAMPLES and not any(
        np.any((heaviness(one) > _MOST_HEAVINESS) & (one.standard_error > round_off))
        for one in moments
    )
    unmoved = is_random and count > 1 and not own.std.any()
    reliable &= not unmoved
    successive = fits_successive(sizes)
    series, change = (steps, _from_next) if successive else (errors, _from_reference)
    strength = _strength(series, round_off)[: len(sizes) - successive]
    fitted = _fitted_levels(strength, series.mean)
    clear = next((k for k, level in enumerate(fitted) if strength[level] < _CLEAR), len(fitted))

    def entry(estimate: MeanEstimate, level: int) -> dict[str, Any]:
        return {
            "error": float(estimate.mean[level]),
            **estimate.entry(level),
            "reliable": reliable,
            "resolved": bool(_strength(estimate, round_off)[level] > _VISIBLE),
        }

    levels = [
        {
            "n": grid.n,
            "m": grid.m,
            **entry(errors, level),
            "next": entry(steps, level) if level + 1 < len(sizes) else None,
            "fitted": level in fitted,
        }
        for level, grid in enumerate(grids[:-1])
    ]
    summary = {
        **_order([sizes[level] for level in fitted], clear, fitted, change, values, count),
        "reliable": reliable and clear >= 2,
        "fitted_to": "successive levels" if successive else "errors against the reference",
        "reference": {"n": grids[-1].n, "m": grids[-1].m, "mean": float(own.mean[-1])}
        | own.entry(-1)
        | {"reliable": reliable},
        "levels": levels,
    }
    warnings = []
    if unmoved:
        warnings.append(
            f"the intervals of the weak {axis} errors are unreliable: every sample gave the same "
            "value. If the observable counts a rare event, use more samples."
        )
    elif count >= FEWEST_SAMPLES and not reliable:
        warnings.append(
            f"the intervals of all weak {axis} errors and their order are unreliable: the tails "
            "are heavy, so a few samples decide an error. Use more samples."
        )
    if not fitted:
        warnings.append(
            f"fewer than two weak {axis} errors of one sign stand clear of the noise, so no order "
            "is fitted. Use more samples, or coarser levels."
        )
    elif clear < 2:
        warnings.append(
            f"the interval of the weak {axis} order is unreliable: its errors barely stand clear "
            "of the noise. Use more samples, or coarser levels."
        )
    return summary, warnings


def _from_reference(values: Floats) -> Floats:
    return values[:, :-1] - values[:, -1:]


def _from_next(values: Floats) -> Floats:
    return -np.diff(values, axis=1)


def _strength(estimate: MeanEstimate, round_off: float) -> Floats:
    """Each mean's size, in standard errors; 0 if a long tail stretches its interval over zero."""
    noise = np.maximum(estimate.std / estimate.count**0.5, max(round_off, 1e-300))
    clear_of_zero = np.sign(estimate.low) == np.sign(estimate.high)
    return np.asarray(np.abs(estimate.mean) / noise * clear_of_zero)


def _fitted_levels(strength: Floats, means: Floats) -> list[int]:
    """Those of one sign before the first that noise hides. A finer one would be there by luck."""
    chosen: list[int] = []
    for level in range(len(strength)):
        if strength[level] <= _VISIBLE:
            break
        chosen = [*chosen, level] if chosen and means[level] * means[chosen[-1]] > 0 else [level]
    return chosen if len(chosen) >= 2 else []


def _order(
    sizes: list[int],
    clear: int,
    fitted: list[int],
    change: Callable[[Floats], Floats],
    values: Rows,
    count: int,
) -> dict[str, Any]:
    if not fitted:
        return {"order": None, "ci": None}
    bootstrap, start = Bootstrap(count), 0
    sums = np.zeros((bootstrap.groups, len(fitted)))
    for part in slices(values, count):
        np.add.at(sums, bootstrap.group_of(start, len(part)), change(part)[:, fitted])
        start += len(part)
    replicates = bootstrap.means(sums)
    # A resample may cross zero, where a logarithm has no meaning, but it then lies far in a tail.
    magnitudes = np.abs(replicates[0]) * np.maximum(replicates / replicates[0], 1e-3)
    # A marginal error is fitted more often when noise has lifted it, which flattens the slope.
    fits = [
        fitted_order(sizes[:used], magnitudes[:, :used])
        for used in range(max(clear, 2), len(fitted) + 1)
    ]
    intervals = [np.quantile(fit[1:], [0.025, 0.975]).tolist() for fit in fits]
    order = float(fits[-1][0])
    return {"order": order, "ci": hull(*intervals, [order, order]) if count > 1 else None}
