"""Observables along an ensemble's paths: what names them, and what they reduce to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.results.findings import Rows, Variable
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN, MeanEstimate, estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices

_QUANTILE_VALUES = 2**20  # quantiles need their samples in memory, so they use the first ones
_ROUND_OFF = 1e-13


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


def reduce_observable(
    name: str, rows: Rows, count: int, size: float
) -> tuple[dict[str, Any], dict[str, Variable], list[str]]:
    """Its summary at T, its curves and its warnings. Round-off is relative to `size`, u's mass."""
    with np.errstate(invalid="ignore", over="ignore"):
        estimate = estimate_mean(RunningMoments(slices(rows, count)), _ROUND_OFF * size)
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
    if finite.all() and count < FEWEST_FOR_A_MEAN:
        return summary, variables, []
    if finite.all():
        return summary, variables, estimate.warnings(f"the mean of {name} at T", -1)
    warning = (
        f"the observable {name} is not finite for some samples at {np.sum(~finite)} of "
        f"{len(finite)} times, so it has no mean there. Use one that is always defined."
    )
    return summary, variables, [warning]
