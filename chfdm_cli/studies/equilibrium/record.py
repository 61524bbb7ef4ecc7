"""What is kept of a chain. Its size does not grow with T, and the burn-in is chosen afterwards.

block_mean   the observable's mean over every step, in each of 64 blocks of time
shape_mean   the same for a few measures of u itself, which see a well that the observable may not
thinned_K    the observable's last values at the stride K. The longest stride spans the run, and
             gives the law. The shorter ones give the autocorrelation at short lags.
"""

from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.tracker import Measure, Saved, States, Steps, Tracker
from chfdm_cli.studies.equilibrium.starts import longest_wave

SHAPES = ("the mean of u", "the longest wave of u", "the root mean square of u", "u at one point")
_BLOCKS = 64
_SHAPES_IN_A_BLOCK = 16  # how often they are measured
_STRIDES = 4  # in a constant ratio, from one step to the longest
_VALUES_AT_LONGEST_STRIDE, _VALUES_AT_OTHERS = 256, 96
_POINT = 0.382  # of the way along each axis: the golden section, where no short wave has a node


@dataclass(frozen=True)
class Timetable:
    """The steps at which a chain is measured.

    A burn-in that the user has set is one further block, so that it need not fit the others.
    """

    burn_in: int  # in steps, or 0
    last: int

    @property
    def every_step(self) -> range:
        return range(1, self.last + 1)

    @property
    def edges(self) -> Integers:
        """Block j has the steps after edges[j], up to edges[j + 1]."""
        return self._evenly(_BLOCKS)

    @property
    def shape_steps(self) -> Integers:
        return self._evenly(_BLOCKS * _SHAPES_IN_A_BLOCK)[1:]

    @property
    def thinned(self) -> dict[str, range]:
        """By the name of its array, the steps of each stride. The longest comes last."""
        later = self.every_step[self.burn_in :]
        longest = max(1, len(later) // _VALUES_AT_LONGEST_STRIDE)
        strides = sorted({round(longest ** (k / (_STRIDES - 1))) for k in range(_STRIDES)})
        steps = {}
        for stride in strides:
            count = _VALUES_AT_LONGEST_STRIDE if stride == longest else _VALUES_AT_OTHERS
            steps[f"thinned_{stride}"] = later[::-stride][:count][::-1]
        return steps

    def _evenly(self, parts: int) -> Integers:
        """0, and the ends of so many nearly equal parts of the steps after the burn-in."""
        ends = self.burn_in + np.arange(parts + 1) * (self.last - self.burn_in) // parts
        return np.union1d([0], ends)


class BlockMeans(Tracker):
    """The means of `count` measurements, over those of its steps that lie in each block."""

    def __init__(self, steps: Steps, measure: Measure, edges: Integers, count: int) -> None:
        super().__init__(steps, measure)
        self._edges, self._count = edges, count

    def reset(self, samples: int, saved: Saved) -> None:
        blocks = len(self._edges) - 1
        self._sums = np.array(saved.get("sums", np.zeros((samples, blocks, self._count))))
        self._terms = np.array(saved.get("terms", np.zeros(blocks, np.int64)))

    def update(self, states: States) -> None:
        values = self.measure(states.u, states.t)
        blocks = self._edges.searchsorted(states.steps) - 1
        for block in np.unique(blocks):
            terms = np.concatenate([self._sums[None, :, block], values[blocks == block]])
            # `accumulate` adds strictly in order, so a sum has the same bits wherever it is cut.
            with np.errstate(invalid="ignore", over="ignore"):
                self._sums[:, block] = np.add.accumulate(terms)[-1]
            self._terms[block] += len(terms) - 1

    def save(self) -> Saved:
        return {"sums": self._sums.copy(), "terms": self._terms.copy()}

    def means(self) -> Floats:
        """(sample, block, count), once the run has ended."""
        return np.asarray(self._sums / self._terms[:, None])


def shape_measure(grid: Grid) -> Measure:
    """The `SHAPES`, which all have the units of u."""
    wave = longest_wave(grid).ravel()
    point = np.ravel_multi_index([int(_POINT * count) for count in grid.shape], grid.shape)

    def measure(u: Floats, t: Floats) -> Floats:
        u = np.ascontiguousarray(grid.unknowns(u)).reshape(*u.shape[:2], -1)
        shapes = u.mean(axis=2), (u * wave).mean(axis=2), np.sqrt((u * u).mean(axis=2))
        return np.stack([*shapes, u[:, :, point]], axis=2)

    return measure
