"""The orders that theory expects, the data that void them, and the problems that have no limit."""

from dataclasses import dataclass

import numpy as np

from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.smoothness import smoothness
from chfdm_cli.schemes.linear import decay_step

_MARGIN = 1e-3  # on an exponent that is measured from the spectrum
_DATA_MARGIN = 0.15  # on one that is measured from u₀, σ or f
_LIPSCHITZ = 1.5  # the derivatives of a kink


@dataclass(frozen=True)
class Orders:
    """None where no order is known."""

    space: float | None
    time: float | None


def regularity(problem: Problem, grid: Grid) -> float:
    """How many derivatives in x the noise leaves u, in the mean square."""
    return problem.noise.smoothness(grid) + _half_order(problem) - grid.dimension / 2


def has_limit(problem: Problem, grid: Grid, of: Expression | None = None) -> bool:
    """Whether the solution, or the observable `of`, converges as h → 0."""
    if problem.is_noiseless:
        return True
    return not why_no_limit(problem, grid) and _spare_derivatives(problem, grid, of) > _MARGIN


def why_no_limit(problem: Problem, grid: Grid) -> str | None:
    """The cause, if the solution does not converge as h → 0, or is not known to."""
    if problem.is_noiseless:
        return None
    noise, derivatives = f"this {problem.noise.name} noise", regularity(problem, grid)
    if derivatives <= _MARGIN:
        where = f" in {grid.dimension}-D" if grid.dimension > 1 else ""
        return f"{problem.equation.name} with {noise} has no limit as h -> 0{where}"
    if problem.stratonovich and problem.noise.smoothness(grid) - grid.dimension / 2 <= _MARGIN:
        # The variance at a point, Σ qⱼeⱼ(x)², then diverges.
        return f"Stratonovich's correction for {noise} grows without bound as h -> 0"
    # M(u) multiplies three derivatives of u, or two for Allen–Cahn. A product of two rough
    # functions has a meaning only if their regularities have a positive sum.
    if (
        problem.mobility_in_u is not None
        and 2 * derivatives - (_half_order(problem) + 1) <= _MARGIN
    ):
        return f"with a mobility in u, {noise} is too rough for any known limit as h -> 0"
    return None


def noise_order(problem: Problem, grid: Grid, axis: str, of: Expression | None = None) -> float:
    """The most that the noise's finest modes allow: of the strong error, or the weak one of `of`.

    With r derivatives to spare, the modes beyond k hold the variance k⁻²ʳ. A grid loses those
    beyond k ~ 1/h, and a step those that relax within it. A weak error is of the size of that
    variance, and a strong one of its root. Without a limit as h → 0, the order is not positive.
    """
    if problem.is_noiseless:
        return np.inf
    order = _spare_derivatives(problem, grid, of) * (1 if of is None else 2)
    return order if axis == "space" else order / (2 * _half_order(problem))


def expected_orders(problem: Problem, grid: Grid) -> Orders:
    """The strong ones."""
    smooth = _orders_for_smooth_data(problem, grid)
    return Orders(
        None if rough_data(problem, grid, "space") else smooth.space,
        None if rough_data(problem, grid, "time") else smooth.time,
    )


