"""The resolved config: frozen, checked, and free of any trace of how it was written."""

from dataclasses import dataclass, field
from typing import Any, Literal

import yaml

from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.problem import Problem

Axis = Literal["space", "time"]
AXES: tuple[Axis, ...] = ("space", "time")
RESOLUTION_KEY: dict[Axis, str] = {"space": "n", "time": "m"}
DENSITY_METHODS = ("conditional", "kde", "histogram")


@dataclass(frozen=True)
class Save:
    times: tuple[float, ...] | None
    every: int | None
    x: tuple[float, ...] | None
    paths: int


@dataclass(frozen=True)
class Ladder:
    """Increasing resolutions, each of which divides the reference."""

    levels: tuple[int, ...]
    reference: int


@dataclass(frozen=True)
class LadderSection:
    x: float
    samples: int
    space: Ladder
    time: Ladder

    def ladder(self, axis: Axis) -> Ladder:
        return self.space if axis == "space" else self.time


@dataclass(frozen=True)
class StrongOrderSection(LadderSection):
    zeta: float


@dataclass(frozen=True)
class DensitySection(LadderSection):
    t: float | None
    method: str


@dataclass(frozen=True)
class Config:
    """One experiment. Make it with `load_config`."""

    n: int
    m: int
    T: float
    sigma: Expression
    u0: Expression
    samples: int
    seed: int
    f: Expression
    cutoff: float | None
    save: Save
    strong_order: StrongOrderSection
    density: DensitySection
    name: str = field(compare=False)

    @property
    def tau(self) -> float:
        return self.T / self.m

    @property
    def problem(self) -> Problem:
        return Problem(self.f, self.sigma, self.u0, self.cutoff)

    def to_yaml(self) -> str:
        """Every setting, as YAML that loads to an equal config."""
        settings = {"tau": self.tau, **_plain(self)}
        del settings["name"]
        for section in ("strong_order", "density"):
            for axis, key in RESOLUTION_KEY.items():
                ladder = settings[section][axis]
                settings[section][axis] = {key: ladder["levels"], "reference": ladder["reference"]}
        return yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, width=100)


def _plain(value: Any) -> Any:
    if isinstance(value, Expression):
        return value.text
    if isinstance(value, tuple):
        return list(value)
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(item) for name, item in vars(value).items()}
    return value
