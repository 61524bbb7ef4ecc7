"""`simulate`: an ensemble of solutions, kept at the config's times and points."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.cautions import observable_warnings
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import STAGE_BYTES, Batch, Cost, Progress
from chfdm_cli.solvers.noise import groups
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.recorder import Probe
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN
from chfdm_cli.studies import coarsening
from chfdm_cli.studies.base import SchemeStudy, joined, working_bytes
from chfdm_cli.studies.fields import QUANTILES, Fields, has_intervals, is_large
from chfdm_cli.studies.observations import (
    observables_identity,
    quoted_interval,
    reduce_observable,
    sensitivities,
)
from chfdm_cli.studies.watches import Watch, last_that_fits, record

_PATH_INTERVALS = {1: (256, 256), 2: (60, 256)}  # in time and in space, by dimension
_OBSERVATIONS = 256
_BYTES_A_TIME = 200  # of the lists that say when to look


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
            **(coarsening.AXES if self._is_plane else {}),
        }

    @property
    def steps(self) -> int:
        return self.config.m

    @property
    def _is_plane(self) -> bool:
        return self.config.dimension == 2

    @property
    def width(self) -> int:
        return block_width(self.config.grid, self.samples)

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
        if self._is_plane:
            identity["history"] = observables_identity(config, {"energy": coarsening.ENERGY})
        return identity

    def warnings(self) -> list[str]:
        config, warnings = self.config, super().warnings()
        for name, observable in config.observables.items():
            warnings += observable_warnings(config.problem, config.grid, name, observable)
        return warnings

    def cost(self) -> Cost:
        config, save = self.config, self.config.save
        times = math.ceil(config.m / save.every) + 1 if save.every else len(self._times())
        shape = (times, *map(len, self._points()))
        u_bytes, path_bytes = 8 * math.prod(shape), 8 * math.prod(map(len, self._path_axes()))
        row_bytes = u_bytes + 8 * len(config.observables) * (config.m // self._observe_every + 2)
        shells = len(coarsening.wavenumbers(config.grid)) * self._is_plane
        row_bytes += 8 * shells * (times + len(self._history_times()))
        frame_bytes = u_bytes / times
        recorded = self.width * (row_bytes + path_bytes * bool(save.paths))
        reduced = (4 if has_intervals(shape, self.samples) else 1) * u_bytes + 5 * frame_bytes
        return Cost(
            node_steps=config.grid.node_steps,
            stored_bytes=row_bytes,
            working_bytes=working_bytes(self.config.problem, self.grids)
            + 2 * min(recorded, max(STAGE_BYTES, 2 * self.width * frame_bytes)),
            fixed_bytes=8 * shells * times + reduced * (not is_large(shape)),
            reduction_bytes=_BYTES_A_TIME * times,
            streamed_bytes=reduced * is_large(shape),
            first_samples=save.paths,
            first_bytes=path_bytes,
        )

    def compute(self, samples: range) -> Batch:
        watches, paths = self._watches(), self.config.save.paths
        # The pictured samples go apart, so that no large group is recorded finely.
        pictured = self.width * math.ceil(max(0, paths - samples.start) / self.width)
        apart = chain(self.groups(samples[:pictured]), self.groups(samples[pictured:]))
        return joined([self._group(lanes, used, watches)[0] for lanes, used in apart])

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        # The solver state must not depend on the run's sample count, which may change meanwhile.
        width = block_width(self.config.grid, len(samples))
        ((_, lanes),) = groups(len(samples), len(samples), width)
        return self._group(samples.start + lanes, len(samples), self._watches(), after, steps)

    def _group(
        self,
        lanes: Integers,
        used: int,
        watches: list[Watch],
        after: Progress | None = None,
        steps: int | None = None,
    ) -> tuple[Batch, Progress | None]:
        config, sheet = self.config, self.sheet(self.config.grid)
        if paths := min(used, max(0, config.save.paths - int(lanes[0]))):
            _, *place = axes = self._path_axes()
            probe, size = Probe(sheet.grid, *axes), math.prod(map(len, place))
            watches = [*watches, Watch(probe, size, lambda u: {"path_u": u[:paths]})]
        stepper, progress = sheet.stepper(lanes), None
        if after is not None:
            stepper.resume(after.step, after.solver_state)
        stop = last = max(watch.probe.last_step for watch in watches)
        if steps is not None:
            stop = min(last, stepper.step + steps)
            stop = last_that_fits(watches, len(lanes), stepper.step, stop)
        batch = record(sheet, stepper, lanes, watches, stop)
        if stop < last and (solver_state := stepper.solver_state()) is not None:
            progress = Progress(stop, solver_state)
        elif stop < last:  # a user's scheme that cannot be put down must be seen through
            for name, rows in record(sheet, stepper, lanes, watches, last).items():
                batch[name] = np.hstack([batch[name], rows]) if name in batch else rows
        if config.save.paths and not paths and after is None:
            batch["path_u"] = np.empty((0, *map(len, self._path_axes())))
        return {name: rows[:used] for name, rows in batch.items()}, progress

    def _watches(self) -> list[Watch]:
        config, grid, points = self.config, self.config.grid, self._points()
        whole = self._is_plane and not (config.save.x or config.save.y)  # so nothing to interpolate
        probe = Probe(grid, self._times(), *points, look=np.asarray if whole else None)
        watches = [Watch(probe, math.prod(map(len, points)), lambda u: {"u": u})]
        if names := [f"observable_{name}" for name in config.observables]:
            observer = Observer(config.problem, grid, list(config.observables.values()))
            watches.append(
                Watch(
                    Probe(grid, self._observable_times(), look=observer),
                    len(names),
                    lambda seen: dict(zip(names, np.moveaxis(seen, -1, 0), strict=True)),
                )
            )
        if self._is_plane:
            watches += coarsening.watches(
                config.problem, grid, self._times(), self._history_times()
            )
        return watches

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        config, times, points = self.config, self._times(), self._points()
        axes = self.axes["u"][1:]
        fields = Fields(stored["u"], self.samples, axes)
        u, arrays = fields.latest, fields.arrays()
        variables = {
            **_coordinates(axes, [times, *points]),
            **coordinate("probability", QUANTILES),
            **arrays.variables,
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
            "quantile_samples": fields.ranked,
        }
        if self._is_plane:
            history = self._history_times()
            entries, curves = coarsening.reduce_coarsening(
                config.grid, history, stored, self.samples
            )
            summary |= entries
            variables |= curves
        size = float(np.hypot(u.mean, u.std).max())
        for name, sensitivity in sensitivities(config, size).items():
            entry, curves, found = reduce_observable(
                name, stored[f"observable_{name}"], self.samples, sensitivity
            )
            summary.setdefault("observables", {})[name] = entry
            variables |= curves | coordinate("observable_time", self._observable_times())
            warnings += found
        summary |= self.notes() | {"warnings": warnings}
        return replace(arrays, summary=summary, variables=variables)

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

    def _history_times(self) -> Floats:
        return _times_of(self.config.T, self.config.m, coarsening.history_steps(self.config.m)[:-1])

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
    return _times_of(T, m, range(0, m, stride))


def _times_of(T: float, m: int, steps: Iterable[Any]) -> Floats:
    """Theirs, and T. Each is what a person would type to select it: 0.1, not 0.0999999999999."""
    top, bottom = (Fraction(repr(float(T))) / m).as_integer_ratio()
    times = np.array([int(step) * top / bottom for step in steps])
    times = np.append(_typed(times), T)  # T = 1/3 is no decimal, but 3T/10 is
    times.flags.writeable = False
    return times


def _typed(values: Floats) -> Floats:
    """Each as the short decimal that it is within round-off of, if there is one."""
    short = np.array([float(f"{value:.11g}") for value in values])
    return np.where(np.abs(short - values) <= 2 * np.spacing(values), short, values)


def _strided(last: int, stride: int) -> Integers:
    return np.append(np.arange(0, last, stride), last)
