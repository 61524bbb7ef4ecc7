"""The list of experiments. Each one's parts are found by its name, and imported only when used."""

from typing import NamedTuple


class Registration(NamedTuple):
    name: str  # of its Python function. Its command has hyphens for the underscores.
    kinds: tuple[str, ...]  # of the results that it writes
    has_section: bool = False  # whether config/sections/NAME.py declares its settings


EXPERIMENTS = (
    Registration("simulate", ("ensemble",)),
    Registration("strong_order", ("strong-order",), has_section=True),
    Registration("weak_order", ("weak-order",), has_section=True),
    Registration("density", ("density", "density-convergence"), has_section=True),
    Registration("expect", ("expect",), has_section=True),
    Registration("verify", ("verify",)),
)
