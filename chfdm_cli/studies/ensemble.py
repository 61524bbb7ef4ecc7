"""`simulate`: an ensemble of solutions, kept at the config's times and points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.simd.blocks import width_for
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN, estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.base import SchemeStudy, config_grid, joined, working_bytes

_PATH_INTERVALS = 256  # in time and in space: as fine as a picture shows
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_QUANTILE_VALUES = 2**21  # quantiles need their samples in memory, so they use the first ones


@dataclass(frozen=True)
class Ensemble(SchemeStudy):
    kind = "ensemble"
    axes = {"u": ("sample", "time", "x"), "path_u": ("path", "path_time", "path_x")}
    setting_to_shrink = "the number of saved values (save.times, save.every, save.x, save.paths)"

    @property
    def samples(self) -> int:
        return self.config.samples

    @property
    def width(self) -> int:
        return width_for(self.samples)

    def identity(self) -> dict[str, Any]:
        save = self.config.save
        times = None if save.times == (self.config.T,) else save.times
        return super().identity() | {
            "times": times,
            "every": save.every,
            "x": save.x,
            "paths": save.paths,
        }

    def cost(self) -> Cost:
        config, save = self.config, self.config.save
        times = math.ceil(config.m / save.every) + 1 if save.every else len(self._times())
        row_bytes = 8 * times * len(self._points())
        path_bytes = 8 * math.prod(map(len, self._path_axes()))
        return Cost(
            node_steps=config_grid(config).node_steps,
            stored_bytes=row_bytes,
            working_bytes=working_bytes(self.grids)
            + 4 * (self.width * row_bytes + (self.width + save.paths) * path_bytes),
            fixed_bytes=save.paths * path_bytes + 33 / 8 * row_bytes,  # four figures and a flag
        )

    def compute(self, samples: range) -> Batch:
        grid = config_grid(self.config)
        probes = Probe(grid, self._times(), self._points()), Probe(grid, *self._path_axes())
        # The pictured samples go apart, so that no large group is recorded finely.
        pictured = self.width * math.ceil(
            max(0, self.config.save.paths - samples.start) / self.width
        )
        groups = chain(self.groups(samples[:pictured]), self.groups(samples[pictured:]))
        return joined([self._group(lanes, used, *probes) for lanes, used in groups])

    def _group(self, lanes: Integers, used: int, saved: Probe, pictured: Probe) -> Batch:
        config, grid = self.config, config_grid(self.config)
        paths = min(used, max(0, config.save.paths - int(lanes[0])))
        probes = (saved, pictured) if paths else (saved,)
        recorder = Recorder(Stepper(config.problem, grid, lanes), *probes)
        for normals in Sheet(config.seed, grid).chunks(lanes, probes[-1].last_step):
            recorder.advance(normals)
        batch = {"u": recorder.values()[:used]}
        if config.save.paths:
            batch["path_u"] = (
                recorder.values(1)[:paths] if paths else np.empty((0, *pictured.shape))
            )
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        times, points = self._times(), self._points()
        u = estimate_mean(RunningMoments(slices(stored["u"], self.samples)))
        ranked = min(self.samples, _QUANTILE_VALUES // len(points))
        variables = {
            **coordinate("time", times),
            **coordinate("x", points),
            **coordinate("probability", _QUANTILES),
            "u_mean": Variable(("time", "x"), u.mean),
            "u_std": Variable(("time", "x"), u.std),
            "u_mean_low": Variable(("time", "x"), u.low),
            "u_mean_high": Variable(("time", "x"), u.high),
            "u_mean_reliable": Variable(("time", "x"), u.reliable.astype(np.int8)),
            "last_quantiles": Variable(
                ("probability", "x"), np.quantile(stored["u"][:ranked, -1], _QUANTILES, axis=0)
            ),
        }
        if self.config.save.paths:
            path_times, path_points = self._path_axes()
            variables |= coordinate("path_time", path_times) | coordinate("path_x", path_points)
        middle = int(np.abs(points - math.pi / 2).argmin())
        spread = float(u.std[-1, middle])
        where = f"{np.sum(~u.reliable[-1])} of {len(points)} points at t = {times[-1]:g}"
        # A handful of samples is run for its pictures, so there the table's marks are enough.
        doubts = u.warnings(f"the mean of u at {where}", -1)
        summary = {
            "samples": self.samples,
            "t": float(times[-1]),
            "x": float(points[middle]),
            "mean": float(u.mean[-1, middle]),
            **u.entry((-1, middle), "mean_"),
            "mean_standard_error": spread / math.sqrt(self.samples) if self.samples > 1 else None,
            "std": spread if self.samples > 1 else None,
            "quantile_samples": ranked,
            "warnings": self.warnings() + (doubts if self.samples >= FEWEST_FOR_A_MEAN else []),
        }
        return Findings(summary, variables)

    def _times(self) -> Floats:
        config, save = self.config, self.config.save
        if save.every:
            return _step_times(config.T, config.m, save.every)
        return np.array(save.times or (config.T,))

    def _points(self) -> Floats:
        return (
            np.array(self.config.save.x) if self.config.save.x else config_grid(self.config).nodes
        )

    def _path_axes(self) -> tuple[Floats, Floats]:
        grid = config_grid(self.config)
        nodes = _strided(grid.n, math.ceil(grid.n / _PATH_INTERVALS))
        return _step_times(grid.T, grid.m, math.ceil(grid.m / _PATH_INTERVALS)), grid.nodes[nodes]


@lru_cache(maxsize=4)
def _step_times(T: float, m: int, stride: int) -> Floats:
    """Each is the number that a person would type to select it: 0.1, not 0.09999999999999999."""
    top, bottom = (Fraction(repr(float(T))) / m).as_integer_ratio()
    times = np.array([step * top / bottom for step in range(0, m, stride)])
    short = np.array([float(f"{t:.12g}") for t in times])  # T = 1/3 is no decimal, but 3T/10 is
    times = np.append(np.where(np.abs(short - times) <= 2 * np.spacing(times), short, times), T)
    times.flags.writeable = False
    return times


def _strided(last: int, stride: int) -> Integers:
    return np.append(np.arange(0, last, stride), last)
