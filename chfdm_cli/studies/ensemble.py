"""`simulate`: an ensemble of solutions, and its statistics.

Each sample stores u at the config's times and points, and its observables along the way. The first
`save.paths` samples are *pictured*: they are also stored finely enough for figures and movies.
Beyond a line, each sample stores its structure factor and energy too (coarsening.py).
The values of any random parameters are stored, and with `save.noise` so are the increments.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.cautions import observable_warnings
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import STAGE_BYTES, Batch, Cost, Progress
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import groups
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.paths import increment_cells, sheet_increments
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.solvers.tracker import Store, at_nodes, at_points
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN
from chfdm_cli.studies import coarsening
from chfdm_cli.studies.base import SchemeStudy, joined
from chfdm_cli.studies.continuation import (
    from_start,
    memory_warnings,
    past_time_notes,
    past_time_warnings,
    times_to_save,
)
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.fields import QUANTILES, Fields, has_intervals, has_quantiles, is_large
from chfdm_cli.studies.observations import (
    observables_identity,
    quoted_interval,
    reduce_observable,
    sensitivities,
)
from chfdm_cli.studies.saved_points import (
    chosen_points,
    observation_stride,
    observation_times,
    path_points,
    path_times,
    saved_points,
)

_BYTES_PER_TIME = 200  # of the lists that say when to store


@dataclass(frozen=True)
class Ensemble(SchemeStudy):
    kind = "ensemble"
    setting_to_shrink = (
        "n, or the values saved (save.times, save.every, save.x, save.paths, save.noise)"
    )
    stage_bytes: ClassVar[float] = STAGE_BYTES
    takes_a_start_for_each_sample = True
    goes_on_from_a_result = True

    @property
    def samples(self) -> int:
        return self.config.samples

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        space = COORDINATES[: self.config.grid.dimension]
        axes = {
            "u": ("sample", "time", *space),
            "path_u": ("path", "path_time", *(f"path_{name}" for name in space)),
        }
        for name in self.config.observables:
            axes[f"observable_{name}"] = ("sample", "observable_time")
        if self._follows_coarsening:
            axes.update(coarsening.AXES)
        for name in self._random_parameters:
            axes[f"parameter_{name}"] = ("sample",)
        if self.config.save.noise:
            axes["increments"] = ("sample", "step", *self._site_axes())
        return axes

    @property
    def steps(self) -> int:
        return self.config.m - self._first_step

    @property
    def width(self) -> int:
        return block_width(self.config.grid, self.samples)

    @property
    def _follows_coarsening(self) -> bool:
        return self.config.grid.dimension > 1

    @property
    def _first_step(self) -> int:
        return self.config.problem.first_step(self.config.grid)

    @property
    def _random_parameters(self) -> dict[str, Expression]:
        """They are for u₀, so with a start they play no part."""
        parameters = {} if self.config.start else self.config.parameters
        return {name: value for name, value in parameters.items() if isinstance(value, Expression)}

    def _site_axes(self) -> list[str]:
        """Of one step's increments. The faces of all axes lie in a single row."""
        grid = self.config.grid
        count = increment_cells(self.sheet(grid.thinned())).ndim
        if count < grid.dimension:
            return ["site"]
        return [f"site_{name}" for name in COORDINATES[:count]]

    def _increments_per_step(self) -> int:
        """At most so many are stored of one sample."""
        config = self.config
        return math.prod(config.problem.noise.sheet_shape(config.grid)) if config.save.noise else 0

    def identity(self) -> dict[str, Any]:
        config, save = self.config, self.config.save
        identity = super().identity() | {
            "times": None if save.times == (config.T,) else save.times,
            "every": save.every,
            "paths": save.paths,
        }
        for name, points in zip(COORDINATES, chosen_points(config), strict=False):
            if points or name == "x":  # file names have always had an entry for x
                identity[name] = points
        if config.observables:
            identity |= observables_identity(config, config.observables)
            identity["observe_every"] = observation_stride(config)
        if self._follows_coarsening:
            identity["history"] = observables_identity(config, {"energy": coarsening.ENERGY})
        if parameters := self._random_parameters:
            identity["parameters"] = {name: one.canonical() for name, one in parameters.items()}
        return identity

    def warnings(self) -> list[str]:
        config, warnings = self.config, super().warnings()
        for name, observable in config.observables.items():
            warnings += observable_warnings(config.problem, config.grid, name, observable)
        return warnings + past_time_warnings(config) + memory_warnings(self.sheet(config.grid))

    def notes(self) -> dict[str, list[str]]:
        notes = past_time_notes(self.config) + super().notes().get("notes", [])
        return {"notes": notes} if notes else {}

    def cost(self) -> Cost:
        config, grid, save = self.config, self.config.grid, self.config.save
        # The times are counted and not listed, since there may be far too many.
        if save.every:
            times = math.ceil(grid.m / save.every) - self._first_step // save.every + 1
        else:
            times = len(times_to_save(config))
        observations = self.steps // observation_stride(config) + 2
        shape = (times, *map(len, saved_points(config)))
        frame_bytes = 8 * math.prod(shape[1:])
        u_bytes = times * frame_bytes
        path_bytes = 8 * math.prod(self._path_shape())
        shells = len(coarsening.wavenumbers(grid)) if self._follows_coarsening else 0

        row_bytes = u_bytes + 8 * len(config.observables) * observations
        row_bytes += 8 * shells * (times + len(coarsening.history_steps(grid.m)))
        row_bytes += 8 * (len(self._random_parameters) + self.steps * self._increments_per_step())
        block_bytes = self.width * (row_bytes + (path_bytes if save.paths else 0))
        # A stage holds at least the two frames around a time. Joining its frames copies them.
        stage_bytes = max(self.stage_bytes, 2 * self.width * frame_bytes)
        tracker_bytes = 2 * min(block_bytes, stage_bytes)

        curves = 4 if has_intervals(shape, self.samples) else 1  # mean; std, low and high
        quantiles = len(QUANTILES) if has_quantiles(shape, self.samples) else 0
        statistics_bytes = curves * u_bytes + quantiles * frame_bytes
        streamed_bytes = statistics_bytes if is_large(shape) else 0
        start_bytes = config.start.values.nbytes if config.start else 0
        return Cost(
            node_steps=math.prod(grid.shape) * self.steps,
            stored_bytes=row_bytes,
            working_bytes=working_bytes(config.problem, self.grids) + tracker_bytes,
            fixed_bytes=8 * shells * times + statistics_bytes - streamed_bytes + start_bytes,
            reduction_bytes=_BYTES_PER_TIME * times,
            streamed_bytes=streamed_bytes,
            first_samples=save.paths,
            first_bytes=path_bytes,
        )

    def compute(self, samples: range) -> Batch:
        # The pictured samples go in blocks of their own, so that no large group is stored finely.
        pictured = max(0, self.config.save.paths - samples.start)
        cut = self.width * math.ceil(pictured / self.width)
        stores, batches = self._stores(), []
        for lanes, used in chain(self.groups(samples[:cut]), self.groups(samples[cut:])):
            its_stores = stores | self._path_store(lanes)
            sheet = self.sheet(self.config.grid)
            Driver(sheet.stepper(lanes), list(its_stores.values())).run(sheet, lanes)
            steps = range(self._first_step, self.config.m)
            batches.append(self._batch(its_stores, lanes, used, steps))
        return joined(batches)

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        # The solver state must not depend on the run's sample count, which may change meanwhile.
        width = block_width(self.config.grid, len(samples))
        ((_, lanes),) = groups(len(samples), len(samples), width)
        lanes = samples.start + lanes
        sheet, stores = self.sheet(self.config.grid), self._stores() | self._path_store(lanes)
        resume_from = (self._first_step + after.step, after.solver_state) if after else None
        driver = Driver(sheet.stepper(lanes), list(stores.values()), resume_from)
        start = driver.stepper.step
        driver.run(sheet, lanes, until=self._stage_end(stores, len(lanes), start, start + steps))
        saved = None if driver.finished else driver.save()
        if saved is None:
            driver.run(sheet, lanes)  # a user's scheme whose memory cannot be saved must go on to T
        stop = self.config.m if saved is None else driver.stepper.step
        batch = self._batch(stores, lanes, len(samples), range(start, stop))
        return batch, None if saved is None else Progress(stop - self._first_step, saved)

    def for_samples(self, samples: range) -> "Ensemble":
        config, start = self.config, self.config.start
        # A worker replays the first samples of a user's scheme too.
        if start is None or not config.problem.starts_at_random or self.own_scheme_grids():
            return self
        return replace(self, config=replace(config, start=start.for_samples(samples)))

    def _stores(self) -> dict[str, Store]:
        """Those that every sample has, each under its array's name."""
        config, grid, times = self.config, self.config.grid, times_to_save(self.config)
        if any(chosen_points(config)) or grid.dimension == 1:
            stores = {"u": Store(grid, times, at_points(grid, *saved_points(config)))}
        else:  # interpolating a large frame to its own nodes would only copy it several times
            stores = {"u": Store(grid, times, at_nodes)}
        if config.observables:
            observer = Observer(config.problem, grid, list(config.observables.values()))
            stores["observables"] = Store(grid, self._observation_times(), observer)
        if config.save.noise:  # the increments reach T even if u is not wanted there
            stores["end"] = Store(grid, [config.T], lambda u, t: np.zeros(u.shape[:2]))
        if self._follows_coarsening:
            stores |= coarsening.stores(config.problem, grid, times)
        return stores

    def _path_store(self, lanes: Integers) -> dict[str, Store]:
        """The further one of a group that has pictured samples."""
        grid = self.config.grid
        if lanes[0] >= self.config.save.paths:
            return {}
        return {"path_u": Store(grid, self._path_times(), at_points(grid, *path_points(grid)))}

    def _path_shape(self) -> tuple[int, ...]:
        grid = self.config.grid
        return (len(self._path_times()), *map(len, path_points(grid)))

    def _path_times(self) -> Floats:
        return from_start(self.config, path_times(self.config.grid))

    def _observation_times(self) -> Floats:
        return from_start(self.config, observation_times(self.config))

    def _batch(
        self, stores: Mapping[str, Store], lanes: Integers, used: int, steps: range
    ) -> Batch:
        """What these steps gave, less the spare lanes. A store that reached no time is left out."""
        paths, sheet = self.config.save.paths, self.sheet(self.config.grid)
        is_first = steps.start == self._first_step
        batch = {name: one.values()[:used] for name, one in stores.items() if len(one)}
        if self.config.save.noise:
            batch.pop("end", None)
            batch["increments"] = sheet_increments(sheet, lanes[:used], steps)
        if is_first:
            for name, parameter in self._random_parameters.items():
                batch[f"parameter_{name}"] = sheet.parameter(parameter, lanes)[:used]
        if "observables" in batch:
            observables = batch.pop("observables")
            for index, name in enumerate(self.config.observables):
                batch[f"observable_{name}"] = observables[..., index]
        if "path_u" in batch:
            batch["path_u"] = batch["path_u"][: paths - lanes[0]]
        elif paths and is_first:  # batches are joined, so each needs the array
            batch["path_u"] = np.empty((0, *self._path_shape()))
        return batch

    def _stage_end(self, stores: Mapping[str, Store], lanes: int, start: int, stop: int) -> int:
        """`stop`, or an earlier step if the stores would hold over `stage_bytes` by then."""
        config, grid = self.config, self.config.grid
        values_per_time = {
            "u": math.prod(map(len, saved_points(config))),
            "path_u": math.prod(map(len, path_points(grid))),
            "observables": len(config.observables),
            "end": 1,
        }
        if config.save.noise:
            steps_that_fit = int(self.stage_bytes / (8 * lanes * self._increments_per_step()))
            stop = min(stop, start + max(1, steps_that_fit))
        if self._follows_coarsening:
            values_per_time |= coarsening.values_per_time(grid)
        first = start if start == self._first_step else start + 1  # only one stage stores the start
        steps, sizes = [], []
        for name, store in stores.items():
            within = slice(*store.completing_steps.searchsorted([first, stop + 1]))
            steps.append(store.completing_steps[within])
            sizes.append(np.full(len(steps[-1]), 8 * lanes * values_per_time[name]))
        all_steps = np.concatenate(steps)
        order = all_steps.argsort()
        too_late = all_steps[order][np.concatenate(sizes)[order].cumsum() > self.stage_bytes]
        return max(start + 1, int(too_late[0]) - 1) if len(too_late) else stop

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        config, grid = self.config, self.config.grid
        times, points = times_to_save(config), saved_points(config)
        fields = Fields(stored["u"], self.samples, self.axes["u"][1:])
        u, arrays = fields.latest, fields.arrays()
        summary = self._summary_at_centre(fields, times, points)

        variables = _coordinates(fields.axes, [times, *points])
        variables |= coordinate("probability", QUANTILES) | dict(arrays.variables)
        if config.save.paths:
            path_axes = [self._path_times(), *path_points(grid)]
            variables |= _coordinates(self.axes["path_u"][1:], path_axes)

        warnings = self.warnings()
        if self.samples >= FEWEST_FOR_A_MEAN:
            where = f"{np.sum(~u.reliable[-1])} of {u.mean[-1].size} points at t = {times[-1]:g}"
            warnings += u.warnings(f"the mean of u at {where}", -1)

        if self._follows_coarsening:
            entries, curves = coarsening.reduce_coarsening(grid, stored, self.samples)
            summary |= entries
            variables |= curves

        size_of_u = float(np.hypot(u.mean, u.std).max())
        for name, sensitivity in sensitivities(config, size_of_u).items():
            entry, curves, its_warnings = reduce_observable(
                name, stored[f"observable_{name}"], self.samples, sensitivity
            )
            summary.setdefault("observables", {})[name] = entry
            variables |= curves | coordinate("observable_time", self._observation_times())
            warnings += its_warnings

        summary |= self.notes() | {"warnings": warnings}
        return replace(arrays, summary=summary, variables=variables)

    def _summary_at_centre(
        self, fields: Fields, times: Floats, points: Sequence[Floats]
    ) -> dict[str, Any]:
        """u's statistics at the last saved time, and at the saved point nearest the centre."""
        summary: dict[str, Any] = {"samples": self.samples, "t": float(times[-1])}
        indices = [-1]
        for name, axis, along in zip(COORDINATES, self.config.grid.axes, points, strict=False):
            indices.append(int(np.abs(along - axis.length / 2).argmin()))
            summary[name] = float(along[indices[-1]])
        u, index = fields.latest, tuple(indices)
        std = float(u.std[index]) if self.samples > 1 else None
        return summary | {
            "mean": float(u.mean[index]),
            **quoted_interval(u, index, "mean_"),
            "mean_standard_error": None if std is None else std / math.sqrt(self.samples),
            "std": std,
            "quantile_samples": fields.quantile_samples,
        }


def _coordinates(names: Sequence[str], values: Sequence[Floats]) -> dict[str, Variable]:
    return {name: Variable((name,), along) for name, along in zip(names, values, strict=True)}