def rough_data(problem: Problem, grid: Grid, axis: str) -> str | None:
    """What denies this problem the strong order that smooth data would give, if anything."""
    order = getattr(_orders_for_smooth_data(problem, grid), axis)
    if order is None:
        return None
    found, half_order = smoothness(problem, grid.T), _half_order(problem)
    u0, sigma = f"u0 = {problem.u0}", f"sigma = {problem.sigma}"
    # Each has the derivatives that it has, those that it needs, and what to say if they are few.
    needs = [
        (found.sigma_in_u, _LIPSCHITZ, f"{sigma} is not Lipschitz in u"),
        (found.f, _LIPSCHITZ, f"f = {problem.f} has a jump or a cusp"),
        (found.source, _LIPSCHITZ, f"source = {problem.source} has a jump or a cusp"),
        (found.wall_value, _LIPSCHITZ, f"wall_value = {problem.wall_value} has a jump or a cusp"),
        (found.mobility, _LIPSCHITZ, f"mobility = {problem.mobility_in_u} has a jump or a cusp"),
    ]
    if problem.start is not None and (axis == "space" or not _damps_stiff_modes(grid)):
        return f"the start {problem.start} has only values at points, and no known smoothness"
    if axis == "space":
        # The nodes misplace a jump by up to h, so one in u₀ leaves order 1.
        moved = "has a jump or a cusp, which each grid puts in another place"
        needs.append((found.u0_inside, order - 0.5, f"{u0} {moved}"))
        needs.append((found.sigma_in_space, max(order - 0.5, 1), f"{sigma} {moved}"))
    else:
        needs.append((found.sigma_in_time, 1, f"{sigma} jumps in t"))
        if problem.noise.by_mode:
            # σ lends its own roughness to the noise. A kink costs too little to be seen.
            wanted = min(half_order * (2 * order - 1), _LIPSCHITZ)
            why = f"{sigma} has a jump or a cusp in space, which makes the noise rough"
            needs.append((found.sigma_across_ends, wanted, why))
    if not _damps_stiff_modes(grid):
        # The modes of u₀ beyond k ~ τ^(−1/half_order) outlast the run.
        why = (
            f"{u0} is rough, or it or f breaks the boundary condition, and "
            f"{grid.method.scheme.name} does not damp the finest modes"
        )
        needs.append((found.u0_in_modes, order if axis == "space" else half_order * order, why))
    return next((why for has, needed, why in needs if has < needed - _DATA_MARGIN), None)


def _orders_for_smooth_data(problem: Problem, grid: Grid) -> Orders:
    """With a smooth enough noise they are Euler–Maruyama's: 1 if it is additive, or else 1/2."""
    scheme, smooth = grid.method.scheme, regularity(problem, grid)
    if not has_limit(problem, grid):
        return Orders(None, None)
    space: float | None
    time: float | None
    if problem.is_noiseless:
        space, time = 2.0, scheme.order
    elif problem.noise.by_mode:
        smooth_enough = smooth > 2 - _MARGIN
        if problem.stratonovich:  # a grid misses h^(2s − d) of the variance in the correction
            smooth_enough &= 2 * problem.noise.smoothness(grid) - grid.dimension > 2 - _MARGIN
        space = 2.0 if smooth_enough else None
        wanted = 0.5 if "variable" in problem.sigma.tree.variables else 1.0
        time = wanted if smooth > 2 * _half_order(problem) * wanted - _MARGIN else None
    else:  # a cell's noise sits within h of its unknown, which caps the order in space
        space, time = min(1.0, smooth), noise_order(problem, grid, "time")
    if grid.method.spectral and space == 2:
        space = None  # it depends on how far x is from the nodes
    if problem.mobility_in_u is not None and time is not None and time > 1:
        time = None  # N is then as stiff as L, and order 2 shows only once τ resolves every mode
    return Orders(space, time if scheme.order else None)


def uses_energy(of: Expression) -> bool:
    return any(term.name == "energy" for term in of.terms)


def _spare_derivatives(problem: Problem, grid: Grid, of: Expression | None) -> float:
    """The energy takes one for its gradient. So does a count of regions: a function without a
    derivative crosses any level that it meets infinitely often."""
    names = {term.name for term in of.terms} if of else set()
    return regularity(problem, grid) - (1 if names & {"energy", "regions"} else 0)


def _damps_stiff_modes(grid: Grid) -> bool:
    """Whether the scheme is L-stable."""
    return bool(abs(decay_step(grid.method.scheme, z=1e9).amplification) < 0.5)


def _half_order(problem: Problem) -> int:
    """Half the equation's order in x."""
    return 2 if problem.equation.conserved else 1
