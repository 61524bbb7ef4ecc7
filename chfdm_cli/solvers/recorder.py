"""One `Store` of u at a place and its `Driver`, under the names that the densities import."""

from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import Store, at_points


class Probe(Store):
    def __init__(self, grid: Grid, times: ArrayLike, *place: ArrayLike) -> None:
        super().__init__(grid, times, at_points(grid, *place))
        self.last_step = int(self.steps[-1])


class Recorder(Driver):
    def __init__(self, stepper: Stepper, probe: Probe) -> None:
        super().__init__(stepper, [probe])
        self._probe = probe

    def values(self) -> Floats:
        return self._probe.values()
