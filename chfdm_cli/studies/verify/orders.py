"""Reads the claims on convergence from the results of the strong-order and density studies."""

from chfdm_cli.results.result import Result
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.rules import INCONCLUSIVE, PASS, decays, rate_at_least


def strong_order_measurements(result: Result) -> dict[str, Measurement]:
    measurements = {}
    for axis in result.summary.keys() & {"space", "time"}:
        ladder = result.summary[axis]
        points = [
            point(
                level["n" if axis == "space" else "m"], level["next"]["error"], level["next"]["ci"]
            )
            for level in ladder["levels"][:-1]
        ]
        verdict = rate_at_least(ladder["ci"], ladder["theory"])
        if verdict[0] == PASS and ladder["fitted_to"] != "successive levels":
            verdict = (
                INCONCLUSIVE,
                "a fit against the reference is too steep; use a geometric ladder of 3 or more",
            )
        if ladder["too_coarse"]:
            verdict = INCONCLUSIVE, "the ladder is too coarse for this equation; use finer levels"
        measurements[f"strong-order-{axis}"] = Measurement(
            ladder["order"], ladder["ci"], *verdict, points
        )
    return measurements


def density_measurements(result: Result) -> dict[str, Measurement]:
    measurements = {}
    for axis in result.summary.keys() & {"space", "time"}:
        ladder = result.summary[axis]
        resolved = [level for level in ladder["levels"] if level["resolved"]]
        points = [
            point(level["n" if axis == "space" else "m"], level["l1"], level["ci"])
            for level in resolved
        ]
        verdict = decays(ladder["ci"])
        if len(resolved) < 3:
            verdict = (
                INCONCLUSIVE,
                "fewer than three levels can be fitted; see `density --converge`",
            )
        elif verdict[0] == PASS and points[-1][3] >= points[-2][2]:
            verdict = INCONCLUSIVE, "the two finest levels' intervals overlap; use more samples"
        measurements[f"density-{axis}"] = Measurement(
            ladder["order"], ladder["ci"], *verdict, points
        )
    return measurements
