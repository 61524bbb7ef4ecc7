"""Reads the claims on convergence from the results of the strong-order and density studies."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.results.result import Result
from chfdm_cli.statistics.gaussian import l1_between_normals
from chfdm_cli.statistics.slopes import fitted_order, local_orders
from chfdm_cli.studies.ladder_warnings import resolutions
from chfdm_cli.studies.scales import linear_model, scales
from chfdm_cli.studies.strong_order.diagnoses import too_coarse
from chfdm_cli.studies.verify import rules
from chfdm_cli.studies.verify.claims import PREDICTED
from chfdm_cli.studies.verify.measurement import Measurement, Point, point
from chfdm_cli.studies.verify.rules import FAIL, Verdict, inconclusive

_TOO_COARSE = inconclusive("the ladder is too coarse for this equation; use finer levels")
_NOT_NOISE = inconclusive(
    "the error is mostly deterministic, so its order says little about the noise; use a larger "
    "sigma or finer levels"
)
_TOO_STEEP = inconclusive(
    "a fit against the reference is too steep; use a geometric ladder of 3 or more"
)
_SUCCESSIVE = "successive levels"
_MOST_ROWS = 2**16  # enough to tell a mean from a standard deviation


def strong_order_measurements(result: Result) -> dict[str, Measurement]:
    measurements = {}
    for axis in _axes(result):
        ladder = result.summary[axis]
        points = [
            point(level[RESOLUTION_KEY[axis]], level["next"]["error"], level["next"]["ci"])
            for level in ladder["levels"][:-1]
        ]
        verdict = _trusted(_strong_order_verdict(result, axis), ladder)
        measurement = Measurement(verdict, ladder["order"], ladder["ci"], points)
        measurements[f"strong-order-{axis}"] = measurement
    return measurements


def _strong_order_verdict(result: Result, axis: Axis) -> Verdict:
    """The claim is about the noise, so a verdict stands only if the errors are mostly random."""
    config, ladder = result.config, result.summary[axis]
    predicted = PREDICTED[f"strong-order-{axis}"]
    verdict = rules.rate_at_least(ladder["ci"], predicted)
    if ladder["ci"] is None:
        return verdict
    from_reference = result[f"{axis}_difference"][:_MOST_ROWS]
    to_next = np.diff(from_reference / (np.abs(from_reference).max() or 1), axis=1)
    mean_sizes, stds = np.abs(to_next.mean(axis=0)), to_next.std(axis=0)
    deterministic = mean_sizes[-1] > stds[-1]
    if not verdict.passes:
        # The expected order is that of the noise, so it sets no limit on a deterministic error.
        measured = None if deterministic else ladder["ci"][1]
        if too_coarse(config, axis, _levels(result, axis), rules.SLOW_SHARE * predicted, measured):
            return _TOO_COARSE
        if deterministic and scales(config.problem, config.T).noise_is_faint:
            return _NOT_NOISE
        return verdict
    if ladder["fitted_to"] != _SUCCESSIVE:
        return _TOO_STEEP
    if deterministic:
        return _NOT_NOISE
    # A deterministic error that falls fast on the coarse levels can hide a stalled random one.
    sizes = [level[RESOLUTION_KEY[axis]] for level in ladder["levels"][:-1]]
    if np.any(mean_sizes > stds / 2) and fitted_order(sizes, stds) < rules.RATE_SHARE * predicted:
        return _NOT_NOISE
    return verdict


def density_measurements(result: Result) -> dict[str, Measurement]:
    measurements = {}
    for axis in _axes(result):
        ladder = result.summary[axis]
        points = [
            point(level[RESOLUTION_KEY[axis]], level["l1"], level["ci"])
            for level in ladder["levels"]
            if level["resolved"]
        ]
        verdict = _density_verdict(ladder, points)
        if verdict.fails and _too_coarse_for_density(result, axis):
            verdict = _TOO_COARSE
        measurement = Measurement(verdict, ladder["order"], ladder["ci"], points)
        measurements[f"density-{axis}"] = measurement
    return measurements


def _density_verdict(ladder: dict[str, Any], points: list[Point]) -> Verdict:
    """`points` are the L¹ distances to the reference, against n or m."""
    if len(points) < 3:
        return inconclusive("fewer than three levels can be fitted; see `density --converge`")
    *coarser, finest = points
    # Levels may agree ever better with each other, and not with the reference.
    if all(finest.low > one.high * (one.x / finest.x) ** rules.NEGLIGIBLE_RATE for one in coarser):
        return Verdict(FAIL, "the distance to the reference does not fall")
    verdict = _trusted(rules.decays(ladder["ci"]), ladder)
    if verdict.fails and _falls_late(ladder["levels"]):
        return inconclusive("the distances are irregular, as when errors cancel; add finer levels")
    # Distances from the reference fall as a level nears it, even if nothing converges.
    if verdict.passes and ladder.get("fitted_to", _SUCCESSIVE) != _SUCCESSIVE:
        return _TOO_STEEP
    if verdict.passes and finest.high >= coarser[-1].low:
        return inconclusive("the two finest levels' intervals overlap; use more samples")
    return verdict


def _falls_late(levels: list[dict[str, Any]]) -> bool:
    """Whether the fine levels converge, though two coarse ones may agree by accident."""
    to_next = [level["next"]["l1"] for level in levels if level.get("next")]
    if len(to_next) < 2:
        return False
    return bool(levels[-1]["l1"] < to_next[-1] or to_next[-1] < 0.75 * max(to_next))


def _too_coarse_for_density(result: Result, axis: Axis) -> bool:
    """No rate is claimed for densities. They must converge where paths and a linear model's do."""
    config, levels, time = result.config, _levels(result, axis), result.summary["t"]
    config = replace(config, strong_order=replace(config.strong_order, x=config.density.x))
    sizes = scales(config.problem, time)
    wanted = rules.SLOW_SHARE * PREDICTED[f"strong-order-{axis}"]
    # Under a faint noise the deterministic error decides, and coarse levels can stall that.
    measured = None if sizes.noise_is_faint else 0
    if time < 2 * levels[0].tau or too_coarse(config, axis, levels, wanted, measured):
        return True
    model = linear_model(config.problem, sizes.slope)
    laws = [model.law(grid, time, config.density.x) for grid in levels]
    distances = np.array([l1_between_normals(coarse, fine) for coarse, fine in pairwise(laws)])
    orders = local_orders(resolutions(axis, levels[:-1]), distances)
    return not np.all(orders > 3 * rules.NEGLIGIBLE_RATE)


def _trusted(verdict: Verdict, ladder: dict[str, Any]) -> Verdict:
    """No claim fails on an interval that its own study doubts."""
    if verdict.fails and not ladder.get("reliable", True):
        return inconclusive("the interval is unreliable; see the warnings")
    return verdict


def _axes(result: Result) -> list[Axis]:
    return [axis for axis in AXES if axis in result.summary]


def _levels(result: Result, axis: Axis) -> list[Grid]:
    levels = result.summary[axis]["levels"]
    return [papers_grid(level["n"], level["m"], result.config.T) for level in levels]
