"""The settings of the experiments: what is saved, observed and compared."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from chfdm_cli import limits
from chfdm_cli.config.schema import (
    AXES,
    DEFAULT_BUDGET,
    DENSITY_METHODS,
    MIDDLE,
    RESOLUTION_KEY,
    Axis,
    DensitySection,
    ExpectSection,
    Ladder,
    Named,
    Save,
    StrongOrderSection,
    WeakOrderSection,
)
from chfdm_cli.config.section import Field, Section
from chfdm_cli.expressions.parser import Call
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import COORDINATES

_LADDER_KEYS = ("samples", "space", "time")
_GOAL_KEYS = ("t", "tolerance", "budget")
# By dimension, in space and in time.
_STRONG_LADDERS = {
    1: (Ladder((4, 8, 16, 32, 64), 512), Ladder((16, 32, 64, 128, 256), 8192)),
    2: (Ladder((4, 8, 16, 32), 128), Ladder((8, 16, 32, 64), 1024)),
}
_WEAK_LADDERS = {
    1: (Ladder((4, 8, 16, 32), 128), Ladder((32, 64, 128, 256), 4096)),
    2: _STRONG_LADDERS[2],
}
_DENSITY_LADDERS = {
    1: (Ladder((4, 8, 16, 32), 256), Ladder((16, 32, 64, 128), 2048)),
    2: (Ladder((4, 8, 16), 64), Ladder((8, 16, 32), 256)),
}


def experiment_settings(
    top: Section, length: float, dimension: int, final_time: float, samples: int
) -> dict[str, Any]:
    """As keyword arguments of `Config`."""
    reader = _Reader(length, dimension, final_time, samples)
    observables = reader.observables(top)
    strong = top.section("strong_order", ("x", "y", *_LADDER_KEYS, "zeta"))
    strong_order = StrongOrderSection(
        **reader.ladders(strong, *_STRONG_LADDERS[dimension]),
        **reader.place(strong),
        zeta=strong.field("zeta", 1.5).real(1, limits.ZETA),
    )
    weak_ladders = [
        strong_order.ladder(axis) if strong.optional(axis) else default
        for axis, default in zip(AXES, _WEAK_LADDERS[dimension], strict=True)
    ]
    weak = top.section("weak_order", ("of", *_LADDER_KEYS))
    density = top.section("density", ("x", "y", *_LADDER_KEYS, *_GOAL_KEYS, "method"))
    expect = top.section("expect", ("of", *_GOAL_KEYS))
    return {
        "observables": observables,
        "save": reader.save(
            top.section("save", ("times", "every", "x", "y", "paths", "observe_every"))
        ),
        "strong_order": strong_order,
        "weak_order": WeakOrderSection(
            **reader.ladders(weak, *weak_ladders),
            of=reader.observable(weak.field("of", "integral(u^2)"), observables),
        ),
        "density": DensitySection(
            **reader.ladders(density, *_DENSITY_LADDERS[dimension]),
            **reader.place(density),
            **reader.goal(density),
            method=density.field("method", "conditional").choice(DENSITY_METHODS),
        ),
        "expect": ExpectSection(
            **reader.goal(expect),
            of=reader.observable(expect.field("of", "integral(u^2)"), observables),
        ),
    }


@dataclass(frozen=True)
class _Reader:
    length: float
    dimension: int
    final_time: float
    samples: int

    def save(self, section: Section) -> Save:
        times, every, x, observe_every = map(
            section.optional, ("times", "every", "x", "observe_every")
        )
        if times and every:
            every.refuse(
                f"it cannot be combined with save.times ({times.entry.origin}). Keep one of them"
            )
        y = self._y(section)
        if not every:
            section.tell_default("times", "only the time T")
        for name in COORDINATES[: self.dimension]:
            section.tell_default(name, "the grid's own points")
        return Save(
            times=times.increasing(lambda item: item.time(self.final_time)) if times else None,
            every=every.whole(1, limits.STEPS) if every else None,
            x=x.increasing(lambda item: item.point(self.length)) if x else None,
            y=y.increasing(lambda item: item.point(self.length)) if y else None,
            paths=section.field("paths", 4 if self.dimension == 1 else 1).whole(0, limits.PATHS),
            observe_every=observe_every.whole(1, limits.STEPS) if observe_every else None,
        )

    def place(self, section: Section) -> dict[str, Any]:
        self._y(section)
        middle = self.length / 2 if section.constants["length"] != self.length else MIDDLE
        given = {name: section.field(name, middle) for name in COORDINATES[: self.dimension]}
        return {"y": None} | {name: field.point(self.length) for name, field in given.items()}

    def goal(self, section: Section) -> dict[str, Any]:
        t, tolerance, budget = map(section.optional, _GOAL_KEYS)
        section.tell_default("t", "the final time T")
        section.tell_default("budget", f"`budget: {DEFAULT_BUDGET:g}`")
        return {
            "t": t.time(self.final_time) if t else None,
            "tolerance": tolerance.real(limits.SMALLEST, limits.LARGEST) if tolerance else None,
            "budget": budget.real(1e6, 1e18) if budget else None,
        }

    def ladders(self, section: Section, space: Ladder, time: Ladder) -> dict[str, Any]:
        return {
            "samples": section.field("samples", self.samples).whole(1, limits.SAMPLES),
            "space": _ladder(section, "space", space, 2, limits.CELLS[self.dimension]),
            "time": _ladder(section, "time", time, 1, limits.STEPS),
        }

    def observables(self, top: Section) -> Named[Expression]:
        given = top.named("observables", "`size: integral(u^2)`", limits.OBSERVABLES)
        for name, field in given:
            if not re.fullmatch(r"[^\W\d]\w{0,63}", name) or name == "time":
                field.refuse(
                    "it names an array, so it must be up to 64 letters, digits and _, start with "
                    "a letter, and not be `time`. Rename it"
                )
        return Named(tuple((name, self.observable(field, Named())) for name, field in given))

    def observable(self, field: Field, named: Named[Expression]) -> Expression:
        """An expression, or the name of one."""
        # The plain spelling is the one that is stored, so it must mean the same.
        for text in (field.text.strip(), plain_mathematics(field.text)):
            for name, observable in named.items():
                if name.casefold() == text.casefold():
                    return replace(observable, text=name, cased_text=name)
        over_domain = Call(1, "u", COORDINATES[: self.dimension])
        calls = {
            **dict.fromkeys(("energy", "mass"), Call(None)),
            "at": Call(self.dimension),
            **dict.fromkeys(("integral", "maximum", "minimum"), over_domain),
        }
        expression = field.expression(None, calls=calls)
        for point in (
            a.value for term in expression.terms if term.name == "at" for a in term.arguments
        ):
            if not 0 <= point <= self.length * (1 + 1e-15):
                field.refuse(
                    f"{point:g} is outside the domain [0, {self.length:g}]. Move it inside"
                )
        return expression

    def _y(self, section: Section) -> Field | None:
        if (y := section.optional("y")) and self.dimension == 1:
            y.refuse("a line has no y. Leave it out, or set `dimension: 2`")
        return y


def _ladder(parent: Section, axis: Axis, default: Ladder, low: int, high: int) -> Ladder:
    key = RESOLUTION_KEY[axis]
    section = parent.section(axis, (key, "reference"))
    given_levels = section.field(key, default.levels)
    levels = given_levels.increasing(lambda item: item.whole(low, high), limits.LADDER_LEVELS)
    given_reference = section.field("reference", default.reference)
    reference = given_reference.whole(low, high)
    misfits = [level for level in levels if reference % level or level == reference]
    if misfits:
        common = math.lcm(*levels)
        valid = common * math.ceil(max(reference, 4 * levels[-1]) / common)
        doubling = [levels[0] * 2**k for k in range(len(levels)) if levels[0] * 2**k <= high // 8]
        doubling = doubling or list(default.levels)
        fix = (
            f"reference: {valid}"
            if valid <= high
            else f"{{{key}: {doubling}, reference: {8 * doubling[-1]}}}"
        )
        given_levels.refuse(
            f"every level must divide the reference {reference} ({given_reference.entry.origin}) "
            f"and be smaller, to share its noise, and {misfits[0]} does not. Use `{fix}`"
        )
    return Ladder(levels, reference)
