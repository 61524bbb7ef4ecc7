"""Observables along an ensemble's paths: what names them, and what they reduce to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.results.findings import Rows, Variable
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN, MeanEstimate, estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices

_QUANTILE_VALUES = 2**20  # quantiles need their samples in memory, so they use the first ones
_ROUND_OFF = 1e-13  # of u, relative to its size
_GATHERED_ROUND_OFF = 1e-11  # the same, after a long run


def observables_identity(config: Config, observables: Mapping[str, Expression]) -> dict[str, Any]:
    texts = {name: observable.canonical() for name, observable in observables.items()}
    uses_energy = any(term.name == "energy" for one in observables.values() for term in one.terms)
    # f alone leaves the energy's constant open.
    potential = (
        {"potential": config.potential.canonical()} if uses_energy and config.potential else {}
    )
    return {"observables": texts, **potential}


def quoted_interval(estimate: MeanEstimate, index: Any, prefix: str = "") -> dict[str, Any]:
    """A few samples are usually wanted as pictures, so they get no interval and no warning."""
    if estimate.count < FEWEST_FOR_A_MEAN:
        return {f"{prefix}ci": None, f"{prefix}reliable": False}
    return estimate.entry(index, prefix)


def sensitivities(config: Config, size: float) -> dict[str, float]:
    """How far each observable O moves for a relative error in u, whose largest value is `size`.

    It is |O(u₀ + δ·size) − O(u₀)|/δ, so a mass near zero still has the round-off of its terms. The
    smaller of two δ's results is taken: a jump inflates a small δ's, and a steep O a large δ's.
    """
    if not config.observables:
        return {}
    grid, steps = config.grid, np.array([0, _GATHERED_ROUND_OFF, 1e-2])
    u0 = np.pad(np.broadcast_to(config.problem.initial(grid), grid.shape), grid.boundary.walls)
    size = max(size, float(np.abs(u0).max()))
    observer = Observer(config.problem, grid, list(config.observables.values()))
    start, *moved = (observer((u0 + step * size)[None])[0] for step in steps)
    with np.errstate(invalid="ignore", over="ignore"):
        slopes = np.abs(moved - start) / steps[1:, None]
    least = np.where(np.isfinite(slopes), slopes, 0).min(axis=0)
    return dict(zip(config.observables, least.tolist(), strict=True))


def _conserved_to(rows: Rows, count: int, sensitivity: float) -> float | None:
    """The largest change from its start along any path, if that is only round-off."""
    if not sensitivity:  # such as an event that no path has met, which is no conservation law
        return None
    largest = 0.0
    for part in slices(rows, count):
        changes = np.abs(part - part[:, :1])
        if not np.all(changes <= _GATHERED_ROUND_OFF * np.maximum(sensitivity, abs(part[:, :1]))):
            return None
        largest = max(largest, float(changes.max()))
    return largest


def reduce_observable(
    name: str, rows: Rows, count: int, sensitivity: float
) -> tuple[dict[str, Any], dict[str, Variable], list[str]]:
    """Its summary at T, its curves and its warnings."""
    with np.errstate(invalid="ignore", over="ignore"):
        estimate = estimate_mean(RunningMoments(slices(rows, count)), _ROUND_OFF * sensitivity)
        conserved_to = _conserved_to(rows, count, sensitivity)
        spread = np.quantile(
            rows[: min(count, max(1, _QUANTILE_VALUES // rows.shape[1]))], [0.05, 0.95], axis=0
        )
    curves = {
        "mean": estimate.mean,
        "low": estimate.low,
        "high": estimate.high,
        "reliable": estimate.reliable.astype(np.int8),
        "q05": spread[0],
        "q95": spread[1],
    }
    variables = {f"{key}_of_{name}": Variable(("observable_time",), curves[key]) for key in curves}
    summary: dict[str, Any] = {"mean": None, "ci": None, "reliable": False, "std": None}
    if (finite := np.isfinite(estimate.high - estimate.low))[-1]:
        std = float(estimate.std[-1]) if count > 1 else None
        summary = {"mean": float(estimate.mean[-1]), **quoted_interval(estimate, -1), "std": std}
    summary["conserved_to"] = conserved_to if finite.all() else None
    if finite.all() and count < FEWEST_FOR_A_MEAN:
        return summary, variables, []
    if finite.all():
        return summary, variables, estimate.warnings(f"the mean of {name} at T", -1)
    where = f"at {np.sum(~finite)} of {len(finite)} times"
    if count > 1:
        where = f"for some samples {where}, so it has no mean there"
    warning = f"the observable {name} is not finite {where}. Use one that is always defined."
    return summary, variables, [warning]
