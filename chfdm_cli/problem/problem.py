"""All that defines the equation, apart from any grid:

    dU = (−Bμ + g) dt + noise,    μ = f(U) − κAU.

A is the Laplacian, μ the chemical potential and g the source. With the mobility M, B is −MA for
Cahn–Hilliard, which conserves the mass, and M for Allen–Cahn.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import Expression, Node
from chfdm_cli.problem.draws import Draw
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.problem.noises.white import White
from chfdm_cli.problem.start import Start
from chfdm_cli.problem.walls import Walls
from chfdm_cli.schemes.linear import LinearStep, LinearTerms, linear_step


@dataclass(frozen=True)
class Equation:
    name: str
    conserved: bool


EQUATIONS = {
    equation.name: equation
    for equation in (Equation("cahn-hilliard", True), Equation("allen-cahn", False))
}


class ExplicitStep(NamedTuple):
    """On each mode, U⁺ = of_u·U + of_f·f(U) + of_kick·kick."""

    of_u: Floats
    of_f: Floats
    of_kick: Floats


@dataclass(frozen=True)
class Problem:
    """The defaults are the paper's. A new term is a new field, whose default leaves it out."""

    f: Expression
    sigma: Expression
    u0: Expression
    cutoff: float | None  # R, if f is to be cut off beyond |u| = R
    equation: Equation = EQUATIONS["cahn-hilliard"]
    domain: Domain = Domain()
    kappa: float = 1.0
    mobility: float = 1.0  # M. With `mobility_in_u` it is a typical value, for estimates only.
    noise: White = White()
    potential: Expression | None = None  # F, if the config gave it and not f = F′
    source: Expression | None = None  # g(u, x, y, z, t)
    wall_value: Expression | None = None  # u on Dirichlet walls, if it is not 0
    mobility_in_u: Expression | None = None
    stratonovich: bool = False  # whether the noise is read in that sense, and σ depends on u
    start: Start | None = None  # in place of u₀, which then has no values

    @property
    def is_papers(self) -> bool:
        """Whether it is the paper's equation, for some f, σ(u) and fixed u₀."""
        plain = Problem(self.f, self.sigma, self.u0, self.cutoff)
        return (
            replace(self, potential=None) == plain
            and self.sigma.tree.variables <= {"variable"}
            and not self.starts_at_random
        )

    @property
    def starts_at_random(self) -> bool:
        """Whether the samples start from different values."""
        if self.start is not None:
            return self.start.sample_count(self.domain.dimension) is not None
        return bool(self.u0.terms)

    @property
    def is_drawn_at_each_node(self) -> bool:
        """Whether u₀ is, so that it has no limit as h → 0. A random parameter is drawn once."""
        return not all(isinstance(term, Draw) for term in self.u0.terms)

    @property
    def without_start(self) -> "Problem":
        """For an engine or a scheme, which is handed its first state and takes any."""
        return self if self.start is None else replace(self, start=None)

    def first_step(self, grid: Grid) -> int:
        """Steps count from t = 0. A run that goes on from a result has so many behind it."""
        return 0 if self.start is None else round(self.start.time / grid.T * grid.m)

    def noise_step(self, grid: Grid, step: int) -> int:
        """The address of a step's normals: how many steps the path has taken, in all its runs."""
        return step if self.start is None else self.start.used_steps + step - self.first_step(grid)

    @property
    def is_noiseless(self) -> bool:
        return _is_zero(self.sigma.tree)

    @property
    def is_random(self) -> bool:
        return self.starts_at_random or not self.is_noiseless

    @property
    def has_source(self) -> bool:
        return self.source is not None or self.stratonovich

    def walls(self, grid: Grid) -> Walls | None:
        return None if self.wall_value is None else Walls(self.wall_value, grid)

    @property
    def given_terms(self) -> frozenset[str]:
        """The names of the fields that are not at their defaults. An engine must know them all."""
        return frozenset(
            field.name for field in fields(self) if getattr(self, field.name) != field.default
        )

    def mobilities(self, grid: Grid) -> Floats:
        """B, on each mode."""
        if self.equation.conserved:
            return self.mobility * -grid.eigenvalues
        return np.full(grid.shape, self.mobility)

    def relaxation_rates(self, grid: Grid, slope: float = 0.0) -> Floats:
        """B(slope − κA): how fast each mode decays, if f = slope·u."""
        return self.mobilities(grid) * (slope - self.kappa * grid.eigenvalues)

    def linear_step(self, grid: Grid, slope: float, decay: float = 0.0) -> LinearStep:
        """What the scheme does to each mode and to its kick, if f = slope·u and g = −decay·u."""
        stabilisation = grid.method.stabilisation
        terms = LinearTerms(
            grid.tau,
            linear=self.relaxation_rates(grid, stabilisation),
            rate=self.mobilities(grid) * (slope - stabilisation),
            decay=decay,
        )
        amplification, noise_factor = linear_step(grid.method.scheme, terms)
        if (factors := self.kick_factors(grid)) is not None:
            noise_factor = noise_factor * factors
        return LinearStep(amplification, noise_factor)

    def explicit_step(self, grid: Grid) -> ExplicitStep:
        """The step with f held at its first value: that of an explicit scheme with one stage."""
        of_u, of_kick = self.linear_step(grid, slope=0.0)
        linear = self.relaxation_rates(grid, grid.method.stabilisation)
        unit_f = LinearTerms(grid.tau, linear, forcing=-self.mobilities(grid))
        (of_f,) = unit_f.after_step(grid.method.scheme, u=[0], kick=[0])
        return ExplicitStep(of_u, of_f, of_kick)

    def kick_factors(self, grid: Grid) -> Floats | None:
        """The noise's `mode_factors`. The two steps above include them."""
        return None if self.is_noiseless else self.noise.mode_factors(grid)

    def initial(self, grid: Grid, **draws: Floats) -> Floats:
        """u₀ at the unknowns. Each random term takes its draw, or else a middling value.

        Of a start, it is the first sample's.
        """
        if self.start is not None:
            return self.start.on(grid)
        mesh = grid.mesh()
        middling = {term.symbol: 0.5 for term in self.u0.terms}
        return self.u0(mesh.pop("x"), **mesh, **(middling | draws))


def _is_zero(node: Node) -> bool:
    """Also where a parameter switches the noise off, as in sqrt(2*kT*u) with kT = 0."""
    if node.operation == "*":
        return any(map(_is_zero, node.operands))
    if node.operation in ("+", "-"):
        return all(map(_is_zero, node.operands))
    if node.operation in ("/", "sqrt", "negate"):
        return _is_zero(node.operands[0])
    return node.is_number and node.value == 0
