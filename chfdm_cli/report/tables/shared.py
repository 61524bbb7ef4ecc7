"""What the tables of several kinds share."""

from typing import Any

from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.result import Result

Z_95 = 1.959964


def ladders(result: Result) -> list[tuple[Axis, dict[str, Any]]]:
    return [(axis, result.summary[axis]) for axis in AXES if axis in result.summary]


def normal_estimate(value: float, standard_error: float | None) -> Estimate:
    if standard_error is None:
        return Estimate(value)
    return Estimate(value, (value - Z_95 * standard_error, value + Z_95 * standard_error))


def against(axis: Axis, ladder: dict[str, Any]) -> str:
    varied, fixed = RESOLUTION_KEY[axis], "m" if axis == "space" else "n"
    reference = ladder["reference"]
    return f"against {varied} = {reference[varied]}, at {fixed} = {reference[fixed]}"


def order_estimate(entry: dict[str, Any]) -> Estimate:
    return Estimate(entry["order"], entry["ci"])
