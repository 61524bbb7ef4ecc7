"""From each sample's values to weak errors and their order, with their intervals.

A weak error is a small mean of differences that are much larger, so noise soon hides it. Only the
levels that stand clear of the noise are fitted. An error against the reference is the level's own
error minus the reference's, so `corrected` adds that bias back.
"""

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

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
from chfdm_cli.studies.ladder_warnings import fits_successive, resolutions
from chfdm_cli.studies.weak_order.bias import why_unreliable

_ROUND_OFF = 1e-11  # relative to the observable's size
_MOST_HEAVINESS = 0.5  # half a plain mean's: a run that has missed a rare path looks lighter
_NOTABLE_BIAS = 1 / 3  # of the finest error against the reference, and so a quarter of the true one
_VISIBLE, _CLEAR = 3.0, 5.0  # in standard errors; between them, luck may have lifted an error


class _Means(NamedTuple):
    """Of the observable, and of its differences between grids."""

    values: MeanEstimate  # on each grid, with the reference last
    errors: MeanEstimate  # each level's value less the reference's
    to_next: MeanEstimate  # each level's value less the next grid's
    round_off: float
    heavy_tails: bool


def _means(values: Rows, count: int) -> _Means:
    of_values = RunningMoments(slices(values, count))
    of_errors = RunningMoments(map(_from_reference, slices(values, count)))
    to_next = RunningMoments(map(_from_next, slices(values, count)))
    round_off = _ROUND_OFF * float(np.hypot(of_values.mean, of_values.std)[-1])
    # A heavy tail at one level, or in the observable itself, says that the others may hide theirs.
    heavy_tails = count >= FEWEST_SAMPLES and any(
        np.any((heaviness(moments) > _MOST_HEAVINESS) & (moments.standard_error > round_off))
        for moments in (of_values, of_errors, to_next)
    )
    return _Means(
        estimate_mean(of_values, round_off),
        estimate_mean(of_errors, round_off),
        estimate_mean(to_next, round_off),
        round_off,
        heavy_tails,
    )


def reduce_ladder(
    config: Config, axis: Axis, grids: Sequence[Grid], values: Rows, bias: dict[str, Any] | None
) -> tuple[dict[str, Any], list[str]]:
    """One axis's summary and warnings. `values` is (sample, level), with the reference last."""
    problem, of, count = config.problem, config.weak_order.of, config.weak_order.samples
    sizes, reference = resolutions(axis, grids[:-1]), grids[-1]
    means = _means(values, count)
    errors, round_off = means.errors, means.round_off
    all_equal = problem.is_random and count > 1 and not means.values.std.any()
    well_sampled = count >= FEWEST_SAMPLES and not means.heavy_tails and not all_equal
    reliable = well_sampled or not problem.is_random
    if bias is not None:
        bias = bias | {"reliable": bias["reliable"] and reliable}

    # An error is resolved if it stands clear of the noise. Against a reference of another method,
    # it must also be more than that method's bias.
    corrected = [_corrected(errors, level, bias, round_off) for level in range(len(sizes))]
    error_scores, next_scores = _z_scores(errors, round_off), _z_scores(means.to_next, round_off)
    may_be_bias = False
    if reference.method != grids[0].method:
        for level, error in enumerate(errors.mean):
            if not _confirms(corrected[level], error):
                may_be_bias |= bool(error_scores[level] > _VISIBLE)
                error_scores[level] = 0

    successive = fits_successive(sizes)
    if successive:
        difference, scores, series = _from_next, next_scores[:-1], means.to_next.mean
    else:
        difference, scores, series = _from_reference, error_scores, errors.mean
    converges = has_limit(problem, grids[0], of)
    has_order = converges or axis == "time"  # at a fixed n, every observable has a limit in time
    fitted = _fitted_levels(scores, series) if has_order else []
    clear = len(list(takewhile(lambda level: scores[level] >= _CLEAR, fitted)))
    fit = _order([sizes[level] for level in fitted], clear, fitted, difference, values, count)
    grows = not converges and fit["order"] is not None and fit["order"] <= 0

    def entry(estimate: MeanEstimate, scores: Floats, level: int) -> dict[str, Any]:
        return {
            "error": float(estimate.mean[level]),
            **estimate.entry(level),
            "reliable": reliable,
            "resolved": bool(scores[level] > _VISIBLE),
        }

    levels = [
        {
            "n": grid.n,
            "m": grid.m,
            **entry(errors, error_scores, level),
            "corrected": corrected[level],
            "next": entry(means.to_next, next_scores, level) if level + 1 < len(sizes) else None,
            "fitted": level in fitted,
        }
        for level, grid in enumerate(grids[:-1])
    ]
    summary = {
        **fit,
        "reliable": reliable and clear >= 2 and not grows,
        "fitted_to": "successive levels" if successive else "errors against the reference",
        "reference": {
            "n": reference.n,
            "m": reference.m,
            "mean": float(means.values.mean[-1]),
            **means.values.entry(-1),
            "reliable": reliable,
            "bias": bias,
        },
        "levels": levels,
    }

    warnings = _bias_warnings(axis, bias, float(errors.mean[-1]), may_be_bias, round_off)
    if bias is not None and (why := why_unreliable(problem, of, axis, reference)):
        warnings.append(f"the estimate of the {axis} reference's bias is unreliable: {why}.")
    if problem.is_random:
        warnings += _sampling_warnings(axis, all_equal, means.heavy_tails)
    if has_order:
        warnings += _order_warnings(axis, problem.is_random, len(fitted), clear, grows)
    return summary, warnings


