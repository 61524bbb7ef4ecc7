"""`simulate`: an ensemble of solutions, and its statistics.

Each sample stores u at the config's times and points, and its observables along the way. The first
`save.paths` samples are *pictured*: they are also stored finely enough for figures and movies.
Beyond a line, each sample stores its structure factor and energy too (coarsening.py).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.cautions import observable_warnings
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import STAGE_BYTES, Batch, Cost, Progress
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import groups
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.solvers.tracker import Store, at_nodes, at_points
from chfdm_cli.statistics.means import FEWEST_FOR_A_MEAN
from chfdm_cli.studies import coarsening
from chfdm_cli.studies.base import SchemeStudy, joined
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.fields import QUANTILES, Fields, has_intervals, is_large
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
    saved_times,
)

_BYTES_PER_TIME = 200  # of the lists that say when to store


@dataclass(frozen=True)
class Ensemble(SchemeStudy):
    kind = "ensemble"
    setting_to_shrink = "the number of saved values (save.times, save.every, save.x, save.paths)"
    stage_bytes: ClassVar[float] = STAGE_BYTES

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
        return axes

    @property
    def steps(self) -> int:
        return self.config.m

    @property
    def width(self) -> int:
        return block_width(self.config.grid, self.samples)

    @property
    def _follows_coarsening(self) -> bool:
        return self.config.grid.dimension > 1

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
        return identity

    def warnings(self) -> list[str]:
        config, warnings = self.config, super().warnings()
        for name, observable in config.observables.items():
            warnings += observable_warnings(config.problem, config.grid, name, observable)
        return warnings

    def cost(self) -> Cost:
        config, grid, save = self.config, self.config.grid, self.config.save
        # The times are counted and not listed, since there may be far too many.
        times = math.ceil(grid.m / save.every) + 1 if save.every else len(saved_times(config))
        observations = grid.m // observation_stride(config) + 2
        shape = (times, *map(len, saved_points(config)))
        frame_bytes = 8 * math.prod(shape[1:])
        u_bytes = times * frame_bytes
        path_bytes = 8 * math.prod(self._path_shape())
        shells = len(coarsening.wavenumbers(grid)) if self._follows_coarsening else 0

        row_bytes = u_bytes + 8 * len(config.observables) * observations
        row_bytes += 8 * shells * (times + len(coarsening.history_steps(grid.m)))
        block_bytes = self.width * (row_bytes + (path_bytes if save.paths else 0))
        # A stage holds at least the two frames around a time. Joining its frames copies them.
        stage_bytes = max(self.stage_bytes, 2 * self.width * frame_bytes)
        tracker_bytes = 2 * min(block_bytes, stage_bytes)

        curves = 4 if has_intervals(shape, self.samples) else 1  # mean; std, low and high
        statistics_bytes = curves * u_bytes + len(QUANTILES) * frame_bytes
        streamed_bytes = statistics_bytes if is_large(shape) else 0
        return Cost(
            node_steps=grid.node_steps,
            stored_bytes=row_bytes,
            working_bytes=working_bytes(config.problem, self.grids) + tracker_bytes,
            fixed_bytes=8 * shells * times + statistics_bytes - streamed_bytes,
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
            batches.append(self._batch(its_stores, lanes[:used], from_start=True))
        return joined(batches)

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        # The solver state must not depend on the run's sample count, which may change meanwhile.
        width = block_width(self.config.grid, len(samples))
        ((_, lanes),) = groups(len(samples), len(samples), width)
        lanes = samples.start + lanes
        sheet, stores = self.sheet(self.config.grid), self._stores() | self._path_store(lanes)
        resume_from = None if after is None else (after.step, after.solver_state)
        driver = Driver(sheet.stepper(lanes), list(stores.values()), resume_from)
        start = driver.stepper.step
        driver.run(sheet, lanes, until=self._stage_end(stores, len(lanes), start, start + steps))
        saved = None if driver.finished else driver.save()
        if saved is None:
            driver.run(sheet, lanes)  # a user's scheme whose memory cannot be saved must go on to T
        batch = self._batch(stores, lanes[: len(samples)], from_start=after is None)
        return batch, None if saved is None else Progress(driver.stepper.step, saved)

    def _stores(self) -> dict[str, Store]:
        """Those that every sample has, each under its array's name."""
        config, grid, times = self.config, self.config.grid, saved_times(self.config)
        if any(chosen_points(config)) or grid.dimension == 1:
            stores = {"u": Store(grid, times, at_points(grid, *saved_points(config)))}
        else:  # interpolating a large frame to its own nodes would only copy it several times
            stores = {"u": Store(grid, times, at_nodes)}
        if config.observables:
            observer = Observer(config.problem, grid, list(config.observables.values()))
            stores["observables"] = Store(grid, observation_times(config), observer)
        if self._follows_coarsening:
            stores |= coarsening.stores(config.problem, grid, times)
        return stores

    def _path_store(self, lanes: Integers) -> dict[str, Store]:
        """The further one of a group that has pictured samples."""
        grid = self.config.grid
        if lanes[0] >= self.config.save.paths:
            return {}
        return {"path_u": Store(grid, path_times(grid), at_points(grid, *path_points(grid)))}

    def _path_shape(self) -> tuple[int, ...]:
        grid = self.config.grid
        return (len(path_times(grid)), *map(len, path_points(grid)))

    def _batch(self, stores: Mapping[str, Store], samples: Integers, from_start: bool) -> Batch:
        """The stores' values, less the spare lanes. One that reached no time is left out."""
        paths = self.config.save.paths
        batch = {name: one.values()[: len(samples)] for name, one in stores.items() if len(one)}
        if "observables" in batch:
            observables = batch.pop("observables")
            for index, name in enumerate(self.config.observables):
                batch[f"observable_{name}"] = observables[..., index]
        if "path_u" in batch:
            batch["path_u"] = batch["path_u"][: paths - samples[0]]
        elif paths and from_start:  # batches are joined, so each needs the array
            batch["path_u"] = np.empty((0, *self._path_shape()))
        return batch

    def _stage_end(self, stores: Mapping[str, Store], lanes: int, start: int, stop: int) -> int:
        """`stop`, or an earlier step if the stores would hold over `stage_bytes` by then."""
        config, grid = self.config, self.config.grid
        values_per_time = {
            "u": math.prod(map(len, saved_points(config))),
            "path_u": math.prod(map(len, path_points(grid))),
            "observables": len(config.observables),
        }
        if self._follows_coarsening:
            values_per_time |= coarsening.values_per_time(grid)
        first = start + 1 if start else 0  # the first stage also stores t = 0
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
        times, points = saved_times(config), saved_points(config)
        fields = Fields(stored["u"], self.samples, self.axes["u"][1:])
        u, arrays = fields.latest, fields.arrays()
        summary = self._summary_at_centre(fields, times, points)

        variables = _coordinates(fields.axes, [times, *points])
        variables |= coordinate("probability", QUANTILES) | dict(arrays.variables)
        if config.save.paths:
            path_axes = [path_times(grid), *path_points(grid)]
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
            variables |= curves | coordinate("observable_time", observation_times(config))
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
