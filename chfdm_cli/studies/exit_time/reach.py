"""Whether a condition can ever hold, judged from the values that its observables can take.

Each observable gets bounds from what is known of the problem: the barriers of f, the values on the
walls, and a conserved mass. Interval arithmetic carries these through the condition. Bounds may be
too wide but never too narrow, so a condition that passes may still be out of reach.
"""

import math

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import degrees_of
from chfdm_cli.expressions.bounds import ANY, Bounds, bounds_of
from chfdm_cli.expressions.tree import COMPARISONS, VARIABLE, Expression, Node, Term
from chfdm_cli.problem.drift import barriers, drift_tree
from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.potential import potential_tree
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.observables import Observer

# With any of these, an observable may take one exact value for a while.
_WITH_PLATEAUS = {*COMPARISONS, "sign", "heaviside", "min", "max", "where"}
_HIGHEST_DEGREE = 8  # of a potential whose least value is found from the roots of its slope


def why_never(when: Expression, problem: Problem, grid: Grid, start: Floats | None) -> str | None:
    """The reason and the remedy, if one is found. `start` is u₀, if all paths share it."""
    if _is_exact_equality(when):
        return "a path steps over an exact value, and does not land on it. Use > or < for =="
    if not changing_terms(when, problem, grid) and "t" not in when.tree.variables:
        return (
            "this equation and this noise conserve the mass, so it stays what it is at the start. "
            "Use an observable that changes, such as integral(u^2) or maximum(u)"
        )
    reach = _Reach(problem, grid, start)
    known = {term.symbol: reach.of_term(term) for term in when.terms}
    if bounds_of(when.tree, known | {"t": Bounds(0, grid.T)}).high > 0:
        return None
    limits = [
        f"{_name(term)} {_in_words(known[term.symbol])}"
        for term in when.terms
        if known[term.symbol] != ANY
    ]
    if "t" in when.tree.variables:
        limits.append(f"t ends at T = {grid.T:g}")
    found = " and ".join(limits) or "it is false for every value of its observables"
    if limits and (facts := reach.facts()):
        found += f" (here {', and '.join(facts)})"
    return f"{found}. Use a threshold that can be reached"


def changing_terms(when: Expression, problem: Problem, grid: Grid) -> list[Term]:
    """The condition's observables, less any that only round-off changes."""
    reach = _Reach(problem, grid, None)
    return [term for term in when.terms if not reach.is_conserved(term)]


def alone(term: Term) -> Expression:
    return Expression(term.name, Node(term.symbol), (term,))


