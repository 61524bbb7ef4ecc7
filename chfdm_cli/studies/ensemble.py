"""`simulate`: an ensemble of solutions, kept at the config's times and points."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN, estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.base import SchemeStudy, joined, working_bytes
from chfdm_cli.studies.observations import observables_identity, quoted_interval, reduce_observable

_PATH_INTERVALS = {1: (256, 256), 2: (60, 256)}  # in time and in space, by dimension
_OBSERVATIONS = 256
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_QUANTILE_VALUES = 2**21  # quantiles need their samples in memory, so they use the first ones


@dataclass(frozen=True)
class Ensemble(SchemeStudy):
    kind = "ensemble"
    setting_to_shrink = "the number of saved values (save.times, save.every, save.x, save.paths)"

    @property
    def samples(self) -> int:
        return self.config.samples

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        space = COORDINATES[: self.config.dimension]
        return {
            "u": ("sample", "time", *space),
            "path_u": ("path", "path_time", *(f"path_{name}" for name in space)),
            **{
                f"observable_{name}": ("sample", "observable_time")
                for name in self.config.observables
            },
        }

    @property
    def width(self) -> int:
        return block_width(self.config.problem, self.config.grid, self.samples)

    def identity(self) -> dict[str, Any]:
        config, save = self.config, self.config.save
        times = None if save.times == (config.T,) else save.times
        identity = super().identity() | {
            "times": times,
            "every": save.every,
            "x": save.x,
            "paths": save.paths,
            **({"y": save.y} if save.y else {}),
        }
        if config.observables:
            identity |= observables_identity(config, config.observables)
            identity["observe_every"] = self._observe_every
        return identity

    def cost(self) -> Cost:
        config, save = self.config, self.config.save
        times = math.ceil(config.m / save.every) + 1 if save.every else len(self._times())
        u_bytes = 8 * times * math.prod(map(len, self._points()))
        row_bytes = u_bytes + 8 * len(config.observables) * (config.m // self._observe_every + 2)
        path_bytes = 8 * math.prod(map(len, self._path_axes()))
        return Cost(
            node_steps=config.grid.node_steps,
            stored_bytes=row_bytes,
            working_bytes=working_bytes(self.grids)
            + 4 * (self.width * row_bytes + (self.width + save.paths) * path_bytes),
            fixed_bytes=save.paths * path_bytes + 4 * u_bytes,
        )

    def compute(self, samples: range) -> Batch:
        config, grid = self.config, self.config.grid
        probes = [Probe(grid, self._times(), *self._points())]
        if config.observables:
            observer = Observer(config.problem, grid, list(config.observables.values()))
            probes.append(Probe(grid, self._observable_times(), look=observer))
        # The pictured samples go apart, so that no large group is recorded finely.
        pictured = self.width * math.ceil(max(0, config.save.paths - samples.start) / self.width)
        groups = chain(self.groups(samples[:pictured]), self.groups(samples[pictured:]))
        return joined([self._group(lanes, used, probes) for lanes, used in groups])

    def _group(self, lanes: Integers, used: int, probes: list[Probe]) -> Batch:
        config, sheet = self.config, self.sheet(self.config.grid)
        if paths := min(used, max(0, config.save.paths - int(lanes[0]))):
            probes = [*probes, Probe(sheet.grid, *self._path_axes())]
        recorder = Recorder(sheet.stepper(lanes), *probes)
        for normals in sheet.chunks(lanes, max(probe.last_step for probe in probes)):
            recorder.advance(normals)
        batch = {"u": recorder.values()[:used]}
        if config.observables:
            observed = np.moveaxis(recorder.values(1)[:used], -1, 0)
            batch |= {
                f"observable_{name}": rows
                for name, rows in zip(config.observables, observed, strict=True)
            }
        if config.save.paths:
            none = np.empty((0, *map(len, self._path_axes())))
            batch["path_u"] = recorder.values(-1)[:paths] if paths else none
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        config, times, points = self.config, self._times(), self._points()
        u, (_, *axes) = (
            estimate_mean(RunningMoments(slices(stored["u"], self.samples))),
            self.axes["u"],
        )
        ranked = min(self.samples, max(1, _QUANTILE_VALUES // u.mean[-1].size))
        curves = {"mean": u.mean, "std": u.std, "mean_low": u.low, "mean_high": u.high}
        variables = {
            **_coordinates(axes, [times, *points]),
            **coordinate("probability", _QUANTILES),
            **{f"u_{name}": Variable(tuple(axes), values) for name, values in curves.items()},
            "u_mean_reliable": Variable(tuple(axes), u.reliable.astype(np.int8)),
            "last_quantiles": Variable(
                ("probability", *axes[1:]),
                np.quantile(stored["u"][:ranked, -1], _QUANTILES, axis=0),
            ),
        }
        if config.save.paths:
            variables |= _coordinates(self.axes["path_u"][1:], self._path_axes())
        middle = [int(np.abs(along - config.length / 2).argmin()) for along in points]
        spread = float(u.std[(-1, *middle)])
        where = f"{np.sum(~u.reliable[-1])} of {u.mean[-1].size} points at t = {times[-1]:g}"
        warnings = self.warnings()
        if self.samples >= FEWEST_FOR_A_MEAN:
            warnings += u.warnings(f"the mean of u at {where}", -1)
        summary: dict[str, Any] = {
            "samples": self.samples,
            "t": float(times[-1]),
            **{
                name: float(along[k])
                for name, along, k in zip(axes[1:], points, middle, strict=True)
            },
            "mean": float(u.mean[(-1, *middle)]),
            **quoted_interval(u, (-1, *middle), "mean_"),
            "mean_standard_error": spread / math.sqrt(self.samples) if self.samples > 1 else None,
            "std": spread if self.samples > 1 else None,
            "quantile_samples": ranked,
        }
        size = float(np.hypot(u.mean, u.std).max()) * config.length**config.dimension
        for name, observable in config.observables.items():
            # A mass near zero still has the round-off of its terms.
            rounding = size * any(term.name == "mass" for term in observable.terms)
            entry, arrays, found = reduce_observable(
                name, stored[f"observable_{name}"], self.samples, rounding
            )
            summary.setdefault("observables", {})[name] = entry
            variables |= arrays | coordinate("observable_time", self._observable_times())
            warnings += found
        return Findings(summary | self.notes() | {"warnings": warnings}, variables)

    def _times(self) -> Floats:
        config, save = self.config, self.config.save
        if save.every:
            return _step_times(config.T, config.m, save.every)
        return np.array(save.times or (config.T,))

    @property
    def _observe_every(self) -> int:
        return self.config.save.observe_every or math.ceil(self.config.m / _OBSERVATIONS)

    def _observable_times(self) -> Floats:
        return _step_times(self.config.T, self.config.m, self._observe_every)

    def _points(self) -> list[Floats]:
        given = (self.config.save.x, self.config.save.y)[: self.config.dimension]
        return [np.array(points) if points else _typed(self.config.grid.nodes) for points in given]

    def _path_axes(self) -> list[Floats]:
        grid = self.config.grid
        frames, intervals = _PATH_INTERVALS[grid.dimension]
        last = len(grid.nodes) - 1
        nodes = _typed(grid.nodes[_strided(last, math.ceil(last / intervals))])
        return [_step_times(grid.T, grid.m, math.ceil(grid.m / frames)), *[nodes] * grid.dimension]


def _coordinates(names: Sequence[str], values: Sequence[Floats]) -> dict[str, Variable]:
    return {name: Variable((name,), along) for name, along in zip(names, values, strict=True)}


@lru_cache(maxsize=4)
def _step_times(T: float, m: int, stride: int) -> Floats:
    """Each is the number that a person would type to select it: 0.1, not 0.09999999999999999."""
    top, bottom = (Fraction(repr(float(T))) / m).as_integer_ratio()
    times = np.array([step * top / bottom for step in range(0, m, stride)])
    times = np.append(_typed(times), T)  # T = 1/3 is no decimal, but 3T/10 is
    times.flags.writeable = False
    return times


def _typed(values: Floats) -> Floats:
    """Each as the short decimal that it is within round-off of, if there is one."""
    short = np.array([float(f"{value:.11g}") for value in values])
    return np.where(np.abs(short - values) <= 2 * np.spacing(values), short, values)


def _strided(last: int, stride: int) -> Integers:
    return np.append(np.arange(0, last, stride), last)
