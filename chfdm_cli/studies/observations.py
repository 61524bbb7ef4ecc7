"""Observables along an ensemble's paths: their part in a file's name, and their statistics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.orders import uses_energy
from chfdm_cli.results.findings import Rows, Variable
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN, MeanEstimate, estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices

_QUANTILE_VALUES = 2**20  # quantiles need their samples in memory, so they use the first ones
_ROUND_OFF = 1e-13  # of u, relative to its size
_ACCUMULATED_ROUND_OFF = 1e-11  # the same, after a long run


def observables_identity(config: Config, observables: Mapping[str, Expression]) -> dict[str, Any]:
    texts = {name: observable.canonical() for name, observable in observables.items()}
    identity: dict[str, Any] = {"observables": texts}
    # f alone leaves the energy's constant open.
    if config.potential and any(map(uses_energy, observables.values())):
        identity["potential"] = config.potential.canonical()
    return identity


def quoted_interval(estimate: MeanEstimate, index: Any, prefix: str = "") -> dict[str, Any]:
    """A few samples are usually wanted as pictures, so they get no interval and no warning."""
    if estimate.count < FEWEST_FOR_A_MEAN:
        return {f"{prefix}ci": None, f"{prefix}reliable": False}
    return estimate.entry(index, prefix)


def sensitivities(config: Config, size: float) -> dict[str, float]:
    """How far each observable O moves for a relative error in u, whose largest value is `size`.

    This is the scale of O's round-off, which |O| is not: a mass near zero still has the round-off
    of its terms. It is |O(u₀ + δ·size) − O(u₀)|/δ, for whichever of two δ's gives less. A jump in O
    inflates a small δ's result, and a steep O a large δ's.
    """
    if not config.observables:
        return {}
    grid = config.grid
    u0 = np.zeros((1, *grid.node_shape))
    grid.unknowns(u0)[:] = config.problem.initial(grid)
    size = max(size, float(np.abs(u0).max()))
    observer = Observer(config.problem, grid, list(config.observables.values()))
    t = config.start.time if config.start else 0.0
    at_u0, slopes = observer(u0, t)[0], []
    for delta in (_ACCUMULATED_ROUND_OFF, 1e-2):
        moved = observer(u0 + delta * size, t)[0]
        with np.errstate(invalid="ignore", over="ignore"):
            slope = np.abs(moved - at_u0) / delta
        slopes.append(np.where(np.isfinite(slope), slope, 0))
    return dict(zip(config.observables, np.min(slopes, axis=0).tolist(), strict=True))


def reduce_observable(
    name: str, rows: Rows, count: int, sensitivity: float
) -> tuple[dict[str, Any], dict[str, Variable], list[str]]:
    """From `rows` (sample, time): its summary at T, its curves and its warnings."""
    quantile_samples = min(count, max(1, _QUANTILE_VALUES // rows.shape[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        estimate = estimate_mean(RunningMoments(slices(rows, count)), _ROUND_OFF * sensitivity)
        conserved_to = _conserved_to(rows, count, sensitivity)
        q05, q95 = np.quantile(rows[:quantile_samples], [0.05, 0.95], axis=0)
    curves = {
        "mean": estimate.mean,
        "low": estimate.low,
        "high": estimate.high,
        "reliable": estimate.reliable.astype(np.int8),
        "q05": q05,
        "q95": q95,
    }
    variables = {f"{key}_of_{name}": Variable(("observable_time",), curves[key]) for key in curves}

    finite = np.isfinite(estimate.high - estimate.low)  # at each time
    summary: dict[str, Any] = {"mean": None, "ci": None, "reliable": False, "std": None}
    if finite[-1]:
        std = float(estimate.std[-1]) if count > 1 else None
        summary = {"mean": float(estimate.mean[-1]), **quoted_interval(estimate, -1), "std": std}
    summary["conserved_to"] = conserved_to if finite.all() else None

    warnings = []
    if not finite.all():
        where = f"at {np.sum(~finite)} of {len(finite)} times"
        if count > 1:
            where = f"for some samples {where}, so it has no mean there"
        warnings = [f"the observable {name} is not finite {where}. Use one that is always defined."]
    elif count >= FEWEST_FOR_A_MEAN:
        warnings = estimate.warnings(f"the mean of {name} at T", -1)
    return summary, variables, warnings


def _conserved_to(rows: Rows, count: int, sensitivity: float) -> float | None:
    """The largest change from its start along any path, if that is only round-off."""
    if not sensitivity:  # such as an event that no path has met, which is no conservation law
        return None
    largest = 0.0
    for paths in slices(rows, count):
        starts = paths[:, :1]
        changes = np.abs(paths - starts)
        if not np.all(changes <= _ACCUMULATED_ROUND_OFF * np.maximum(sensitivity, abs(starts))):
            return None
        largest = max(largest, float(changes.max()))
    return largest
