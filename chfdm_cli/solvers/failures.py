"""Why a step failed. A setting is advised only where it removes the cause."""

import math
from dataclasses import replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError, warn
from chfdm_cli.expressions.analysis import natural_sizes
from chfdm_cli.problem.cautions import is_unstable, stability_advice
from chfdm_cli.problem.drift import barriers, drift_slope, drift_tree, has_only_barriers, range_ends
from chfdm_cli.problem.excursion import Excursion, excursion, largest_sigma, source_decay
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.linear import is_linear
from chfdm_cli.solvers.engine import Engine, Failure

_RUNAWAY, _UNKNOWN_RUNAWAY = 30, 1e8  # times any size that the problem itself suggests
_LARGEST_NORMAL = 7.5  # that the generator can draw
_ESCAPE = "For large |u|, f drives u further out, so the solution itself may grow without bound."
_OPEN_END = (
    "Nothing in f holds u back from the end of its range, so a smaller tau is unlikely to help. "
    "Use an f that is finite for every real u, such as sqrt(abs(u)) for sqrt(u)."
)


class StepError(RunError):
    """A step without a finite result."""


def check_for_blow_up(
    problem: Problem, grid: Grid, engine: Engine, initial_size: float, steps: int
) -> None:
    """Raise a Failure if an explicit scheme is blowing up, although it has not overflowed yet.

    That is so if u is far larger than u₀, the features of f and one kick, and the step is unstable
    there.
    """
    size = _natural_size(problem, initial_size)
    if engine.peak() <= _RUNAWAY * size:
        return
    state = engine.state
    peaks = np.abs(state).reshape(-1, state.shape[-1]).max(axis=0)
    lane = int(peaks.argmax())
    u = grid.unknowns(state[..., lane]).ravel()
    size = max(size, _kick_size(problem, grid))
    if is_linear(grid.method.scheme):
        blowing_up = not peaks[lane] < _RUNAWAY * size and _is_unstable_at(problem, grid, u)
    else:  # nothing is known of its stability
        blowing_up = peaks[lane] > _UNKNOWN_RUNAWAY * size > 0
    if blowing_up:
        raise Failure(steps - 1, lane, u)


def _is_unstable_at(problem: Problem, grid: Grid, u: Floats) -> bool:
    if problem.mobility_in_u is not None:
        problem = replace(problem, mobility=max(float(problem.mobility_in_u(u).max()), 0.0))
    slope = float(drift_slope(problem, u).max())
    decay = source_decay(problem, grid, u) if problem.has_source else 0.0
    if grid.method.scheme.implicit_share and not decay:
        return False
    return is_unstable(problem, grid, slope, decay)


def _kick_size(problem: Problem, grid: Grid) -> float:
    """Roughly its largest standard deviation, at u = 0."""
    sigma = np.abs(problem.sigma(0.0, t=0.0, **grid.mesh(*(axis.nodes for axis in grid.axes))))
    size = float(sigma.max()) * problem.noise.scale(grid)
    return size / min(axis.h for axis in grid.axes) if problem.noise.on_faces else size


def explanation(problem: Problem, grid: Grid, failure: Failure, initial_size: float) -> str:
    scheme, u, f = grid.method.scheme, failure.before, drift_tree(problem)
    peak = float(np.abs(u).max())
    if any(not end.is_overflow for end in range_ends(f)) and not np.isfinite(f(u)).all():
        return _outside_range(problem, grid, failure)
    is_huge = peak > _RUNAWAY * _natural_size(problem, initial_size)
    if not is_linear(scheme) and is_huge:
        return (
            f"the scheme {scheme.name} blew up, and u reached {peak:.3g}. If it is stable only for "
            "short steps, use a smaller tau."
        )
    blew_up = is_huge and _is_unstable_at(problem, grid, u)
    if not blew_up and (term := _undefined_term(problem, grid, failure)):
        return (
            f"{term} overflows or is undefined there. Use one that is finite for every real u, "
            "at all places and times."
        )
    if not failure.kick_is_finite and not blew_up:
        return (
            "sigma(u) overflows or is undefined there. Use a sigma that is finite for "
            "every real u, such as sqrt(abs(u)) for sqrt(u), and preferably bounded."
        )
    if not is_linear(scheme):
        return (
            f"the scheme {scheme.name} returned NaN or infinity, from a u of size {peak:.3g}. "
            "Look for a division by zero or an overflow in it."
        )
    likely = excursion(problem, grid)
    if scheme.implicit_share and not blew_up:
        found = f"no finite solution was found, from a u of size {peak:.3g}."
        return f"{found} {_why_unsolved(problem, grid, u, likely)}".rstrip()
    found = f"{scheme.name} blew up, and u reached {peak:.3g}."
    if likely.escapes and has_only_barriers(f):
        return f"{found} {_ESCAPE}"
    advice = stability_advice(problem, grid, likely)
    explicit = "f and the source" if problem.has_source else "f"
    if scheme.implicit_share:
        explicit = "the source"
    cause = f"It takes {explicit} explicitly, which is stable only for short steps."
    return f"{found} {cause} {advice}".rstrip()


