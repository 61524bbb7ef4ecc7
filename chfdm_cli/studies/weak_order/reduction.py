"""From each sample's values to weak errors and their order, with their intervals.

A weak error is a small mean of differences that are much larger, so noise soon hides it. Only the
levels that stand clear of the noise are fitted. An error against the reference is the level's own
error minus the reference's, so `corrected` adds that bias back.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.means import MeanEstimate, estimate_mean, heaviness
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.statistics.rectified import hull
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.ladders import fits_successive, resolutions
from chfdm_cli.studies.weak_order.bias import is_regular

_ROUND_OFF = 1e-11  # relative to the observable's size
_MOST_HEAVINESS = 0.5  # half a plain mean's: a run that has missed a rare path looks lighter
_NOTABLE_BIAS = 1 / 3  # of the finest error against the reference, and so a quarter of the true one
_VISIBLE, _CLEAR = 3.0, 5.0  # in standard errors; between them, luck may have lifted an error


def reduce_ladder(
    config: Config, axis: Axis, grids: Sequence[Grid], values: Rows, bias: dict[str, Any] | None
) -> tuple[dict[str, Any], list[str]]:
    """One axis's summary and warnings. `values` is (sample, level), with the reference last."""
    problem, count = config.problem, config.weak_order.samples
    sizes, shares_method = resolutions(axis, grids[:-1]), grids[0].method == grids[-1].method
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
    unmoved = problem.is_random and count > 1 and not own.std.any()
    reliable = (reliable and not unmoved) or not problem.is_random
    irregular = bias is not None and not is_regular(problem, config.weak_order.of, axis, grids[-1])
    if bias is not None:
        bias = bias | {"reliable": bias["reliable"] and reliable}
    corrected = [_corrected(errors, level, bias, round_off) for level in range(len(sizes))]
    # Another method's bias may be all that a level's error shows.
    is_levels_own = np.array(
        [
            shares_method or _confirms(entry, error)
            for entry, error in zip(corrected, errors.mean, strict=True)
        ]
    )
    above_noise = _strength(errors, round_off)
    resolved = np.where(is_levels_own, above_noise, 0)
    successive = fits_successive(sizes)
    series, change = (steps, _from_next) if successive else (errors, _from_reference)
    strength = _strength(steps, round_off)[:-1] if successive else resolved
    converges = has_limit(problem, grids[0], config.weak_order.of)
    has_order = converges or axis == "time"  # at a fixed n, every observable has a limit in time
    fitted = _fitted_levels(strength, series.mean) if has_order else []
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
            "resolved": bool(resolved[level] > _VISIBLE),
            "corrected": corrected[level],
            "next": entry(steps, level) if level + 1 < len(sizes) else None,
            "fitted": level in fitted,
        }
        for level, grid in enumerate(grids[:-1])
    ]
    order = _order([sizes[level] for level in fitted], clear, fitted, change, values, count)
    grows = not converges and order["order"] is not None and order["order"] <= 0
    summary = {
        **order,
        "reliable": reliable and clear >= 2 and not grows,
        "fitted_to": "successive levels" if successive else "errors against the reference",
        "reference": {"n": grids[-1].n, "m": grids[-1].m, "mean": float(own.mean[-1])}
        | own.entry(-1)
        | {"reliable": reliable, "bias": bias},
        "levels": levels,
    }
    doubted = np.any((above_noise > _VISIBLE) & ~is_levels_own)
    warnings = _bias_warnings(axis, bias, float(errors.mean[-1]), bool(doubted), round_off)
    if irregular:
        warnings.append(
            f"the estimate of the {axis} reference's bias is unreliable: the data or the "
            "observable are not smooth, so every level may share an error that no difference shows."
        )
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
    if grows:
        warnings.append(
            f"the weak {axis} order is unreliable: the differences between levels still grow, as "
            "ever finer modes enter. Use steps that resolve every mode of this n."
        )
    elif has_order and not fitted and not problem.is_random:
        warnings.append(
            f"fewer than two weak {axis} errors of one sign stand clear of round-off, so no order "
            "is fitted. The observable may be exact on these levels."
        )
    elif has_order and not fitted:
        warnings.append(
            f"fewer than two weak {axis} errors of one sign stand clear of the noise, so no order "
            "is fitted. Use more samples, or coarser levels."
        )
    elif fitted and clear < 2:
        warnings.append(
            f"the interval of the weak {axis} order is unreliable: its errors barely stand clear "
            "of the noise. Use more samples, or coarser levels."
        )
    return summary, warnings


def _corrected(
    errors: MeanEstimate, level: int, bias: dict[str, Any] | None, round_off: float
) -> dict[str, Any] | None:
    """The level's error against the limit. The two intervals add, however they are correlated."""
    if bias is None:
        return None
    low = float(errors.low[level]) + bias["ci"][0]
    high = float(errors.high[level]) + bias["ci"][1]
    return {
        "error": float(errors.mean[level]) + bias["error"],
        "ci": [low, high],
        "reliable": bias["reliable"],
        "resolved": max(low, -high) > round_off,
    }


def _confirms(corrected: dict[str, Any] | None, error: float) -> bool:
    """Whether the level has an error of this sign, whatever the reference's bias is."""
    return corrected is not None and corrected["resolved"] and corrected["error"] * error > 0


def _bias_warnings(
    axis: Axis, bias: dict[str, Any] | None, finest_error: float, doubted: bool, round_off: float
) -> list[str]:
    """`doubted` is whether the bias may account for an error that stands clear of the noise."""
    if bias is None:
        unknown = (
            f"the bias of the {axis} reference cannot be estimated, so no error against it counts "
            "as resolved. That needs a limit, and two or more levels that its method can solve."
        )
        return [unknown] if doubted else []
    low, high = bias["ci"]
    least = max(low, -high, 0)
    if not doubted and least <= max(_NOTABLE_BIAS * abs(finest_error), round_off):
        return []
    return [
        f"the {axis} reference has a bias of its own, of about {bias['error']:.2g} (from {low:.2g} "
        f"to {high:.2g}), which shifts every error against it. Read the corrected errors, or use a "
        "finer reference."
    ]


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