class _Reach:
    def __init__(self, problem: Problem, grid: Grid, start: Floats | None) -> None:
        self._problem, self._grid, self._start = problem, grid, start
        self._volume = math.prod(axis.length for axis in grid.axes)
        self._anywhere = {"t": Bounds(0, grid.T)}
        for name, axis in zip(COORDINATES, grid.axes, strict=False):
            self._anywhere[name] = Bounds(0, axis.length)

        ends = {end.inward: end.place for end in barriers(drift_tree(problem))}
        self._inside = Bounds(ends.get(1, -math.inf), ends.get(-1, math.inf))
        self._on_walls = Bounds(0, 0)
        if problem.wall_value is not None:
            self._on_walls = self._of_field(problem.wall_value.tree, self._anywhere["x"])
        self._u = self._inside.joined(self._on_walls) if grid.domain.has_walls else self._inside

    def facts(self) -> list[str]:
        """Those from which the bounds may have come."""
        facts = []
        if self._inside != ANY:
            facts.append("u cannot cross the barriers of f")
        if self._grid.domain.has_walls:
            facts.append(f"the Dirichlet walls hold u at {self._problem.wall_value or 0}")
        if self._conserves_mass():
            facts.append("the mass is conserved")
        return facts

    def is_conserved(self, term: Term) -> bool:
        if term.name not in ("mass", "integral") or not self._conserves_mass():
            return False
        tree = _integrand(term)
        return tree.variables == {"variable"} and degrees_of(tree)[id(tree)] == 1

    def of_term(self, term: Term) -> Bounds:
        if self.is_conserved(term) and self._start is not None:
            value = self._at_start(term)
            return Bounds(value, value)
        if term.name == "at":
            return self._on_walls if self._is_on_a_wall(term) else self._u
        if term.name == "regions":
            return Bounds(0, math.prod(self._grid.node_shape))
        if term.name == "energy":
            return self._of_energy()
        values = self._of_field(_integrand(term), self._u)
        if term.name in ("maximum", "minimum"):
            return self._of_extreme(term, values)
        return Bounds(self._volume * values.low, self._volume * values.high)

    def _of_extreme(self, term: Term, values: Bounds) -> Bounds:
        """A maximum is no less than the value on a wall, or than the mean."""
        tree, passed = _integrand(term), values
        if self._grid.domain.has_walls:
            passed = self._of_field(tree, self._on_walls)
        elif tree == VARIABLE and self._conserves_mass() and self._start is not None:
            passed = Bounds(float(self._start.mean()), float(self._start.mean()))
        if term.name == "maximum":
            return Bounds(passed.low, values.high)
        return Bounds(values.low, passed.high)

    def _of_energy(self) -> Bounds:
        """The gradient's part is never negative, and F is summed over the unknowns."""
        if (potential := potential_tree(self._problem)) is None:
            return ANY
        volume = self._grid.cell_volume * math.prod(self._grid.shape)
        least = max(self._of_field(potential, self._inside).low, _floor_of_polynomial(potential))
        return Bounds(volume * least, math.inf)

    def _of_field(self, tree: Node, variable: Bounds) -> Bounds:
        return bounds_of(tree, self._anywhere | {"variable": variable})

    def _at_start(self, term: Term) -> float:
        assert self._start is not None
        observer = Observer(self._problem, self._grid, [alone(term)])
        return float(observer(self._start[None], 0.0).item())

    def _is_on_a_wall(self, term: Term) -> bool:
        return any(
            axis.boundary.walls and not 0 < place.value < axis.length
            for axis, place in zip(self._grid.axes, term.arguments, strict=True)
        )

    def _conserves_mass(self) -> bool:
        problem, grid = self._problem, self._grid
        if not problem.equation.conserved or grid.domain.has_walls or problem.has_source:
            return False
        if problem.is_noiseless or problem.noise.on_faces:
            return True
        # A σ that varies in space would carry the other modes' noise into the constant one.
        variances = np.broadcast_to(problem.noise.mode_variances(grid), grid.shape)
        return problem.sigma.tree.variables <= {"t"} and not variances[grid.eigenvalues == 0].any()


def _is_exact_equality(when: Expression) -> bool:
    """Whether it asks for one exact value of observables that vary continuously."""
    if when.tree.operation != "==":
        return False
    if any(term.name in ("regions", "maximum", "minimum") for term in when.terms):
        return False
    trees = [*when.tree.operands, *(tree for term in when.terms for tree in term.arguments)]
    return not any(node.operation in _WITH_PLATEAUS for tree in trees for node in tree.walk())


def _floor_of_polynomial(tree: Node) -> float:
    """Just under its least value, or −∞. Interval arithmetic finds none for u⁴ − u²."""
    degree = degrees_of(tree)[id(tree)]
    if not 0 < degree <= _HIGHEST_DEGREE:
        return -math.inf
    polynomial = np.polynomial.Chebyshev.interpolate(tree, int(degree))
    margin = 1e-9 * np.abs(polynomial.coef).max()  # for round-off
    if degree % 2 or polynomial.coef[-1] < margin:
        return -math.inf
    return float(tree(polynomial.deriv().roots().real).min() - margin)


def _integrand(term: Term) -> Node:
    return term.arguments[0] if term.arguments else VARIABLE


def _name(term: Term) -> str:
    if term.name == "at":
        return f"at({', '.join(f'{place.value:g}' for place in term.arguments)})"
    return f"{term.name}(…)" if term.arguments else term.name


def _in_words(bounds: Bounds) -> str:
    if bounds.low == bounds.high:
        return f"is always {bounds.low:.6g}"
    if bounds.high == math.inf:
        return f"is never below {bounds.low:.6g}"
    if bounds.low == -math.inf:
        return f"is never above {bounds.high:.6g}"
    return f"stays between {bounds.low:.6g} and {bounds.high:.6g}"
