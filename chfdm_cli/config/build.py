"""Checks written settings against the schema, and fills in the defaults."""

import math

import numpy as np

from chfdm_cli import limits
from chfdm_cli.config.entry import Entry
from chfdm_cli.config.schema import (
    DENSITY_METHODS,
    RESOLUTION_KEY,
    Axis,
    Config,
    DensitySection,
    Ladder,
    Save,
    StrongOrderSection,
)
from chfdm_cli.config.section import Field, Section
from chfdm_cli.expressions.tree import Expression

_KEYS = (
    *("n", "tau", "m", "T", "sigma", "u0", "samples"),
    *("seed", "f", "cutoff", "save", "strong_order", "density"),
)
_LADDER_KEYS = ("x", "samples", "space", "time")
_RESOLUTION_RANGE = {"space": (2, limits.CELLS), "time": (1, limits.STEPS)}


def build_config(settings: Entry, name: str) -> Config:
    top = Section(settings, _KEYS)
    n = top.required("n", "64").whole(2, limits.CELLS)
    final_time = top.required("T", "0.25").real(limits.SHORTEST_TIME, limits.LONGEST_TIME)
    m = _step_count(top, final_time)
    samples = top.required("samples", "10000").whole(1, limits.SAMPLES)
    u0 = _finite(top.required("u0", "sin(x)"), "x", np.linspace(0, math.pi, n + 1)[1:-1])
    initial = u0(np.linspace(0, math.pi, n + 1)[1:-1])
    cutoff = top.optional("cutoff")
    return Config(
        n=n,
        m=m,
        T=final_time,
        sigma=_finite(top.required("sigma", "1 + 0.5*sin(u)"), "u", initial),
        u0=u0,
        samples=samples,
        seed=top.field("seed", 0).whole(0, limits.SEED),
        f=_finite(top.field("f", "u^3 - u"), "u", initial),
        cutoff=cutoff.real(1e-12, 1e12) if cutoff else None,
        save=_save(top.section("save", ("times", "every", "x", "paths")), final_time),
        strong_order=_strong_order(top.section("strong_order", (*_LADDER_KEYS, "zeta")), samples),
        density=_density(
            top.section("density", (*_LADDER_KEYS, "t", "method")), samples, final_time
        ),
        name=name,
    )


def _step_count(top: Section, final_time: float) -> int:
    given_count = top.optional("m")
    if given_count and not top.optional("tau"):
        return given_count.whole(1, limits.STEPS)
    given_size = top.required("tau", "2^-10")
    tau = given_size.real(
        final_time / limits.STEPS,
        final_time,
        f"[{final_time / limits.STEPS:g}, {final_time:g}], which gives from 1 to "
        f"{limits.STEPS:,} steps up to T",
    )
    ratio = final_time / tau
    m = round(ratio)
    if abs(ratio - m) > 1e-9 + 1e-14 * m:
        fewer, more = math.floor(ratio), math.ceil(ratio)
        given_size.refuse(
            f"T/tau = {ratio:.12g} is not a whole number of steps, for T = {final_time:g} "
            f"({top.required('T', '').entry.origin}). Use `tau: {final_time:.15g}/{fewer}` or "
            f"`tau: {final_time:.15g}/{more}` (that is, `m: {fewer}` or `m: {more}`), "
            f"or `T: {m * tau:.15g}`"
        )
    if given_count and given_count.whole(1, limits.STEPS) != m:
        given_count.refuse(
            f"{given_count.text} disagrees with tau ({given_size.entry.origin}), which gives "
            f"{m} steps. Keep one of them"
        )
    return m


def _finite(field: Field, variable: str, points: np.ndarray) -> Expression:
    expression = field.expression(variable)
    undefined = points[~np.isfinite(expression(points))]
    if undefined.size:
        field.refuse(
            f"{expression} is not finite at {variable} = {undefined[0]:.6g}, where the first step "
            "needs it. Use an expression that is defined there"
        )
    return expression


def _save(section: Section, final_time: float) -> Save:
    times, every, x = (section.optional(key) for key in ("times", "every", "x"))
    if times and every:
        every.refuse(
            f"it cannot be combined with save.times ({times.entry.origin}). Keep one of them"
        )
    return Save(
        times=times.increasing(lambda item: item.time(final_time)) if times else None,
        every=every.whole(1, limits.STEPS) if every else None,
        x=x.increasing(Field.point) if x else None,
        paths=section.field("paths", 4).whole(0, limits.PATHS),
    )


def _strong_order(section: Section, samples: int) -> StrongOrderSection:
    return StrongOrderSection(
        x=section.field("x", "pi/2").point(),
        samples=section.field("samples", samples).whole(1, limits.SAMPLES),
        space=_ladder(section, "space", (4, 8, 16, 32, 64), 512),
        time=_ladder(section, "time", (16, 32, 64, 128, 256), 8192),
        zeta=section.field("zeta", 1.5).real(1, limits.ZETA),
    )


def _density(section: Section, samples: int, final_time: float) -> DensitySection:
    time = section.optional("t")
    return DensitySection(
        x=section.field("x", "pi/2").point(),
        samples=section.field("samples", samples).whole(1, limits.SAMPLES),
        space=_ladder(section, "space", (4, 8, 16, 32), 256),
        time=_ladder(section, "time", (16, 32, 64, 128), 2048),
        t=time.time(final_time) if time else None,
        method=section.field("method", "conditional").choice(DENSITY_METHODS),
    )


def _ladder(
    parent: Section, axis: Axis, default_levels: tuple[int, ...], default_reference: int
) -> Ladder:
    key, (low, high) = RESOLUTION_KEY[axis], _RESOLUTION_RANGE[axis]
    section = parent.section(axis, (key, "reference"))
    given_levels = section.field(key, default_levels)
    levels = given_levels.increasing(lambda item: item.whole(low, high), limits.LADDER_LEVELS)
    given_reference = section.field("reference", default_reference)
    reference = given_reference.whole(low, high)
    misfits = [level for level in levels if reference % level or level == reference]
    if misfits:
        common = math.lcm(*levels)
        valid = common * math.ceil(max(reference, 4 * levels[-1]) / common)
        doubling = [levels[0] * 2**k for k in range(len(levels)) if levels[0] * 2**k <= high // 8]
        doubling = doubling or list(default_levels)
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