def _undefined_term(problem: Problem, grid: Grid, failure: Failure) -> str | None:
    """The source or the mobility, if it is not finite at either end of the failed step."""
    u = failure.before.reshape(grid.shape)
    for name, term in (("source", problem.source), ("mobility", problem.mobility_in_u)):
        for t in (failure.step * grid.tau, (failure.step + 1) * grid.tau):
            if term is not None and not np.isfinite(term(u, t=t, **grid.mesh())).all():
                return f"{name} = {term}"
    return None


def _outside_range(problem: Problem, grid: Grid, failure: Failure) -> str:
    f = drift_tree(problem)
    outside = failure.before[~np.isfinite(f(failure.before))][0]
    if failure.step == 0:
        return f"u starts at {outside:.3g}, where f is undefined. Use a u0 within the range of f."
    found = f"{grid.method.scheme.name} took u to {outside:.3g}, where f is undefined."
    if has_only_barriers(f) and problem.mobility_in_u is not None:
        return f"{found} No scheme for a mobility in u is sure to stay inside. Try a smaller tau."
    if has_only_barriers(f):
        return f"{found} Use `scheme: backward-euler`, which stays within the range of f."
    return f"{found} {_OPEN_END}"


def _why_unsolved(problem: Problem, grid: Grid, u: Floats, likely: Excursion) -> str:
    """Why an implicit step from u may have no solution, or nothing if no cause is seen."""
    f = drift_tree(problem)
    if not has_only_barriers(f):
        return _OPEN_END
    if problem.source is not None and problem.equation.conserved and barriers(f):
        return "The source changes the mass, and may take the mean of u out of the range of f."
    mean_kick = _largest_mean_kick(problem, grid, u)
    if any(end.gap(u.mean()) < mean_kick for end in barriers(f)):
        return (
            f"The noise changes the mass, and takes the mean of u from {u.mean():.3g} out of the "
            "range of f. Use `noise: conservative`, which keeps the mass and takes no spectrum."
        )
    if likely.meets_jump:
        return (
            "A step may have none where f jumps or is infinitely steep. Use an f that has no jump, "
            "such as tanh(100*u) for sign(u)."
        )
    return "" if likely.is_confined else _ESCAPE


def _largest_mean_kick(problem: Problem, grid: Grid, u: Floats) -> float:
    """How far one step's noise can move the mean of u, if the drift cannot move it back."""
    if grid.domain.has_walls or problem.noise.on_faces or not problem.equation.conserved:
        return 0.0
    variance = np.max(problem.noise.mode_variances(grid)) * grid.tau
    volume = grid.domain.volume
    return _LARGEST_NORMAL * largest_sigma(problem, grid, u) * math.sqrt(variance / volume)


def warn_of_range_end(problem: Problem) -> None:
    warn(
        f"u came within round-off of an end of the range in which f = {problem.f} is defined. It "
        "is held there, which is right to the solver's tolerance, but f(u) there is not."
    )


def _natural_size(problem: Problem, initial_size: float) -> float:
    return max((initial_size, *natural_sizes(problem.f.tree)))
