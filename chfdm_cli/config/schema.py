"""The config, with a declaration for each of its keys. `keys.py` says what a declaration holds.

A config is frozen and checked, and two that mean the same are equal.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import yaml

from chfdm_cli import limits
from chfdm_cli.config.advice import NO_NOISE_ADVICE, unknown_key
from chfdm_cli.config.entry import normal_key, to_python
from chfdm_cli.config.experiment_settings import (
    COUNT_NOT_IN_IDENTITY,
    MIDDLE,
    Goal,
    LadderSection,
    PointSection,
)
from chfdm_cli.config.keys import Settings, declared, dotted_keys, key, listed, stored
from chfdm_cli.config.ladders import AXES, RESOLUTION_KEY, Axis
from chfdm_cli.config.named import Named
from chfdm_cli.config.observables import read_observables
from chfdm_cli.config.parameters import read_parameters
from chfdm_cli.config.problem_settings import (
    DEFAULT_F,
    INTERPRETATIONS,
    OWN_SCHEME,
    along,
    coordinates,
    effective_stabilisation,
    read_f,
    read_function_of_all,
    read_interpretation,
    read_length,
    read_mobility,
    read_potential,
    read_scheme,
    read_spectrum,
    read_step_count,
    read_u0,
    read_wall_value,
    unless_zero,
)
from chfdm_cli.config.save import Save
from chfdm_cli.config.section import Section
from chfdm_cli.config.sections import SECTIONS
from chfdm_cli.config.sections.density import DensitySection
from chfdm_cli.config.sections.expect import ExpectSection
from chfdm_cli.config.sections.strong_order import StrongOrderSection
from chfdm_cli.config.sections.weak_order import WeakOrderSection
from chfdm_cli.config.start import read_start, reference_to
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.axis import Side
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.excursion import typical_mobility
from chfdm_cli.problem.grid import COORDINATES, Domain, Grid
from chfdm_cli.problem.method import LAPLACIANS, Method
from chfdm_cli.problem.noises import NOISES
from chfdm_cli.problem.problem import EQUATIONS, Problem
from chfdm_cli.problem.refusals import refuse_unsupported
from chfdm_cli.problem.start import Start
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.own import OwnScheme

# All that the rest of the package needs of a config is imported from here.
__all__ = [
    "AXES",
    "KEYS",
    "METHOD_KEYS",
    "OWN_SCHEME",
    "RESOLUTION_KEY",
    "SAMPLE_KEYS",
    "Axis",
    "Config",
    "DensitySection",
    "ExpectSection",
    "Goal",
    "LadderSection",
    "PointSection",
    "StrongOrderSection",
    "WeakOrderSection",
]

METHOD_KEYS = ("scheme", "stabilisation", "laplacian")  # those that `compare_with` may hold
SomeSettings = TypeVar("SomeSettings", bound=Settings)
_ONLY_ITS_STUDIES = "a section is in the identity of its experiment's studies, and of no others"


class _Dumper(yaml.SafeDumper):
    """Writes a start as a reference to it, wherever it occurs."""

    def ignore_aliases(self, data: Any) -> bool:
        return isinstance(data, Start) or bool(super().ignore_aliases(data))


_Dumper.add_representer(Start, lambda dumper, start: dumper.represent_str(reference_to(start)))


def _read_vary(top: Section, config: "Config") -> Named[list[Any]]:
    """The values stay as they were written. Each run of the sweep reads its own."""
    pairs = []
    for dotted, given in top.named("vary", "`parameters.eps: [0.1, 0.05]`"):
        values = to_python(given.entry)
        if not isinstance(values, list) or not values:
            given.refuse("it must be a list of values, such as [0.1, 0.05], or a range")
        if dotted.lower().startswith("vary"):
            given.refuse("a sweep cannot vary itself. Vary several keys for their product")
        first = dotted.partition(".")[0]
        if normal_key(first) not in map(normal_key, KEYS):
            message = unknown_key("", first, KEYS, top.context.other_names)
            raise InputError(f"{given.entry.origin}: {message}")
        pairs.append((dotted, values))
    return Named(tuple(pairs))


def _read_compare_with(top: Section, config: "Config") -> Named[Any] | None:
    section = top.section("compare_with", METHOD_KEYS)
    pairs = []
    for name in METHOD_KEYS:
        if section.optional(name):
            pairs.append((name, declared(Config)[name].value(section, config)))
        section.note_default(name, "the config's own")
    return Named(tuple(pairs)) if pairs else None


def _with_sections(config: type[SomeSettings]) -> type[SomeSettings]:
    """Declare a field for the section of each experiment in the registry."""
    for name, section in SECTIONS.items():
        assert not hasattr(config, name), f"the section {name} has the name of a key"
        config.__annotations__[name] = section
        setattr(config, name, key(name, settings=section, not_in_identity=_ONLY_ITS_STUDIES))
    return config


@dataclass(frozen=True, kw_only=True)
@_with_sections
class Config(Settings):
    """One problem, and the settings of every experiment on it. Make it with `load_config`."""

    tau: float = key(
        "The time step, also spelt `τ`. T/τ must be whole, up to round-off.",
        rule=lambda top, config: config.T / config.m,
        default_text="required, or `m`",
        examples=("1/16", "1/32"),
        not_in_identity="it is T/m",
        also_called=("dt", "timestep", "time_step", "step_size"),
    )
    n: int | tuple[int, ...] = key(
        "Cells along an axis, or a list with a number for each axis",
        read=lambda given, config: given.per_axis(
            lambda item: item.whole(2, limits.CELLS[config.dimension]), config.dimension
        ),
        required="64",
        examples=(8, 6),
        identified_even_at_default=True,
        also_called=("nx", "ny", "nz", "cells", "grid", "resolution"),
        listed_before="tau",
    )
    m: int = key(
        "The number of steps",
        rule=read_step_count,
        default_text="required, or `tau`",
        examples=(4, 8),
        identified_even_at_default=True,
        also_called=("steps", "nt", "nsteps", "n_steps", "num_steps"),
    )
    T: float = key(
        "The final time",
        read=lambda given, config: given.real(limits.SHORTEST_TIME, limits.LONGEST_TIME),
        required="0.25",
        examples=(0.25, 0.5),
        identified_even_at_default=True,
        also_called=("t_end", "t_final", "t_max", "tmax", "final_time", "end_time", "duration"),
    )
    sigma: Expression = key(
        "The strength of the noise, also spelt `σ`: an expression in `u`, the coordinates and `t`",
        read=read_function_of_all,
        required="1 + 0.5*sin(u)",
        examples=("1 + 0.5*sin(u)", 1),
        identified_even_at_default=True,
    )
    u0: Expression = key(
        "The initial data: an expression in `x`, `y` and `z`. It may use `rand()` and `randn()`.",
        rule=read_u0,
        required="sin(x)",
        examples=("sin(x)", "rand()", "randn()"),
        identified_by=lambda u0, config: u0.tree.canonical(),  # its calls take no arguments
        identified_even_at_default=True,
        also_called=("ic", "initial", "initial_condition"),
    )
    start: Start | None = key(
        "In place of `u0`: [a `.npy` file, or an ensemble to go on from](starts.md)",
        rule=read_start,
        examples=([0, 1, 0.5, 0], [0, 0.5, 1, 0]),  # arrays, as they may be given in Python
        identified_by=lambda start, config: start.digest,
        instead_of="u0",
        also_called=("restart", "initial_file", "resume", "checkpoint", "continue", "start_from"),
    )
    samples: int = key(
        "The size of the ensemble",
        read=lambda given, config: given.whole(1, limits.SAMPLES),
        required="10000",
        examples=(5, 7),
        not_in_identity=COUNT_NOT_IN_IDENTITY,
        also_called=("realisations", "realizations", "paths"),
    )
    seed: int = key(
        "From 0 to 2⁶⁴ − 1",
        read=lambda given, config: given.whole(0, limits.SEED),
        default=0,
        examples=(1,),
        identified_even_at_default=True,
    )
    f: Expression = key(
        "The nonlinearity: an expression in `u`",
        rule=read_f,
        default_text=f"`{DEFAULT_F}`",
        examples=(DEFAULT_F, "-u"),
        identified_even_at_default=True,
    )
    cutoff: float | None = key(
        "R: use f·K_R, which is f for |u| ≤ R and 0 for |u| ≥ R + 1",
        read=lambda given, config: given.real(limits.SMALLEST**0.5, 1e12),
        examples=(0.5,),
        identified_even_at_default=True,
        also_called=("r",),
    )
    equation: str = key(
        "[`cahn-hilliard` or `allen-cahn`](equations.md)",
        read=lambda given, config: given.choice(list(EQUATIONS)),
        default="cahn-hilliard",
        examples=tuple(EQUATIONS),
    )
    length: float | tuple[float, ...] = key(
        "The domain is (0, length) along each axis. It may be a list, as `n` may.",
        read=read_length,
        default="pi",
        examples=(4,),
        also_called=("l", "lx", "ly", "lz", "domain"),
    )
    boundary: str | tuple[str, ...] = key(
        "`dirichlet`, `neumann` (also `no-flux`) or `periodic`. It may be a list, as `n` may.",
        read=lambda given, config: given.per_axis(
            lambda item: item.choice(list(BOUNDARIES)), config.dimension
        ),
        default="dirichlet",
        examples=tuple(BOUNDARIES),
        also_called=("bc", "boundary_condition", "boundary_conditions"),
    )
    wall_value: Expression = key(
        "[u on Dirichlet walls](terms.md#values-on-the-walls), in the coordinates and `t`",
        read=read_wall_value,
        default=0,
        examples=(0.5, "t"),
        also_called=("boundary_value", "boundary_values", "bc_value"),
    )
    dimension: int = key(
        "`1`, `2` or `3`",
        read=lambda given, config: given.whole(1, len(COORDINATES)),
        default=1,
        examples=(2,),
        also_called=("dim", "ndim"),
    )
    kappa: float = key(
        "The coefficient of the gradient energy, also spelt `κ`",
        read=lambda given, config: given.real(limits.SMALLEST, limits.LARGEST),
        default=1,
        examples=(0.5,),
    )
    mobility: float | Expression = key(
        "The mobility M: a number, or [an expression in `u`](terms.md#a-mobility-in-u)",
        read=read_mobility,
        default=1,
        examples=(0.5, "1 + u^2"),
        needs={"scheme": "semi-implicit"},
    )
    source: Expression = key(
        "[g, added to ∂u/∂t](terms.md#a-source): an expression in `u`, the coordinates and `t`",
        read=read_function_of_all,
        default=0,
        examples=("1 - u", "x*t"),
        also_called=("source_term", "forcing", "reaction"),
    )
    potential: Expression | None = key(
        "In place of `f`: F, an expression in `u`. chfdm differentiates it for f = F′.",
        rule=read_potential,
        examples=("-u^2/2", "1 - u^2/2"),
        needs={
            "observables": {"total": "energy"},
            "weak_order.of": "energy",
            "expect.of": "energy",
        },
        not_in_identity="f is its slope, and a study that stores the energy adds it",
        instead_of="f",
        also_called=("free_energy",),
        listed_before="cutoff",
    )
    noise: str = key(
        "`white`, `conservative` or `coloured`",
        read=lambda given, config: given.choice(list(NOISES), NO_NOISE_ADVICE),
        default="white",
        examples=("conservative",),
    )
    spectrum: Expression | None = key(
        "For coloured noise: an expression in `lambda` (`λ`) or `j`",
        rule=read_spectrum,
        examples=("(1 + lambda)^-2", "(1 + lambda)^-1"),
        needs={"noise": "coloured"},
    )
    interpretation: str = key(
        "Of the noise: `ito` or [`stratonovich`](terms.md#stratonovich-noise)",
        read=read_interpretation,
        default="ito",
        examples=INTERPRETATIONS,
        needs={"sigma": "1 + 0.5*sin(u)"},
        also_called=("stratonovich", "ito", "calculus"),
    )
    scheme: str = key(
        "The name of [a scheme](schemes.md)",
        read=read_scheme,
        default="backward-euler",
        examples=tuple(SCHEMES),
        # A user's function may have any name. The runner tells such functions apart.
        identified_by=lambda scheme, config: "own" if scheme.startswith(OWN_SCHEME) else scheme,
        also_called=("method", "solver", "integrator"),
    )
    stabilisation: float = key(
        "S, for [the schemes that take f explicitly](schemes.md)",
        read=lambda given, config: given.real(0, limits.LARGEST),
        default=0,
        examples=(2,),
        needs={"scheme": "semi-implicit"},
        identified_by=lambda value, config: effective_stabilisation(value, config.scheme),
    )
    laplacian: str = key(
        "`finite-difference` or `spectral`",
        read=lambda given, config: given.choice(LAPLACIANS),
        default="finite-difference",
        examples=LAPLACIANS,
    )
    parameters: Named[float | Expression] = key(
        "[Named constants](#parameters), and [random ones](starts.md#random-parameters) for `u0`",
        rule=read_parameters,
        examples=({"a": 1}, {"a": 2}),
        needs={"u0": "a*sin(x)"},
        not_in_identity="their values are folded into the keys that use them",
        also_called=("params", "constants"),
    )
    observables: Named[Expression] = key(
        "[Named numbers to follow in time](#observables)",
        rule=read_observables,
        examples=({"total": "mass"}, {"total": "energy"}),
        not_in_identity="they leave the paths alone, and a study that stores them adds them",
    )
    vary: Named[list[Any]] = key(
        "[A sweep](sweeps.md)",
        rule=_read_vary,
        examples=({"seed": [1, 2]}, {"seed": [1, 3]}),
        not_in_identity="each run of a sweep has a config of its own, without it",
    )
    compare_with: Named[Any] | None = key(
        "[The method of the ladders' references](sweeps.md), if it is not the config's",
        rule=_read_compare_with,
        examples=({"scheme": "semi-implicit"}, {"laplacian": "spectral"}),
        not_in_identity="only a ladder has a reference, and its study adds that one's method",
    )
    save: Save = key("save", settings=Save, not_in_identity=_ONLY_ITS_STUDIES)

    # `_with_sections` declares these and any others. They are named here only for their types.
    strong_order: StrongOrderSection
    weak_order: WeakOrderSection
    density: DensitySection
    expect: ExpectSection

    # The rest are not keys.
    name: str = field(compare=False)  # of the folder for its results
    # By dotted key, the text of each number that uses a parameter. It is stored in place of the
    # number, which then follows a new value of the parameter. None means "do not store this key".
    _formulas: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    # For a sweep, the settings as they were written.
    _written: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    _own_schemes: tuple[OwnScheme, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", self.T / self.m)  # also after `replace` changes T or m

    def section(self, kind: type[SomeSettings]) -> SomeSettings:
        """An experiment's section, by its class. It is `config.NAME`, with a type."""
        (name,) = [name for name, section in SECTIONS.items() if section is kind]
        section: SomeSettings = getattr(self, name)
        return section

    @cached_property
    def problem(self) -> Problem:
        noise: Any = NOISES[self.noise]
        sides = (
            Side(along(self.length, name), BOUNDARIES[along(self.boundary, name)])
            for name in coordinates(self)
        )
        domain = Domain(tuple(sides))
        is_multiplicative = "variable" in self.sigma.tree.variables
        problem = Problem(
            f=self.f,
            sigma=self.sigma,
            u0=self.u0,
            cutoff=self.cutoff,
            equation=EQUATIONS[self.equation],
            domain=domain,
            kappa=self.kappa,
            noise=noise(self.spectrum) if noise.by_mode else noise(),
            potential=self.potential,
            source=unless_zero(self.source),
            wall_value=unless_zero(self.wall_value) if domain.has_walls else None,
            # Additive noise means the same in either sense.
            stratonovich=self.interpretation == "stratonovich" and is_multiplicative,
            start=self.start,
        )
        if not isinstance(self.mobility, Expression):
            return replace(problem, mobility=self.mobility)
        problem = replace(problem, mobility_in_u=self.mobility)
        return replace(problem, mobility=typical_mobility(problem))

    @property
    def grid(self) -> Grid:
        method = self._method(self.scheme, self.stabilisation, self.laplacian)
        return Grid(self.problem.domain.axes(self.n), self.m, self.T, method)

    @property
    def _starts(self) -> list[Start]:
        """Its own, and any that it varies: those that a result must hold."""
        varied = [value for values in self.vary.values() for value in values]
        return list(dict.fromkeys(one for one in (self.start, *varied) if isinstance(one, Start)))

    def _reference_method(self, axis: Axis) -> Method:
        """The method of a ladder's reference.

        It takes from `compare_with` only what the ladder refines. Any other difference from the
        levels would not shrink, and would put a floor under their errors.
        """
        other = self.compare_with or Named()
        if axis == "space":
            laplacian = other.get("laplacian", self.laplacian)
            return self._method(self.scheme, self.stabilisation, laplacian)
        scheme = other.get("scheme", self.scheme)
        return self._method(scheme, other.get("stabilisation", self.stabilisation), self.laplacian)

    def _method(self, scheme: str, stabilisation: float, laplacian: str) -> Method:
        known = SCHEMES | {OWN_SCHEME + own.name: own for own in self._own_schemes}
        if scheme not in known:
            raise InputError(
                f"scheme: {quoted(scheme)} is a function of your own, and a config or a result "
                "never runs code. Give it again, with --scheme-from FILE.py:FUNCTION or, in "
                "Python, with scheme=function."
            )
        stabilisation = effective_stabilisation(stabilisation, scheme)
        method = Method(known[scheme], stabilisation, spectral=laplacian == "spectral")
        refuse_unsupported(self.problem.without_start, method)
        return method

    def to_yaml(self) -> str:
        """Every setting, as YAML that loads to an equal config."""
        settings = self._settings()
        parameters = map(plain_mathematics, self.parameters)
        length_may_change = "length" in self._formulas or "length" in parameters or self.vary
        if self.length == math.pi and not length_may_change:
            # Users' programs read the middle of the paper's interval as a number.
            for section in SECTIONS:
                for coordinate in COORDINATES:
                    if settings[section].get(coordinate) == MIDDLE:
                        settings[section][coordinate] = math.pi / 2
        return yaml.dump(
            settings, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=100
        )

    def _settings(self) -> dict[str, Any]:
        """As a mapping that loads to an equal config."""
        if self.vary:  # as written, so that each run's defaults follow its own values
            return {**self._written, "scheme": self.scheme, "vary": dict(self.vary)}
        settings = stored(self)
        for dotted, text in self._formulas.items():
            *sections, name = dotted.split(".")
            inner = settings
            for section in sections:
                inner = inner[section]
            if text is None:
                del inner[name]
            else:
                inner[name] = text
        return settings


KEYS = listed(Config)  # of the top level
DOTTED_KEYS = dotted_keys(Config)
# What --samples sets: the ensemble's count, and that of each section which has one.
SAMPLE_KEYS = (
    "samples",
    *(f"{name}.samples" for name in SECTIONS if f"{name}.samples" in DOTTED_KEYS),
)