def _sampling_warnings(axis: Axis, all_equal: bool, heavy_tails: bool) -> list[str]:
    if all_equal:
        return [
            f"the intervals of the weak {axis} errors are unreliable: every sample gave the same "
            "value. If the observable counts a rare event, use more samples."
        ]
    if heavy_tails:
        return [
            f"the intervals of all weak {axis} errors and their order are unreliable: the tails "
            "are heavy, so a few samples decide an error. Use more samples."
        ]
    return []


def _order_warnings(axis: Axis, is_random: bool, fitted: int, clear: int, grows: bool) -> list[str]:
    """`fitted` counts the levels in the fit, and `clear` the first ones that are far from zero."""
    if grows:
        return [
            f"the weak {axis} order is unreliable: the differences between levels still grow, as "
            "ever finer modes enter. Use steps that resolve every mode of this n."
        ]
    if not fitted and not is_random:
        return [
            f"fewer than two weak {axis} errors of one sign stand clear of round-off, so no order "
            "is fitted. The observable may be exact on these levels."
        ]
    if not fitted:
        return [
            f"fewer than two weak {axis} errors of one sign stand clear of the noise, so no order "
            "is fitted. Use more samples, or coarser levels."
        ]
    if clear < 2:
        return [
            f"the interval of the weak {axis} order is unreliable: its errors barely stand clear "
            "of the noise. Use more samples, or coarser levels."
        ]
    return []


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
    least_size = max(low, -high, 0)
    if not doubted and least_size <= max(_NOTABLE_BIAS * abs(finest_error), round_off):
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


def _z_scores(estimate: MeanEstimate, round_off: float) -> Floats:
    """Each mean's size, in standard errors; 0 if a long tail stretches its interval over zero."""
    noise = np.maximum(estimate.std / estimate.count**0.5, max(round_off, 1e-300))
    clear_of_zero = np.sign(estimate.low) == np.sign(estimate.high)
    return np.where(clear_of_zero, np.abs(estimate.mean) / noise, 0.0)


def _fitted_levels(scores: Floats, means: Floats) -> list[int]:
    """Those after the last change of sign, and before the first level that noise hides.

    A still finer level would stand clear only by luck.
    """
    chosen: list[int] = []
    for level, score in enumerate(scores):
        if score <= _VISIBLE:
            break
        if chosen and means[level] * means[chosen[-1]] <= 0:
            chosen = []
        chosen.append(level)
    return chosen if len(chosen) >= 2 else []


def _order(
    sizes: list[int],
    clear: int,
    fitted: list[int],
    difference: Callable[[Floats], Floats],
    values: Rows,
    count: int,
) -> dict[str, Any]:
    """The slope over the `fitted` levels, of these `sizes`, with a percentile bootstrap interval.

    A marginal error is fitted more often when noise has lifted it, which flattens the slope. So the
    interval spans the fits with and without each level after the first `clear` ones.
    """
    if not fitted:
        return {"order": None, "ci": None}
    bootstrap, start = Bootstrap(count), 0
    sums = np.zeros((bootstrap.groups, len(fitted)))
    for part in slices(values, count):
        np.add.at(sums, bootstrap.group_of(start, len(part)), difference(part)[:, fitted])
        start += len(part)
    replicates = bootstrap.means(sums)  # the estimate, and then each resample's
    # A resample may cross zero, where a logarithm has no meaning, but it then lies far in a tail.
    magnitudes = np.abs(replicates[0]) * np.maximum(replicates / replicates[0], 1e-3)
    fits = [
        fitted_order(sizes[:used], magnitudes[:, :used])
        for used in range(max(clear, 2), len(fitted) + 1)
    ]
    intervals = [np.quantile(fit[1:], [0.025, 0.975]).tolist() for fit in fits]
    order = float(fits[-1][0])
    return {"order": order, "ci": hull(*intervals, [order, order]) if count > 1 else None}
