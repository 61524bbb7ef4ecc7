"""The section `save`: what `simulate` stores of each sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from chfdm_cli import limits
from chfdm_cli.config.experiment_settings import has_coordinate
from chfdm_cli.config.keys import Settings, key
from chfdm_cli.config.problem_settings import length_along, side_length
from chfdm_cli.config.section import Section
from chfdm_cli.problem.grid import COORDINATES

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

_ALL_POINTS = "the grid's own points"
_ONLY_THE_END = "only the time T"


def _read_times(section: Section, config: Config) -> tuple[float, ...] | None:
    times, every = section.optional("times"), section.optional("every")
    if times and every:
        every.refuse(
            f"it cannot be combined with save.times ({times.entry.origin}). Keep one of them"
        )
    if not every:
        section.note_default("times", _ONLY_THE_END)
    return times.increasing(lambda item: item.time(config.T)) if times else None


def _points_key(coordinate: str) -> Any:
    def rule(section: Section, config: Config) -> tuple[float, ...] | None:
        if not has_coordinate(section, coordinate, config):
            return None
        section.note_default(coordinate, _ALL_POINTS)
        given, length = section.optional(coordinate), side_length(config, coordinate)
        with length_along(section, config, coordinate):
            return given.increasing(lambda item: item.point(length)) if given else None

    return key(
        f"The points in {coordinate} that it keeps",
        rule=rule,
        default_text=_ALL_POINTS,
        examples=([0.5, 1], [0.5, 2]),
        needs={"dimension": COORDINATES.index(coordinate) + 1},
        takes_list=True,
    )


@dataclass(frozen=True)
class Save(Settings):
    identified_by_study = ("times", "every", "x", "y", "z", "paths", "observe_every")

    times: tuple[float, ...] | None = key(
        "The times that `simulate` keeps",
        rule=_read_times,
        default_text=_ONLY_THE_END,
        examples=([0.125], [0.25]),
        takes_list=True,
    )
    every: int | None = key(
        "Or: keep t = 0, every k-th step, and T",
        read=lambda given, config: given.whole(1, limits.STEPS),
        examples=(2, 3),
    )
    x: tuple[float, ...] | None = _points_key("x")
    y: tuple[float, ...] | None = _points_key("y")
    z: tuple[float, ...] | None = _points_key("z")
    paths: int = key(
        "Samples also kept for pictures, on up to 257 times and 257 nodes; in 3-D, on one slice",
        read=lambda given, config: given.whole(0, limits.PATHS),
        default=lambda config: 4 if config.dimension == 1 else 1,
        default_text="`4`; beyond a line, `1`",
        examples=(0, 2),
    )
    observe_every: int | None = key(
        "Steps between observations, or else about m/256. t = 0 and T are always among them.",
        read=lambda given, config: given.whole(1, limits.STEPS),
        examples=(2, 3),
        needs={"observables": {"total": "mass"}},
    )
    noise: bool = key(
        "Whether to keep [each sample's `increments`](starts.md#storing-the-noise) too",
        read=lambda given, config: given.flag(),
        default="false",
        examples=(True,),
        also_called=("increments",),
    )
