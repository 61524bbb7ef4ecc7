"""A study: the Monte Carlo part of an experiment, in the form that the runner can drive.

A study says how to compute any range of its samples, and how to reduce all of them to an answer.
In return the runner gives it threads, clusters, checkpoints, a result file, and reuse of that file
when more samples are asked for. Without all that, a run is only

    study.prepare()
    batches = [study.compute(samples) for samples in any partition of range(study.samples)]
    findings = study.reduce(the batches' arrays, each joined along its first axis)

Three rules make it safe to cut, resume and extend a run:

- A sample's numbers depend on the study and on the sample's index alone: not on the range that it
  is computed in, on the total count, or on what was computed before.
- `identity` holds all that decides those numbers. Two studies with one identity share a file.
- A study is a frozen dataclass that can be pickled, and it reads and writes no files.

A study that solves the equation derives from `SchemeStudy`, in `studies/`. That leaves it to give
`kind`, `setting_to_shrink`, `samples`, `axes`, `cost`, `compute` and `reduce`, and to add its own
settings to `identity`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Array, Findings, Rows

Batch = dict[str, Array]  # what a range of samples gives: arrays by name, mostly a row a sample
STAGE_BYTES = 20e6  # a stage should end early, rather than hold more rows than this in memory


@dataclass(frozen=True)
class Cost:
    """What a study needs, roughly. It sizes batches, and refuses a run that cannot fit.

    No result depends on it. Most studies give only the first three.
    """

    node_steps: float  # the work of one sample, in steps of one unknown; 0 if nothing is solved
    stored_bytes: float  # what one sample adds to the file
    working_bytes: float  # the memory that one worker needs, beside its batch
    fixed_bytes: float = 0  # the arrays that `reduce` returns whole
    reduction_bytes: float = 0  # any further memory that `reduce` needs
    streamed_bytes: float = 0  # the arrays that `reduce` returns in slabs, never all in memory
    first_samples: int = 0  # how many samples store more than the rest, such as paths to picture
    first_bytes: float = 0  # how much more each of those stores

    def bytes_of(self, sample: int) -> float:
        """What the sample with this index adds to the file."""
        if sample < self.first_samples:
            return self.stored_bytes + self.first_bytes
        return self.stored_bytes


@dataclass(frozen=True)
class Progress:
    """Where a stage left some unfinished samples."""

    step: int  # how many steps they have taken
    solver_state: Batch  # all that their next step depends on


@dataclass(frozen=True)
class Study(ABC):
    config: Config

    kind: ClassVar[str]  # of its result, such as "ensemble"; the file's name begins with it
    generator: ClassVar[str]  # the random number generator, for the file's provenance
    setting_to_shrink: ClassVar[str]  # ends the advice "Lower …" if a run does not fit

    # What is computed

    @property
    @abstractmethod
    def samples(self) -> int:
        """How many are wanted."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """All that decides the samples' numbers, as plain JSON, without their count.

        Its hash names the file. A setting that is missing here lets a run reuse wrong samples, and
        any change here hides the files that users have. So add a new setting only where it differs
        from its default.
        """

    @property
    @abstractmethod
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        """The axes of each array that a batch may hold, such as {"u": ("sample", "time", "x")}.

        The first is "sample", if each sample has one row. If the number varies, it has another
        name, such as "node", and an array "node_count" says how many rows each sample has.
        """

    def refuse_unsupported(self) -> None:  # noqa: B027
        """Raise an InputError for a setting that it cannot honour. The runner asks first."""

    @abstractmethod
    def prepare(self) -> None:
        """Compile, and do whatever else all batches share. It may be called more than once."""

    @abstractmethod
    def compute(self, samples: range) -> Batch:
        """The rows of these samples. Several threads may call it at once."""

    @abstractmethod
    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        """The answer from the first `self.samples` samples. More may be stored, so slice them.

        The arrays are on disk, and a slice reads them. The summary must have a list "warnings".
        """

    @abstractmethod
    def warnings(self) -> list[str]:
        """What can be said against the run before it starts. `reduce` should list these too."""

    # What it costs

    @property
    @abstractmethod
    def block(self) -> int:
        """Batches are quickest in multiples of this many samples. Any other range must work too."""

    @property
    def efficient_batch(self) -> int:
        """A batch of fewer samples would take nearly as long as one of so many."""
        return self.block

    @abstractmethod
    def cost(self) -> Cost:
        """A quick estimate, which compiles and solves nothing."""

    def measured_cost(self) -> Cost:
        """A closer one, for a dry run. It may solve a few samples."""
        return self.cost()

    @abstractmethod
    def seconds_per_node_step(self) -> float:
        """From a short trial on one thread. It turns a cost into a forecast of the time."""

    # Optional: stages, which let a run checkpoint in the middle of a long sample

    @property
    def steps(self) -> int:
        """The steps of one sample. If there are several, long samples go to `compute_stage`."""
        return 1

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        """Take about `steps` more steps of these samples, from `after`, or else from the start.

        Return the rows that those steps add, and the new progress, or None at the end. Joined
        along their second axes, the stages' rows must be those of `compute`, wherever the cuts
        fall. A stage leaves out an array that it adds nothing to. An array with only one
        axis comes whole, in the first stage.
        """
        return self.compute(samples), None

    # Optional: less to send to a cluster

    def for_samples(self, samples: range) -> "Study":
        """The same study, less any large data that only other samples need."""
        return self

    # Optional: a user's scheme, which is replayed before its samples are reused

    def own_scheme_grids(self) -> list[Grid]:
        """The grids on which a user's scheme takes the steps."""
        return []

    def trace(self, grid: Grid, samples: range, after: Progress | None, steps: int) -> Floats:
        """A checksum of these samples' next steps on one of those grids: see `solvers/trace.py`."""
        raise NotImplementedError

    # Optional: samples that other studies have computed

    def sample_sources(self) -> Mapping[str, list["Study"]]:
        """Other studies whose files hold this one's very rows, to be copied and not computed.

        With {"space_": [a], "time_": [b, c]}, the arrays whose names begin with `space_` come from
        a's file, and the rest from b's or c's. The prefixes must together cover every array.
        """
        return {}
