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
from chfdm_cli.studies.ladders import resolutions
from chfdm_cli.studies.scales import linear_model, scales
from chfdm_cli.studies.strong_order.diagnoses import too_coarse
from chfdm_cli.studies.verify import rules
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.rules import FAIL, INCONCLUSIVE, PASS, Verdict

_TOO_COARSE = INCONCLUSIVE, "the ladder is too coarse for this equation; use finer levels"
_NOT_NOISE = (
    INCONCLUSIVE,
    "the error is mostly deterministic, so its order says little about the noise; use a larger "
    "sigma or finer levels",
)
_TOO_STEEP = (
    INCONCLUSIVE,
    "a fit against the reference is too steep; use a geometric ladder of 3 or more",
)
_SUCCESSIVE = "successive levels"
_MOST_ROWS = 2**16  # enough to tell a mean from a spread
_THEORY = {"space": 1.0, "time": 0.375}


def strong_order_measurements(result: Result) -> dict[str, Measurement]:
    measurements = {}
    for axis in (axis for axis in AXES if axis in result.summary):
        ladder = result.summary[axis]
        points = [
            point(level[RESOLUTION_KEY[axis]], level["next"]["error"], level["next"]["ci"])
            for level in ladder["levels"][:-1]
        ]
        verdict = _trusted(_strong_order_verdict(result, axis), ladder)
        measurements[f"strong-order-{axis}"] = Measurement(
            ladder["order"], ladder["ci"], *verdict, points
        )
    return measurements


def _strong_order_verdict(result: Result, axis: Axis) -> Verdict:
    config, ladder = result.config, result.summary[axis]
    verdict = rules.rate_at_least(ladder["ci"], _THEORY[axis])
    if ladder["ci"] is None:
        return verdict
    differences = result[f"{axis}_difference"][:_MOST_ROWS]
    gaps = np.diff(differences / (np.abs(differences).max() or 1), axis=1)
    spreads = gaps.std(axis=0)
    deterministic = abs(gaps[:, -1].mean()) > spreads[-1]
    if verdict[0] != PASS:
        # The expected order is that of the noise, so it sets no limit on a deterministic error.
        measured = None if deterministic else ladder["ci"][1]
        slow = rules.SLOW_SHARE * _THEORY[axis]
        if too_coarse(config, axis, _levels(result, axis), slow, measured):
            return _TOO_COARSE
        return _NOT_NOISE if deterministic and scales(config.problem, config.T).faint else verdict
    if ladder["fitted_to"] != _SUCCESSIVE:
        return _TOO_STEEP
    # A deterministic error that falls fast on the coarse levels can carry a stalled random one.
    sizes = [level[RESOLUTION_KEY[axis]] for level in ladder["levels"][:-1]]
    carried = np.any(np.abs(gaps.mean(axis=0)) > spreads / 2) and (
        fitted_order(sizes, spreads) < rules.RATE_SHARE * _THEORY[axis]
    )
    return _NOT_NOISE if deterministic or carried else verdict


def density_measurements(result: Result) -> dict[str, Measurement]:
    measurements = {}
    for axis in (axis for axis in AXES if axis in result.summary):
        ladder = result.summary[axis]
        points = [
            point(level[RESOLUTION_KEY[axis]], level["l1"], level["ci"])
            for level in ladder["levels"]
            if level["resolved"]
        ]
        verdict = _density_verdict(ladder, points)
        if verdict[0] == FAIL and _too_coarse_for_density(result, axis):
            verdict = _TOO_COARSE
        measurements[f"density-{axis}"] = Measurement(
            ladder["order"], ladder["ci"], *verdict, points
        )
    return measurements


def _density_verdict(ladder: dict[str, Any], points: list[list[float]]) -> Verdict:
    if len(points) < 3:
        return INCONCLUSIVE, "fewer than three levels can be fitted; see `density --converge`"
    *coarser, (finest, _, last_low, last_high) = points
    # Levels may agree ever better with each other, and not with the reference.
    if all(
        last_low > high * (size / finest) ** rules.NEGLIGIBLE_RATE for size, *_, high in coarser
    ):
        return FAIL, "the distance to the reference does not fall"
    verdict = _trusted(rules.decays(ladder["ci"]), ladder)
    if verdict[0] == FAIL and _falls_late(ladder["levels"]):
        return INCONCLUSIVE, "the distances are irregular, as when errors cancel; add finer levels"
    # Distances from the reference fall as a level nears it, even if nothing converges.
    if verdict[0] == PASS and ladder.get("fitted_to", _SUCCESSIVE) != _SUCCESSIVE:
        return _TOO_STEEP
    if verdict[0] == PASS and last_high >= points[-2][2]:
        return INCONCLUSIVE, "the two finest levels' intervals overlap; use more samples"
    return verdict


def _falls_late(levels: list[dict[str, Any]]) -> bool:
    """Whether the fine levels converge, though two coarse ones may agree by accident."""
    steps = [level["next"]["l1"] for level in levels if level.get("next")]
    return len(steps) > 1 and (levels[-1]["l1"] < steps[-1] or steps[-1] < 0.75 * max(steps))


def _too_coarse_for_density(result: Result, axis: Axis) -> bool:
    """No rate is claimed for densities. They must converge where paths and a linear model's do."""
    config, levels, time = result.config, _levels(result, axis), result.summary["t"]
    config = replace(config, strong_order=replace(config.strong_order, x=config.density.x))
    own, slow = scales(config.problem, time), rules.SLOW_SHARE * _THEORY[axis]
    # Under a faint noise the deterministic error decides, and coarse levels can stall that.
    measured = None if own.faint else 0
    if time < 2 * levels[0].tau or too_coarse(config, axis, levels, slow, measured):
        return True
    model = linear_model(config.problem, own.slope, own.sigma)
    laws = [model.law(grid, time, config.density.x) for grid in levels]
    steps = np.array([l1_between_normals(*pair) for pair in pairwise(laws)])
    orders = local_orders(resolutions(axis, levels[:-1]), steps)
    return not np.all(orders > 3 * rules.NEGLIGIBLE_RATE)


def _trusted(verdict: Verdict, ladder: dict[str, Any]) -> Verdict:
    """No claim fails on an interval that its own study doubts."""
    if verdict[0] == FAIL and not ladder.get("reliable", True):
        return INCONCLUSIVE, "the interval is unreliable; see the warnings"
    return verdict


def _levels(result: Result, axis: Axis) -> list[Grid]:
    levels = result.summary[axis]["levels"]
    return [papers_grid(level["n"], level["m"], result.config.T) for level in levels]
