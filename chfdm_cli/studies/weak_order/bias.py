"""The reference's own weak error, by Richardson extrapolation of a ladder of its own method.

Suppose that the mean on a grid is limit + a·s₁(grid) + b·s₂(grid). Three grids then give a and b,
and so the reference's bias a·s₁ + b·s₂, as a fixed combination of each sample's three values. The
estimate takes s₁ as the error in the variance of the equation without f, which follows a rough
noise into and out of the stiff regime, and s₂ as the power that smooth solutions have.

The true shapes are unknown. So the interval spans the 95% intervals of that estimate, of the same
from coarser levels, and of one with a slow power for s₁, and then a margin.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis
from chfdm_cli.errors import InputError
from chfdm_cli.exact.variances import continuum_n, variances_of_scheme, variances_without_steps
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import has_limit, noise_order, rough_data, uses_energy
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.smoothness import has_fixed_edge
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.ladder_warnings import resolutions

_MARGIN = 0.15  # of the bias, for the terms that no model has
_SLOWEST = 0.125  # a slower power would turn any noise into a huge bias
_DISTINCT = 0.02  # shapes that differ by less on the ladder count as one
_ROUND_OFF = 1e-10


def reference_bias(
    problem: Problem, of: Expression, axis: Axis, grids: Sequence[Grid], values: Rows, count: int
) -> dict[str, Any] | None:
    """The reference's mean minus the limit along this axis, with its `ci` and `reliable`."""
    if len(grids) < 3 or (axis == "space" and not has_limit(problem, grids[0], of)):
        return None
    sizes = np.array(resolutions(axis, grids), dtype=float)
    slow_order = float(np.clip(_slow_order(problem, of, axis, grids[0]), _SLOWEST, 1))
    next_order = 1 if slow_order < 0.9 else 2  # the next whole order that is clearly another
    best_shapes = [
        _variance_errors(problem, of, axis, grids),
        sizes ** -_smooth_order(problem, axis, grids[-1]),
    ]
    slow_shapes = [sizes**-slow_order, sizes**-next_order]
    reference = len(grids) - 1
    finest_levels, coarser_levels = [reference - 2, reference - 1], [reference - 3, reference - 2]
    models = [_weights(best_shapes, finest_levels), _weights(slow_shapes, finest_levels)]
    if reference >= 3:
        models.append(_weights(best_shapes, coarser_levels))
    weights = np.transpose(models)  # (grid, model)
    estimate = estimate_mean(RunningMoments(part @ weights for part in slices(values, count)))
    bias, margin = float(estimate.mean[0]), _MARGIN * float(np.abs(estimate.mean).max())
    return {
        "error": bias,
        "ci": [float(estimate.low.min()) - margin, float(estimate.high.max()) + margin],
        "reliable": why_unreliable(problem, of, axis, grids[0]) is None,
    }


def why_unreliable(problem: Problem, of: Expression, axis: Axis, grid: Grid) -> str | None:
    """The reason, if the bias cannot be trusted.

    Nested grids may all misplace a jump alike, and no difference between them shows that.
    """
    integrands = [argument for term in of.terms for argument in term.arguments]
    has_edge = axis == "space" and any(has_fixed_edge(problem, tree) for tree in integrands)
    if has_edge or rough_data(problem, grid, axis):
        return (
            "the data or the observable are not smooth, so every level may share an error that no "
            "difference shows"
        )
    if problem.mobility_in_u is not None and not problem.is_noiseless:
        return "it follows the noise's variance at a constant mobility, and this one depends on u"
    return None


def _smooth_order(problem: Problem, axis: Axis, grid: Grid) -> int:
    """That of smooth solutions. A kick takes σ at the step's start, so noise allows only 1."""
    if axis == "space":
        return 2
    return (grid.method.scheme.order or 1) if problem.is_noiseless else 1


def _slow_order(problem: Problem, of: Expression, axis: Axis, grid: Grid) -> float:
    """An extreme of u misses the peaks, so it has only the strong order.

    Stratonovich's correction has the noise's variance at a point, Σ qⱼeⱼ². If q falls like λ⁻ˢ, a
    grid misses a part of the size h^(2s − d), which no smoothing by the equation lessens.
    """
    orders = [noise_order(problem, grid, axis, of)]
    if any(term.name in ("maximum", "minimum") for term in of.terms):
        orders.append(noise_order(problem, grid, axis))
    if problem.stratonovich and axis == "space":
        orders.append(2 * problem.noise.smoothness(grid) - grid.dimension)
    return min(orders)


def _variance_errors(problem: Problem, of: Expression, axis: Axis, grids: Sequence[Grid]) -> Floats:
    """Each grid's error in E∫u², or in E∫|∇u|² for the energy, if f = 0 and u₀ = 0."""
    if problem.is_noiseless:
        return np.zeros(len(grids))

    def total(grid: Grid, variances: Floats) -> float:
        return float(np.sum(-grid.eigenvalues * variances if uses_energy(of) else variances))

    def of_scheme(grid: Grid) -> float:
        return total(grid, variances_of_scheme(problem, grid))

    if axis == "time":
        limit = total(grids[-1], variances_without_steps(problem, grids[-1]))
    else:
        try:
            limit = _limit_in_space(of_scheme, grids[-1])
        except InputError:  # the spectrum is a variance only on coarser grids
            return np.zeros(len(grids))
    errors = np.array([of_scheme(grid) for grid in grids]) - limit
    return errors if np.abs(errors).max() > _ROUND_OFF * limit else np.zeros(len(grids))


def _limit_in_space(value_on: Callable[[Grid], float], reference: Grid) -> float:
    """The value on a grid that stands for the continuum.

    No box that memory holds is much finer than a reference. So there, three grids are extrapolated
    to h = 0, as a + bh + ch². Those are the terms of white noise and of the Laplacian's error.
    """
    n = max(continuum_n(reference), reference.n)
    if reference.dimension < 3:
        return value_on(reference.with_n(n))
    n -= n % reference.n  # a multiple keeps the proportion
    grids = [reference.with_n(max(size, 2)) for size in (n, n // 2, n // 4)]
    return float(np.dot([8 / 3, -2, 1 / 3], list(map(value_on, grids))))


def _weights(shapes: Sequence[Floats], levels: list[int]) -> Floats:
    """The weight of each grid's mean in the bias, if these shapes pass through those levels' means.

    A level's mean less the reference's is Σ aₖ(sₖ(level) − sₖ(reference)). Solving for the aₖ gives
    the bias Σ aₖsₖ(reference). The pseudo-inverse drops a shape that is zero, or like the other.
    """
    at_grids = np.transpose(shapes)  # (grid, shape)
    differences = at_grids[levels] - at_grids[-1]
    norms = np.linalg.norm(differences, axis=0)
    norms[norms == 0] = np.inf
    weights = np.zeros(len(at_grids))
    weights[levels] = (at_grids[-1] / norms) @ np.linalg.pinv(differences / norms, _DISTINCT)
    weights[-1] = -weights.sum()
    return weights
