"""All that defines the equation, apart from any grid:

dU = −Bμ dt + noise,    μ = f(U) − κAU,    B = M·(−A)^conserved.
"""

from dataclasses import dataclass, replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import round_off
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Expression, Node
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.problem.noises.white import White


@dataclass(frozen=True)
class Equation:
    name: str
    conserved: bool


EQUATIONS = {
    equation.name: equation
    for equation in (Equation("cahn-hilliard", True), Equation("allen-cahn", False))
}


@dataclass(frozen=True)
class Problem:
    """The defaults are the paper's."""

    f: Expression
    sigma: Expression
    u0: Expression
    cutoff: float | None
    equation: Equation = EQUATIONS["cahn-hilliard"]
    domain: Domain = Domain()
    kappa: float = 1.0
    mobility: float = 1.0
    noise: White = White()
    potential: Expression | None = None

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
        return bool(self.u0.terms)

    @property
    def is_noiseless(self) -> bool:
        return _is_zero(self.sigma.tree)

    @property
    def is_random(self) -> bool:
        return self.starts_at_random or not self.is_noiseless

    def mobilities(self, grid: Grid) -> Floats:
        """B, on each mode."""
        return self.mobility * (-grid.eigenvalues) ** self.equation.conserved

    def least_error(self, grid: Grid) -> float:
        """How far the round-off in f can move an implicit step, however small u is."""
        pull = grid.tau * self.mobilities(grid)
        slope = max(0.0, float(derivative(self.f.tree)(0.0)))
        response = pull / (1 + pull * (slope - self.kappa * grid.eigenvalues))
        return 4 * round_off(self.f.tree, 0.0) * float(response.max()) + 1e-290

    def explicit_step(self, grid: Grid) -> tuple[Floats, Floats, Floats]:
        """What a step with f explicit multiplies each mode of u, of f(u) and of the kick by."""
        pull, split = grid.tau * self.mobilities(grid), grid.method.stabilisation
        keep, drift, gain = grid.method.scheme.multipliers(
            pull * (split - self.kappa * grid.eigenvalues)
        )
        return keep + drift * pull * split, -drift * pull, self._on_kick(grid, gain)

    def linear_step(self, grid: Grid, slope: float) -> tuple[Floats, Floats]:
        """What a step multiplies each mode, and its kick, by if f = slope·u."""
        scheme, pull = grid.method.scheme, grid.tau * self.mobilities(grid)
        split = slope if scheme.implicit_share else grid.method.stabilisation
        with np.errstate(all="ignore"):
            keep, drift, gain = scheme.multipliers(pull * (split - self.kappa * grid.eigenvalues))
            return keep - drift * pull * (slope - split), self._on_kick(grid, gain)

    def kick_factors(self, grid: Grid) -> Floats | None:
        """The noise's `mode_factors`. The gains of the two steps above include them."""
        return None if self.is_noiseless else self.noise.mode_factors(grid)

    def _on_kick(self, grid: Grid, gain: Floats) -> Floats:
        factors = self.kick_factors(grid)
        return gain if factors is None else gain * factors

    def initial(self, grid: Grid, **draws: Floats) -> Floats:
        """u₀ at the unknowns. Each random term takes its draw, or else a middling value."""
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
