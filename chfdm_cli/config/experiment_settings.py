"""Declarations that the sections of several experiments share, and that a new one may use."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from chfdm_cli import limits
from chfdm_cli.config.keys import Settings, key
from chfdm_cli.config.ladders import Axis, Ladder
from chfdm_cli.config.observables import read_observable
from chfdm_cli.config.problem_settings import coordinates, length_along, side_length
from chfdm_cli.config.section import Section
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import COORDINATES

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

DEFAULT_BUDGET = 1e11
MIDDLE = "length/2"
COUNT_NOT_IN_IDENTITY = "a larger count extends the same file"


def samples_key() -> Any:
    """Declare a section's `samples`. --samples sets it too."""
    return key(
        "The number of samples",
        read=lambda given, config: given.whole(1, limits.SAMPLES),
        default=lambda config: config.samples,
        default_text="`samples`",
        examples=(5, 7),
        not_in_identity=COUNT_NOT_IN_IDENTITY,
    )


def observable_key(meaning: str, default: str = "integral(u^2)", listed_before: str = "") -> Any:
    """Declare a key that takes an observable, or the name of one."""
    return key(
        meaning,
        read=read_observable,
        default=default,
        examples=("mass", "energy"),
        identified_by=_observable_identity,
        listed_before=listed_before,
    )


def _observable_identity(observable: Expression, config: Config) -> Any:
    if observable.text in config.observables:  # a summary calls it by its name
        return {observable.text: observable.canonical()}
    return observable.canonical()


def coordinate_key(coordinate: str, listed_before: str = "") -> Any:
    """Declare `x`, `y` or `z` of a point. It is None if the domain has no such axis."""

    def rule(section: Section, config: Config) -> float | None:
        if not has_coordinate(section, coordinate, config):
            return None
        length = side_length(config, coordinate)
        with length_along(section, config, coordinate):
            is_shadowed = section.context.constants["length"] != length  # by a parameter
            given = section.with_default(coordinate, length / 2 if is_shadowed else MIDDLE)
            return given.point(length)

    return key(
        f"The {coordinate} of the point at which u is taken",
        rule=rule,
        default_text=f"`{MIDDLE}`",
        examples=(0.5, 1),
        needs={"dimension": COORDINATES.index(coordinate) + 1},
        listed_before=listed_before,
    )


def has_coordinate(section: Section, coordinate: str, config: Config) -> bool:
    """Whether the domain has this axis. If not, a value for it is refused."""
    if coordinate in coordinates(config):
        return True
    if given := section.optional(coordinate):
        domain, needed = (
            ("a line", "a plane")[config.dimension - 1],
            COORDINATES.index(coordinate) + 1,
        )
        given.refuse(f"{domain} has no {coordinate}. Leave it out, or set `dimension: {needed}`")
    return False


@dataclass(frozen=True, kw_only=True)
class LadderSection(Settings):
    """For a study of convergence. A subclass declares both ladders, with `ladder_key`."""

    samples: int = samples_key()
    space: Ladder
    time: Ladder

    def ladder(self, axis: Axis) -> Ladder:
        return self.space if axis == "space" else self.time


@dataclass(frozen=True)
class PointSection(LadderSection):
    """For a study of convergence at one point."""

    x: float = coordinate_key("x", listed_before="samples")
    y: float | None = coordinate_key("y", listed_before="samples")
    z: float | None = coordinate_key("z", listed_before="samples")

    @property
    def coordinates(self) -> dict[str, float]:
        """The point, by the names of the domain's axes."""
        values = {name: getattr(self, name) for name in COORDINATES}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def place(self) -> tuple[float, ...]:
        return tuple(self.coordinates.values())


@dataclass(frozen=True)
class Goal(Settings):
    """For an experiment that can be asked for an answer to within a tolerance."""

    t: float | None = key(
        "The time at which u is taken",
        read=lambda given, config: given.time(config.T),
        default_text="the final time T",
        examples=(0.125,),
    )
    tolerance: float | None = key(
        "[The error to stay within](tolerance.md)",
        read=lambda given, config: given.real(limits.SMALLEST, limits.LARGEST),
        examples=(0.5, 0.25),
    )
    budget: float | None = key(
        "The most node-steps to spend on the tolerance",
        read=lambda given, config: given.real(1e6, 1e18),
        default_text=f"`budget: {DEFAULT_BUDGET:g}`",
        examples=(1e9,),
    )

    @property
    def most_work(self) -> float:
        """In node-steps."""
        return self.budget or DEFAULT_BUDGET
