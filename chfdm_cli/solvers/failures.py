"""Why a step failed, and what to do about it."""

import numpy as np

from chfdm_cli.errors import RunError, warn
from chfdm_cli.expressions.analysis import natural_sizes
from chfdm_cli.problem.cautions import is_unstable
from chfdm_cli.problem.drift import drift_slope, drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.solvers.engine import Engine, Failure

_RUNAWAY, _OWN_RUNAWAY = 30, 1e8  # times any size that the problem itself suggests


class StepError(RunError):
    """A step without a finite result."""


def runaway(problem: Problem, grid: Grid, engine: Engine, initial_size: float, steps: int) -> None:
    """Raise if an explicit scheme is blowing up, although it has not overflowed yet."""
    if engine.peak() > _RUNAWAY * _natural_size(problem, initial_size):
        state = engine.state
        peaks = np.abs(state).reshape(-1, state.shape[-1]).max(axis=0)
        u = state[..., (lane := int(peaks.argmax()))].ravel()
        noise = np.abs(problem.sigma(0.0, x=grid.nodes, y=grid.nodes, t=0.0)).max()
        size = max(_natural_size(problem, initial_size), noise * problem.noise.scale(grid))
        if isinstance(grid.method.scheme, OwnScheme):  # nothing is known of its stability
            blowing_up = peaks[lane] > _OWN_RUNAWAY * size > 0
        else:
            slope = float(drift_slope(problem, u).max())
            blowing_up = not peaks[lane] < _RUNAWAY * size and is_unstable(problem, grid, slope)
        if blowing_up:
            raise Failure(steps - 1, lane, u)


def explanation(problem: Problem, grid: Grid, failure: Failure, initial_size: float) -> str:
    scheme, peak = grid.method.scheme, float(np.abs(failure.before).max())
    is_huge = peak > _RUNAWAY * _natural_size(problem, initial_size)
    if not failure.kick_is_finite and (scheme.implicit_share or not is_huge):
        return (
            "sigma(u) overflows or is undefined there. Use a sigma that is finite for "
            "every real u, such as sqrt(abs(u)) for sqrt(u), and preferably bounded."
        )
    if isinstance(scheme, OwnScheme) and is_huge:
        return f"the scheme {scheme.name} blew up, and u reached {peak:.3g}. Use a smaller tau."
    if isinstance(scheme, OwnScheme):
        return (
            f"the scheme {scheme.name} returned NaN or infinity, from a u of size {peak:.3g}. "
            "Look for a division by zero in it, or use a smaller tau."
        )
    if scheme.implicit_share and (grid.method.spectral or grid.dimension > 1):
        return (
            f"no finite solution was found, from a u of size {peak:.3g}. On transforms, an "
            "implicit step needs a moderate f', so u must keep away from any end of the range of "
            "f. Use a smaller tau or sigma; or, on a line, `laplacian: finite-difference`."
        )
    if scheme.implicit_share:
        return (
            f"no finite solution was found, from a u of size {peak:.3g}. Check that f has no jump, "
            "is finite where the noise takes u, and does not make the solution blow up; or use a "
            "smaller tau."
        )
    if not is_huge and not np.isfinite(drift_tree(problem)(failure.before)).all():
        return (
            f"{scheme.name} took u to where f is undefined. Use a smaller tau, or "
            "`scheme: backward-euler`, which stays within the range of f."
        )
    return (
        f"{scheme.name} blew up, and u reached {peak:.3g}. It takes f explicitly, which is stable "
        "only for short steps. Use a smaller tau, a `stabilisation` near the largest f' that u "
        "meets, or `scheme: backward-euler`."
    )


def warn_of_range_end(problem: Problem) -> None:
    warn(
        f"u came within round-off of an end of the range in which f = {problem.f} is defined. It "
        "is held there, which is right to the solver's tolerance, but f(u) there is not. A weaker "
        "noise, or one that vanishes at the ends, keeps u away."
    )


def _natural_size(problem: Problem, initial_size: float) -> float:
    return max((initial_size, *natural_sizes(problem.f.tree)))
