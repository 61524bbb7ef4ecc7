"""Runs the chains of `equilibrium`, whole or in stages."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from chfdm_cli.arrays import Integers
from chfdm_cli.config.sections.equilibrium import EquilibriumSection
from chfdm_cli.errors import InputError
from chfdm_cli.problem.cautions import observable_warnings
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost, Progress
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.solvers.tracker import Store
from chfdm_cli.studies.base import SchemeStudy, joined
from chfdm_cli.studies.equilibrium.existence import refuse_without_stationary_law
from chfdm_cli.studies.equilibrium.record import SHAPES, BlockMeans, Timetable, shape_measure
from chfdm_cli.studies.equilibrium.reduction import reduce_chains
from chfdm_cli.studies.equilibrium.starts import DispersedSheet

_REDUCTION_COPIES = 2  # of the rows, most of which the reduction holds in memory


@dataclass(frozen=True)
class Equilibrium(SchemeStudy):
    kind = "equilibrium"
    setting_to_shrink = "n or samples"
    takes_a_start_for_each_sample = True

    def __post_init__(self) -> None:
        config = self.config
        if self.timetable.burn_in >= config.m:
            raise InputError(
                f"equilibrium.burn_in: {self.settings.burn_in:g} leaves no step before "
                f"T = {config.T:g}. Use a shorter one, or leave it out for chfdm to choose."
            )
        # The slowest modes decide, and a box that cannot fit is yet to be refused.
        refuse_without_stationary_law(config.problem, config.grid.thinned(), self.settings.of)

    @property
    def settings(self) -> EquilibriumSection:
        return self.config.section(EquilibriumSection)

    @property
    def timetable(self) -> Timetable:
        """A burn-in is rounded up to whole steps."""
        steps = min((self.settings.burn_in or 0) / self.config.tau, self.config.m)
        return Timetable(math.ceil(steps * (1 - 1e-14)), self.config.m)

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        axes = {"block_mean": ("sample", "time"), "shape_mean": ("sample", "time", "shape")}
        return axes | {name: ("sample", f"{name}_time") for name in self.timetable.thinned}

    @property
    def steps(self) -> int:
        return self.config.m

    def sheet(self, grid: Grid, pilot: bool = False) -> Sheet:
        usual = super().sheet(grid, pilot)
        return DispersedSheet(usual.problem, usual.seed, usual.grid, usual.pilot)

    def warnings(self) -> list[str]:
        config, of = self.config, self.settings.of
        return super().warnings() + observable_warnings(config.problem, config.grid, str(of), of)

    def cost(self) -> Cost:
        block_bytes = 8 * (len(self.timetable.edges) - 1) * (1 + len(SHAPES))
        row_bytes = block_bytes + 8 * sum(map(len, self.timetable.thinned.values()))
        return replace(
            super().cost(),
            stored_bytes=row_bytes,
            fixed_bytes=8 * self.samples,
            reduction_bytes=_REDUCTION_COPIES * row_bytes * self.samples,
        )

    def compute(self, samples: range) -> Batch:
        return joined(
            [self._run(lanes, used, None, self.steps)[0] for lanes, used in self.groups(samples)]
        )

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        count = len(samples)
        ((_, lanes),) = groups(count, count, block_width(self.config.grid, count))
        return self._run(samples.start + lanes, count, after, steps)

    def _run(
        self, lanes: Integers, used: int, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        """One group's next steps. The block means come with the last of them."""
        grid, timetable = self.config.grid, self.timetable
        observer = Observer(self.config.problem, grid, [self.settings.of])
        blocks = BlockMeans(timetable.every_step, observer, timetable.edges, 1)
        shapes = BlockMeans(
            timetable.shape_steps, shape_measure(grid), timetable.edges, len(SHAPES)
        )
        stores = {
            name: Store(grid, [grid.tau * step for step in its_steps], observer)
            for name, its_steps in timetable.thinned.items()
        }
        sheet = self.sheet(grid)
        resume_from = None if after is None else (after.step, after.solver_state)
        driver = Driver(sheet.stepper(lanes), [blocks, shapes, *stores.values()], resume_from)
        driver.run(sheet, lanes, until=driver.stepper.step + steps)
        saved = None if driver.finished else driver.save()
        if saved is None:
            driver.run(sheet, lanes)  # a user's scheme whose memory cannot be saved must go on to T

        rows = {name: store.values()[:used, :, 0] for name, store in stores.items() if len(store)}
        if saved is not None:
            return rows, Progress(driver.stepper.step, saved)
        means = {"block_mean": blocks.means()[:used, :, 0], "shape_mean": shapes.means()[:used]}
        return rows | means, None

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        found = reduce_chains(self.config, self.timetable, stored, self.samples)
        notes = self.notes().get("notes", []) + found.summary["notes"]
        summary = found.summary | {"notes": notes}
        summary["warnings"] = self.warnings() + summary["warnings"]
        if not notes:
            del summary["notes"]
        return Findings(summary, found.variables)
