"""What a stepper asks of the code that takes its steps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes import SCHEMES


@dataclass
class Failure(Exception):
    """A step without a finite result."""

    step: int
    lane: int  # the failing sample's place in the group
    before: Floats  # its unknowns at the start of the step
    kick_is_finite: bool = True


class NoiseShift(NamedTuple):
    """Each sample's normals are moved by its own multiple of one direction."""

    direction: Floats  # (step, cell)
    amounts: Floats  # (sample)

    def during(self, start: int, stop: int) -> "NoiseShift":
        return NoiseShift(self.direction[start:stop], self.amounts)


class Engine(ABC):
    """Holds a group of samples on one grid, and advances them."""

    held = False  # whether u has been held at an end of the range in which f is defined
    sample_axis: ClassVar[int] = 0  # of each array of the solver state

    @abstractmethod
    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        """`initial` is (sample, unknowns…). The normals will come in blocks of `width` samples."""

    @classmethod
    @abstractmethod
    def working_bytes(cls, problem: Problem, grid: Grid, samples: int) -> float: ...

    @property
    @abstractmethod
    def state(self) -> Floats:
        """u, as (nodes…, sample). The next step may overwrite it."""

    def peak(self) -> float:
        """The largest |u| after the last step."""
        state = self.state
        return float(max(state.max(), -state.min()))  # |u| itself would be a further array

    @abstractmethod
    def solver_state(self) -> dict[str, Floats] | None:
        """All that the next step depends on, or None if plain arrays cannot hold it."""

    @abstractmethod
    def resume(self, solver_state: Mapping[str, Floats]) -> None: ...

    @abstractmethod
    def advance(
        self, normals: Floats, first_step: int, shift: NoiseShift | None, history: Floats
    ) -> None:
        """Take each step of `normals` (step, block, cell, lane), which is Δβ/√τ.

        If there are more samples than the normals have, they use its blocks in rotation. If
        `history` is not empty, it receives each new state. A step that fails raises `Failure`.
        """


@dataclass(frozen=True)
class Support:
    """All that an accelerator can do, by name. So whatever is added later is not among it."""

    dimension: int
    terms: frozenset[str]  # fields of Problem
    equations: frozenset[str]
    boundaries: frozenset[str]
    noises: frozenset[str]
    schemes: frozenset[str]

    def covers(self, problem: Problem, grid: Grid) -> bool:
        scheme = grid.method.scheme
        return (
            grid.dimension == self.dimension
            and problem.given_terms <= self.terms
            and problem.equation.name in self.equations
            and all(axis.boundary.name in self.boundaries for axis in grid.axes)
            and problem.noise.name in self.noises
            and scheme.name in self.schemes
            and scheme == SCHEMES[scheme.name]  # a user's function may have any name
        )


class Accelerator(Engine):
    """A compiled engine. Tests hold it against the general one, on all that it supports."""

    support: ClassVar[Support]

    @classmethod
    def takes(cls, problem: Problem, grid: Grid) -> bool:
        return cls.support.covers(problem, grid) and cls.suits(problem, grid)

    @classmethod
    @abstractmethod
    def suits(cls, problem: Problem, grid: Grid) -> bool:
        """Whether its kernels fit, and pay, for a case that `support` covers."""
