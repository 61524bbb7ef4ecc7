"""What a stepper asks of the code that takes its steps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem


@dataclass
class Failure(Exception):
    """A step without a finite result."""

    step: int
    lane: int  # among all of the group's
    before: Floats  # that lane's unknowns
    kick_is_finite: bool = True


class Engine(ABC):
    """A group of samples on one grid. `initial` is (sample, unknowns…)."""

    held = False  # whether u has reached an end of the range in which f is defined

    @abstractmethod
    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None: ...

    @classmethod
    @abstractmethod
    def working_bytes(cls, grid: Grid, samples: int) -> float: ...

    @property
    @abstractmethod
    def state(self) -> Floats:
        """(own points…, sample)."""

    def peak(self) -> float:
        """The largest |u| after the last step."""
        return float(abs(self.state).max())

    @abstractmethod
    def carried(self) -> dict[str, Floats] | None:
        """All that the next step depends on, or None if plain arrays cannot hold it."""

    @abstractmethod
    def resume(self, carried: Mapping[str, Floats]) -> None: ...

    @abstractmethod
    def advance(
        self, normals: Floats, first_step: int, shift: tuple[Floats, Floats] | None, history: Floats
    ) -> None:
        """Take each step of `normals` (step, block, cell, lane), which is Δβ/√τ.

        If there are more samples than the normals have, they use its blocks in rotation. `shift`
        is a direction (step, cell) and each sample's multiple of it, to add to its normals. If
        `history` is not empty, it receives each new state.
        """
