"""The seam between the experiments and the runner."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Array, Findings, Rows

Batch = dict[str, Array]
STAGE_BYTES = 20e6  # a stage ends early, rather than hold more rows than this


@dataclass(frozen=True)
class Cost:
    node_steps: float  # for one sample
    stored_bytes: float  # for one sample
    working_bytes: float  # for one worker, beside its batch
    fixed_bytes: float = 0  # stored once, whatever the sample count
    reduction_bytes: float = 0  # memory that grows with the sample count
    streamed_bytes: float = 0  # stored once, and never all in memory
    first_samples: int = 0  # these store more than the others:
    first_bytes: float = 0  # this much more, each

    def bytes_of(self, sample: int) -> float:
        return self.stored_bytes + self.first_bytes * (sample < self.first_samples)


@dataclass(frozen=True)
class Progress:
    """How far some samples have come, and all that their next step depends on."""

    step: int
    solver_state: Batch


@dataclass(frozen=True)
class Study(ABC):
    """A pure function of (config, sample range), and a reduction of its output.

    A sample's rows must not depend on the range that it is computed in. Batches are joined along
    the first axis of each array. Studies are pickled to reach a cluster.
    """

    config: Config

    kind: ClassVar[str]
    generator: ClassVar[str]
    setting_to_shrink: ClassVar[str]  # advice for a run that does not fit
    in_first_release: ClassVar[bool] = True  # if so, its file may have one of several names

    @property
    @abstractmethod
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        """Of each array that a batch may hold."""

    @property
    @abstractmethod
    def block(self) -> int:
        """Batches are quickest in multiples of this many samples."""

    @property
    @abstractmethod
    def samples(self) -> int: ...

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """All that decides the numbers, except the sample count, as JSON."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What can be said against the run before it starts."""

    @abstractmethod
    def cost(self) -> Cost:
        """A quick estimate, which compiles and solves nothing."""

    def measured_cost(self) -> Cost:
        """A closer one, for a forecast. It may solve a few samples."""
        return self.cost()

    @abstractmethod
    def seconds_per_node_step(self) -> float:
        """Measured now, on one thread."""

    @abstractmethod
    def prepare(self) -> None:
        """Compile, and do whatever else all batches share."""

    @abstractmethod
    def compute(self, samples: range) -> Batch: ...

    @property
    def steps(self) -> int:
        """If a sample has more than one, long samples go to `compute_stage`."""
        return 1

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        """Take about this many more steps of a block. There is no progress after the last one.

        It too is a pure function. Joined along their second axes, the stages' rows must be those
        of `compute`, wherever the cuts fall. A stage leaves out an array that it adds nothing to.
        """
        return self.compute(samples), None

    @abstractmethod
    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        """The answer from the first `self.samples` samples. More may be stored."""

    def own_scheme_grids(self) -> list[Grid]:
        """The grids on which a user's scheme takes the steps."""
        return []

    def trace(self, grid: Grid, samples: range, after: Progress | None, steps: int) -> Floats:
        """A few numbers that follow these samples' paths, as `solvers/trace.py` describes."""
        raise NotImplementedError

    def sample_sources(self) -> Mapping[str, list["Study"]]:
        """Other studies whose files hold this one's rows, so that they need not be computed.

        Each key is the start of some arrays' names, and the keys together cover every array.
        """
        return {}
