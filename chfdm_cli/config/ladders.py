"""A ladder is a list of resolutions, whose errors are measured against one finer reference."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from chfdm_cli import limits
from chfdm_cli.config.keys import key
from chfdm_cli.config.section import Section
from chfdm_cli.problem.cell_counts import factor_for_proportion

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

Axis = Literal["space", "time"]  # what a ladder refines
AXES: tuple[Axis, ...] = ("space", "time")
RESOLUTION_KEY: dict[Axis, str] = {"space": "n", "time": "m"}


@dataclass(frozen=True)
class Ladder:
    """Increasing resolutions, each of which divides the reference."""

    levels: tuple[int, ...]
    reference: int


def ladder_key(axis: Axis, on_line: Ladder, beyond_line: Ladder, follows: str = "") -> Any:
    """Declare a section's ladder, with its defaults on a line and in more dimensions.

    If the user gives that ladder in the section that this one `follows`, it is the default.
    """
    resolution = RESOLUTION_KEY[axis]

    def rule(section: Section, config: Config) -> Ladder:
        default = on_line if config.dimension == 1 else beyond_line
        if axis == "space":
            default = _suited_to_grid(default, config)
        if follows:
            followed = getattr(config, follows).ladder(axis)
            if f"{follows}.{axis}" in section.context.given_keys:
                default = followed
        low, high = (2, limits.CELLS[config.dimension]) if axis == "space" else (1, limits.STEPS)
        return _read(section.section(axis, (resolution, "reference")), axis, default, low, high)

    def store(ladder: Ladder) -> dict[str, Any]:
        return {resolution: list(ladder.levels), "reference": ladder.reference}

    default_text = f"`{{{resolution}: {list(on_line.levels)}, reference: {on_line.reference}}}`"
    if follows:
        default_text = f"the one given for `{follows}`, or else {default_text}"
    fixed = "m" if axis == "space" else "n"
    return key(
        f"The ladder in {resolution}, at the config's {fixed}",
        rule=rule,
        store=store,
        default_text=default_text,
        examples=({resolution: [2, 4], "reference": 8}, {resolution: [2, 4], "reference": 16}),
    )


def _suited_to_grid(default: Ladder, config: Config) -> Ladder:
    """A box halves a plane's, since 128³ cells are too many for hundreds of samples.

    It is then refined, if need be, until each level keeps the grid's proportion. Where that would
    pass the limit on n, it is left for a study to refuse, since most experiments do not use it.
    """
    sizes = [*default.levels, default.reference]
    if config.dimension == 3:
        sizes = [n // 2 for n in sizes]
    if isinstance(config.n, tuple):
        factor = factor_for_proportion(config.n, sizes)
        if factor * sizes[-1] <= limits.CELLS[config.dimension]:
            sizes = [factor * n for n in sizes]
    return Ladder(tuple(sizes[:-1]), sizes[-1])


def _read(section: Section, axis: Axis, default: Ladder, low: int, high: int) -> Ladder:
    resolution = RESOLUTION_KEY[axis]
    given_levels = section.with_default(resolution, default.levels)
    levels = given_levels.increasing(lambda item: item.whole(low, high), limits.LADDER_LEVELS)
    given_reference = section.with_default("reference", default.reference)
    reference = given_reference.whole(low, high)
    ladder = Ladder(levels, reference)
    for level in levels:
        if reference % level or level == reference:
            given_levels.refuse(
                f"every level must divide the reference {reference} "
                f"({given_reference.entry.origin}) and be smaller, to share its noise, and "
                f"{level} does not. Use `{_fix(ladder, resolution, default, high)}`"
            )
    return ladder


def _fix(ladder: Ladder, resolution: str, default: Ladder, high: int) -> str:
    """A reference that the levels divide or, if that is past the limit, levels that double."""
    levels = ladder.levels
    common = math.lcm(*levels)
    reference = common * math.ceil(max(ladder.reference, 4 * levels[-1]) / common)
    if reference <= high:
        return f"reference: {reference}"
    doubling = [levels[0] * 2**k for k in range(len(levels))]
    doubling = [level for level in doubling if level <= high // 8] or list(default.levels)
    return f"{{{resolution}: {doubling}, reference: {8 * doubling[-1]}}}"
