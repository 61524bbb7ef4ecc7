"""Refuses a problem that has no stationary law, and names the cause.

Only clear cases are refused. In any other the chains run, and fail to settle if there is no law.
"""

import numpy as np

from chfdm_cli.errors import InputError
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.studies.equilibrium.local_terms import LocalTerms

_NO_LAW = "there is no stationary law"
_FAR = np.geomspace(1e2, 1e5, 32)  # times the largest u at which f or g has a feature
_ROUND_OFF = 1e-12
_LEAST_SIGMA = 0.02  # of its largest value. A σ that varies more may itself confine u.


def refuse_without_stationary_law(problem: Problem, grid: Grid, of: Expression) -> None:
    _refuse_time_dependence(problem, of)
    if problem.is_noiseless:
        raise InputError(
            f"sigma: {problem.sigma} gives no noise, so {_NO_LAW} to sample: each path is decided "
            "by its start. Use a sigma that is not 0, or `chfdm simulate` for the steady state."
        )
    terms = LocalTerms(problem, grid)
    if terms.mass_is_free:
        _refuse_moving_mass(problem, grid)
    _refuse_runaway(terms)


def _refuse_time_dependence(problem: Problem, of: Expression) -> None:
    data = {"sigma": problem.sigma, "source": problem.source, "wall_value": problem.wall_value}
    for name, expression in (data | {"equilibrium.of": of}).items():
        if expression is None:
            continue
        trees = [expression.tree, *(tree for term in expression.terms for tree in term.arguments)]
        if any("t" in tree.variables for tree in trees):
            raise InputError(
                f"{name}: {expression} depends on t, so {_NO_LAW}. Take t out of it, or follow "
                "the observable in time with `chfdm simulate`."
            )


def _refuse_moving_mass(problem: Problem, grid: Grid) -> None:
    """Nothing pulls the mass back, so neither the drift nor the noise may move it."""
    drift = problem.source(0.0, **grid.mesh()) if problem.source else np.zeros(1)
    if not problem.equation.conserved:
        drift = drift - problem.mobility * problem.f(0.0)
    if abs(drift.mean()) > _ROUND_OFF * np.abs(drift).max():
        name = f"source: {problem.source}" if problem.source else f"f: {problem.f}"
        raise InputError(
            f"{name} moves the mean of u at the steady rate {drift.mean():.3g}, and no wall holds "
            f"the mass, so {_NO_LAW}. Use a source whose mean is 0, one that holds the mass such "
            "as `source: -u`, or `boundary: dirichlet`."
        )
    noise = problem.noise
    constant_mode_has_noise = np.ravel(noise.mode_variances(grid))[0] > 0
    # A σ that varies carries the other modes' noise into the constant one.
    if not noise.on_faces and (constant_mode_has_noise or not problem.sigma.tree.is_number):
        raise InputError(
            f"the mass wanders as a random walk, so {_NO_LAW}: the {noise.name} noise moves it, "
            "and no wall or term pulls it back. Use `noise: conservative`, `boundary: dirichlet`, "
            "a source that holds it such as `source: -u`, or a constant sigma with a spectrum "
            "that is 0 at lambda = 0."
        )


def _refuse_runaway(terms: LocalTerms) -> None:
    """Far from 0, f ≈ slope·u and g ≈ −decay·u. Each mode must then decay, at the rate

        B(slope + κλ) + decay.

    For a linear problem this is exact.
    """
    problem, grid, near = terms.problem, terms.grid, terms.probes()
    if not len(near) or problem.mobility_in_u is not None:  # a mobility that vanishes confines u
        return
    far = np.abs(near).max() * _FAR
    sigma = terms.sigma(np.concatenate([-far, near, far]))
    if not sigma.min() >= _LEAST_SIGMA * sigma.max():
        return
    for u in (far, -far):
        slopes, decays = terms.f(u) / u, (-terms.source(u) / u[:, None]).max(axis=1)
        if not np.isfinite([slopes, decays]).all():
            continue
        least = [_least_rate(terms, *pair) for pair in zip(slopes, decays, strict=True)]
        if all(rate <= 0 for rate, _ in least):
            rate, mode = least[0]
            is_linear = np.allclose([slopes, decays], [[slopes[0]], [decays[0]]], 1e-2, 1e-9)
            is_mass = mode == 0 and not grid.domain.has_walls
            raise InputError(_runaway_message(problem, rate, is_linear, is_mass))


def _least_rate(terms: LocalTerms, slope: float, decay: float) -> tuple[float, int]:
    """With its mode. A conserved mass is left out, and a rate within round-off of 0 is 0."""
    problem, grid = terms.problem, terms.grid
    rates = problem.relaxation_rates(grid, slope).ravel() + decay
    rates[np.abs(rates) <= _ROUND_OFF * problem.relaxation_rates(grid, abs(slope)).ravel()] = 0
    if terms.mass_is_free:
        rates[0] = np.inf
    return float(rates.min()), int(rates.argmin())


def _runaway_message(problem: Problem, rate: float, is_linear: bool, is_mass: bool) -> str:
    given = f"f = {problem.f}"
    if problem.cutoff is not None:
        given += f" and cutoff = {problem.cutoff:g}"
    if problem.source is not None:
        given += f" and source = {problem.source}"
    what = "the mass" if is_mass else "a mode"
    if rate == 0:
        cause = f"nothing pulls {what} back once it is large, and it wanders"
    elif is_linear:
        cause = f"the problem is linearly unstable: {what} grows at the rate {-rate:.3g}"
    else:
        cause = f"the drift is unstable at large u, and drives {what} past all bounds"
    term, example = "an f", "f: u^3 - u"
    if is_mass and problem.equation.conserved:  # whose f does not act on the mass
        term, example = "a source", "source: -u"
    return (
        f"with {given}, {cause}. So {_NO_LAW}. Use {term} that pulls large values of u back, "
        f"such as `{example}`."
    )
