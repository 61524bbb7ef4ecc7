"""The resolved config: frozen and checked. Two that mean the same are equal."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

import yaml

from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.axis import Side
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.noises import NOISES
from chfdm_cli.problem.problem import EQUATIONS, Problem
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.own import OwnScheme

Axis = Literal["space", "time"]
AXES: tuple[Axis, ...] = ("space", "time")
RESOLUTION_KEY: dict[Axis, str] = {"space": "n", "time": "m"}
DENSITY_METHODS = ("conditional", "kde", "histogram")
OWN_SCHEME = "own:"  # and the function's name: a config can say that much, and no more
DEFAULT_BUDGET = 1e11
MIDDLE = "length/2"
KEYS = (
    *("n", "tau", "m", "T", "sigma", "u0", "samples", "seed", "f", "potential", "cutoff"),
    *("equation", "length", "boundary", "dimension", "kappa", "mobility", "noise", "spectrum"),
    *("scheme", "stabilisation", "laplacian", "parameters", "observables", "vary", "compare_with"),
    *("save", "strong_order", "weak_order", "density", "expect"),
)
METHOD_KEYS = ("scheme", "stabilisation", "laplacian")
SAMPLE_KEYS = ("samples", "strong_order.samples", "weak_order.samples", "density.samples")
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Named(Mapping[str, Value], Generic[Value]):
    """A mapping that cannot change, so a config can be hashed."""

    pairs: tuple[tuple[str, Value], ...] = ()

    def __getitem__(self, name: str) -> Value:
        return dict(self.pairs)[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self.pairs)

    def __len__(self) -> int:
        return len(self.pairs)

    def __hash__(self) -> int:
        return hash(frozenset(self))

    def __repr__(self) -> str:
        return repr(dict(self.pairs))


@dataclass(frozen=True)
class Save:
    times: tuple[float, ...] | None
    every: int | None
    x: tuple[float, ...] | None
    y: tuple[float, ...] | None
    paths: int
    observe_every: int | None


@dataclass(frozen=True)
class Ladder:
    """Increasing resolutions, each of which divides the reference."""

    levels: tuple[int, ...]
    reference: int


@dataclass(frozen=True)
class LadderSection:
    samples: int
    space: Ladder
    time: Ladder

    def ladder(self, axis: Axis) -> Ladder:
        return self.space if axis == "space" else self.time


@dataclass(frozen=True)
class PointSection(LadderSection):
    x: float
    y: float | None  # in 2-D only

    @property
    def place(self) -> tuple[float, ...]:
        return (self.x,) if self.y is None else (self.x, self.y)

    @property
    def coordinates(self) -> dict[str, float]:
        return dict(zip("xy", self.place, strict=False))


@dataclass(frozen=True)
class StrongOrderSection(PointSection):
    zeta: float


@dataclass(frozen=True)
class Goal:
    t: float | None
    tolerance: float | None
    budget: float | None

    @property
    def most_work(self) -> float:
        """In node-steps."""
        return self.budget or DEFAULT_BUDGET


@dataclass(frozen=True)
class DensitySection(Goal, PointSection):
    method: str


@dataclass(frozen=True)
class ExpectSection(Goal):
    of: Expression


@dataclass(frozen=True)
class WeakOrderSection(LadderSection):
    of: Expression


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
    equation: str
    length: float
    boundary: str
    dimension: int
    kappa: float
    mobility: float
    potential: Expression | None
    noise: str
    spectrum: Expression | None
    scheme: str
    stabilisation: float
    laplacian: str
    parameters: Named[float]
    observables: Named[Expression]
    vary: Named[list[Any]]
    compare_with: Named[Any] | None  # the method of the ladders' references, if not the config's
    save: Save
    strong_order: StrongOrderSection
    weak_order: WeakOrderSection
    density: DensitySection
    expect: ExpectSection
    name: str = field(compare=False)
    # By dotted key, the text of the numbers that use a parameter, so that they follow a new value.
    _formulas: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    _written: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    _own_schemes: tuple[OwnScheme, ...] = field(default=(), repr=False)

    @property
    def tau(self) -> float:
        return self.T / self.m

    @property
    def problem(self) -> Problem:
        kind: Any = NOISES[self.noise]
        return Problem(
            *(self.f, self.sigma, self.u0, self.cutoff, EQUATIONS[self.equation]),
            Domain((Side(self.length, BOUNDARIES[self.boundary]),) * self.dimension),
            *(self.kappa, self.mobility, kind(self.spectrum) if kind.by_mode else kind()),
            self.potential,
        )

    @property
    def grid(self) -> Grid:
        method = self._method(self.scheme, self.stabilisation, self.laplacian)
        return Grid(self.problem.domain.axes(self.n), self.m, self.T, method)

    def _reference_method(self, axis: Axis) -> Method:
        """A ladder shares only what its own refinement makes alike. The rest would be a floor."""
        shared = ("laplacian",) if axis == "space" else ("scheme", "stabilisation")
        given = {key: value for key, value in (self.compare_with or {}).items() if key in shared}
        return self._method(**{key: getattr(self, key) for key in METHOD_KEYS} | given)

    def _method(self, scheme: str, stabilisation: float, laplacian: str) -> Method:
        known = SCHEMES | {OWN_SCHEME + own.name: own for own in self._own_schemes}
        if (found := known.get(scheme)) is None:
            raise InputError(
                f"scheme: {quoted(scheme)} is a function of your own, and a config or a result "
                "never runs code. Give it again, with --scheme-from FILE.py:FUNCTION or, in "
                "Python, with scheme=function."
            )
        # A scheme that ignores the stabilisation gives one result, whatever its value.
        uses_it = not found.implicit_share and not isinstance(found, OwnScheme)
        return Method(found, stabilisation * uses_it, laplacian == "spectral")

    def to_yaml(self) -> str:
        """Every setting, as YAML that loads to an equal config."""
        settings = self._settings()
        is_fixed = "length" not in (*self._formulas, *map(plain_mathematics, self.parameters))
        if self.length == math.pi and is_fixed and not self.vary:
            for section, key in ((s, k) for s in ("strong_order", "density") for k in "xy"):
                if settings[section][key] == MIDDLE:  # programs read the paper's as a number
                    settings[section][key] = self.length / 2
        return yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, width=100)

    def _settings(self) -> dict[str, Any]:
        if self.vary:  # as written, so that each run's defaults follow its own values
            return {**self._written, "scheme": self.scheme, "vary": dict(self.vary)}
        settings = {"tau": self.tau, **_plain(self)}
        del settings["name"]
        if self.potential is not None:
            del settings["f"]
        for section in ("strong_order", "weak_order", "density"):
            for axis, key in RESOLUTION_KEY.items():
                ladder = settings[section][axis]
                settings[section][axis] = {key: ladder["levels"], "reference": ladder["reference"]}
        for dotted, text in self._formulas.items():
            *sections, key = dotted.split(".")
            inner = settings
            for section in sections:
                inner = inner[section]
            if text is None:
                del inner[key]
            else:
                inner[key] = text
        return settings


def _plain(value: Any) -> Any:
    if isinstance(value, Expression):
        return value.cased_text or value.text
    if isinstance(value, Named):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return list(value)
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(item) for name, item in vars(value).items() if name[0] != "_"}
    return value
