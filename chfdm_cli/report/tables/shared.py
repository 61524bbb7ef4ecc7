"""What the tables of several kinds share."""

from typing import Any

import numpy as np

from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.findings import Array
from chfdm_cli.results.result import Result

Z_95 = 1.959964
_MOST_ROWS = 9


def is_sampled(result: Result) -> bool:
    """Whether anything in it may be random. A sweep's config is only that of its first run."""
    varied = {normal_key(key) for key in result.summary.get("varied", ())}
    of_sigma = {f"parameters.{name}" for name in result.config.sigma.constants}
    return result.config.problem.is_random or bool(varied & {"sigma", "u0", *of_sigma})


def with_intervals(result: Result, caption: str) -> str:
    """The caption as a sentence, which names the intervals if there is a sampling error."""
    return f"{caption}, with 95% intervals." if is_sampled(result) else f"{caption}."


def ladders(result: Result) -> list[tuple[Axis, dict[str, Any]]]:
    return [(axis, result.summary[axis]) for axis in AXES if axis in result.summary]


def stored_band(result: Result, name: str, value: Array, error: Array) -> tuple[Array, ...]:
    """The two ends of a band, and where it is reliable. Older files hold only a standard error."""
    if f"{name}_low" in result:
        return result[f"{name}_low"], result[f"{name}_high"], result[f"{name}_reliable"] > 0
    return value - Z_95 * error, value + Z_95 * error, np.ones(value.shape, dtype=bool)


def evenly_chosen(count: int) -> Array:
    """The indices of a few of so many rows, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int))


def profile_index(result: Result) -> tuple[tuple[Any, ...], str]:
    """Where u along x lies at the last saved time, and its name. In 2-D it crosses the middle."""
    name = f"u at t = {result.summary['t']:g}"
    if "y" not in result:
        return (-1,), name
    y = result.summary["y"]
    return (-1, slice(None), np.abs(result["y"] - y).argmin()), f"{name} and y = {y:.4g}"


def estimate(entry: dict[str, Any] | None, key: str, prefix: str = "") -> Estimate:
    """An entry's `key`, with its `ci` and `reliable`."""
    if entry is None:
        return Estimate(None)
    return Estimate(entry[key], entry[f"{prefix}ci"], entry.get(f"{prefix}reliable", True))


def against(axis: Axis, ladder: dict[str, Any]) -> str:
    varied, fixed = RESOLUTION_KEY[axis], "m" if axis == "space" else "n"
    reference = ladder["reference"]
    return f"against {varied} = {reference[varied]}, at {fixed} = {reference[fixed]}"


def order_estimate(entry: dict[str, Any]) -> Estimate:
    return estimate(entry, "order")


def point_text(summary: dict[str, Any], digits: int = 4) -> str:
    """As in x = 1, y = 2."""
    return ", ".join(f"{key} = {summary[key]:.{digits}g}" for key in "xy" if key in summary)


def value_name(summary: dict[str, Any], digits: int = 4) -> str:
    """As in u(0.25, 1.571)."""
    place = (f"{summary[key]:.{digits}g}" for key in "xy" if key in summary)
    return f"u({summary['t']:g}, {', '.join(place)})"
