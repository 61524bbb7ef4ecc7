"""Arrhenius' law, rate ≈ C·exp(−barrier/θ), fitted to runs that differ in the noise's strength.

θ = σ²/2M is the temperature: with it, Allen–Cahn with white noise and Cahn–Hilliard with
conservative noise keep the law ∝ exp(−energy/θ). As θ → 0 the barrier is then the energy of the
saddle above that of the well. If σ or M is not constant, its mean over u₀ at t = 0 is taken.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from chfdm_cli.arrays import Floats
from chfdm_cli.config.entry import from_python, normal_key
from chfdm_cli.config.identity import keys_identity
from chfdm_cli.config.load import config_from_config
from chfdm_cli.config.schema import Config
from chfdm_cli.config.sections.exit_time import ExitTimeSection
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.refusals import PLAIN_TERMS, terms_beyond
from chfdm_cli.report.tables.shared import Z_95
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.comparison import label_of
from chfdm_cli.results.result import Result

_CURVED = 0.01  # the points are off a line if their χ² is as unlikely as this
# A rate that is only proportional to θ, as of free diffusion, already fits a barrier of about θ.
_LOWEST_BARRIER = 2  # over the highest θ
_PROBED_CELLS = 16  # along each axis, for the mean of σ²
# Runs on one line may differ in these, which change the error of a rate and not the rate.
_OF_SAMPLING = ("T", "m", "seed")
# Settings that are not read again, since they may name a function or a file. They must be equal.
_TAKEN_AS_TEXT = ("scheme", "start")


@dataclass(frozen=True)
class Point:
    temperature: float
    rate: Estimate


@dataclass(frozen=True)
class Fit:
    label: str  # the settings that tell this line from others in its sweep
    points: Sequence[Point]
    left_out: int  # runs that have no rate
    barrier: Estimate
    log_prefactor: float
    is_curved: bool
    is_low: bool  # too low, beside θ, for the law to hold
    is_of_energy: bool = True  # whether it nears the energy's barrier as θ → 0

    def rate_at(self, inverse_temperatures: Floats) -> Floats:
        assert self.barrier.value is not None
        return np.exp(self.log_prefactor - self.barrier.value * inverse_temperatures)


@dataclass(frozen=True)
class _Run:
    summary: dict[str, Any]
    config: Config
    temperature: float
    sigma_shape: tuple[float, ...]  # σ at some probes, over its largest size there


def arrhenius_fits(sweep: Result) -> list[Fit | None]:
    """One for each set of runs that differ only in a factor of σ. None without two rates."""
    runs = [_run(sweep, summary) for summary in sweep.summary["runs"] if "failure" not in summary]
    lines = []
    for line in _grouped([run for run in runs if run], by_sampling=False):
        # Two runs at one temperature share their noise, and must not count as independent.
        repeats = len({run.temperature for run in line}) < len(line)
        lines += _grouped(line, by_sampling=True) if repeats else [line]
    lines = [line for line in lines if 1 < len({run.temperature for run in line}) == len(line)]
    fits = []
    for line in lines:
        points = [Point(run.temperature, _rate(run.summary)) for run in line]
        fit = fitted(points, _shared_settings(line) if len(lines) > 1 else "")
        fits.append(fit and replace(fit, is_of_energy=_keeps_gibbs_law(line[0].config.problem)))
    return fits


def _keeps_gibbs_law(problem: Problem) -> bool:
    """Whether it is sure to: the noise must be the one that balances the dissipation."""
    balances = problem.noise.name == ("conservative" if problem.equation.conserved else "white")
    is_plain = not terms_beyond(problem, {*PLAIN_TERMS, "wall_value", "start"})
    return balances and is_plain and problem.sigma.tree.is_number


def fitted(points: Sequence[Point], label: str = "") -> Fit | None:
    """Least squares of log rate on 1/θ, in which each point is weighted by its interval."""
    usable = [point for point in points if point.rate.interval and point.rate.interval[0] > 0]
    if len(usable) < 2:
        return None
    x = np.array([1 / point.temperature for point in usable])
    y = np.log(np.array([point.rate.value for point in usable]))
    low, high = np.log(np.array([point.rate.interval for point in usable])).T
    weights = (2 * Z_95 / (high - low)) ** 2
    centred = x - np.average(x, weights=weights)
    barrier = -float(weights @ (centred * y) / (weights @ centred**2))
    log_prefactor = float(np.average(y + barrier * x, weights=weights))
    misfit = weights @ (y + barrier * x - log_prefactor) ** 2
    is_curved = len(usable) > 2 and bool(chdtrc(len(usable) - 2, misfit) < _CURVED)
    is_low = bool(barrier * x.min() < _LOWEST_BARRIER)
    reliable = not is_curved and not is_low and all(point.rate.reliable for point in usable)
    error = Z_95 / math.sqrt(weights @ centred**2)
    estimate = Estimate(barrier, (barrier - error, barrier + error), reliable)
    return Fit(label, usable, len(points) - len(usable), estimate, log_prefactor, is_curved, is_low)


def _rate(summary: dict[str, Any]) -> Estimate:
    return Estimate(summary["rate"], summary["rate_ci"], summary.get("rate_reliable", True))


def _run(sweep: Result, summary: dict[str, Any]) -> _Run | None:
    """None if it has no temperature."""
    overrides = [("vary", from_python(None, "the sweep"))]
    for key, value in summary["settings"].items():
        if normal_key(key) not in (*_TAKEN_AS_TEXT, "result"):
            overrides.append((key, from_python(value, "the sweep")))
    try:
        config = config_from_config(sweep.config, "the sweep", overrides)
    except InputError:  # such as files whose settings do not go together
        return None
    problem = config.problem
    grid = Grid(problem.domain.axes(_PROBED_CELLS), config.m, config.T, Method())
    u0, mesh = problem.initial(grid), grid.mesh()
    mobility = problem.mobility_in_u(u0).mean() if problem.mobility_in_u else problem.mobility
    variance = float(np.mean(problem.sigma(u0, t=0.0, **mesh) ** 2))
    if not (0 < variance < math.inf and mobility > 0):
        return None
    elsewhere = problem.sigma(np.add.outer(np.linspace(-1, 1, 5), u0), t=0.37, **mesh)
    shape = np.nan_to_num(np.abs(elsewhere).ravel()) / math.sqrt(variance)
    return _Run(summary, config, variance / (2 * mobility), tuple(shape.round(8).tolist()))


def _grouped(runs: Sequence[_Run], by_sampling: bool) -> list[list[_Run]]:
    groups: dict[str, list[_Run]] = {}
    for run in runs:
        config, section = run.config, run.config.section(ExitTimeSection)
        shared = keys_identity(config, config) | {"sigma": run.sigma_shape}
        shared |= {"tau": f"{config.tau:.12g}", "when": section.when and section.when.canonical()}
        for key, value in run.summary["settings"].items():
            if normal_key(key) in _TAKEN_AS_TEXT:
                shared[normal_key(key)] = value
        if by_sampling:
            shared |= keys_identity(section, config) | {"samples": run.summary["samples"]}
        else:
            shared = {key: value for key, value in shared.items() if key not in _OF_SAMPLING}
        groups.setdefault(json.dumps(shared, sort_keys=True), []).append(run)
    return list(groups.values())


def _shared_settings(line: Sequence[_Run]) -> str:
    first, *others = (run.summary["settings"] for run in line)
    return label_of(
        {key: value for key, value in first.items() if all(one[key] == value for one in others)}
    )
