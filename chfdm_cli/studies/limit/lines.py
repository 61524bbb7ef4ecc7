"""u(t, x) along a line in each path's noise, on the grids of one level."""

import threading
from functools import lru_cache, partial

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.recorder import Probe
from chfdm_cli.studies.density.fan import Fan
from chfdm_cli.studies.limit.controls import Controls, Direction
from chfdm_cli.studies.limit.coupling import Coupling

_PILOT_LANES = {1: 2 * LANES, 2: 4}
_KEPT_NODE_STEPS = 2**22  # of noise; more is drawn a second time
_PILOT_LOCK = threading.Lock()


def solve_lines(
    coupling: Coupling, place: tuple[float, ...], window: float, z: Floats, lanes: Integers
) -> tuple[Floats, Floats]:
    """(sample, path, z), and the controls. The direction lies in the last `window` of the steps."""
    with _PILOT_LOCK:
        pilot = Coupling(coupling.problem, coupling.seed, coupling.fine, coupling.coarse, True)
        directions = _directions(pilot, place, window)
    noise = partial(coupling.chunks, lanes)
    kept = list(noise()) if coupling.node_steps * len(lanes) <= _KEPT_NODE_STEPS else None
    controls = list(map(Controls, coupling.steppers(lanes), directions))
    for chunk in kept or noise():
        for own, normals in zip(controls, chunk, strict=True):
            own.advance(normals)
    fans = []
    for stepper, direction, own in zip(coupling.steppers(lanes), directions, controls, strict=True):
        probe, start = Probe(stepper.grid, [stepper.grid.T], *place), _start(stepper.grid, window)
        fans.append(Fan(stepper, probe, direction.unit, z - own.z[:, None], start))
    for chunk in kept or noise():
        for fan, normals in zip(fans, chunk, strict=True):
            fan.advance(normals)
    return (
        coupling.by_path([fan.values() for fan in fans]),
        coupling.by_path([own.values() for own in controls]),
    )


def _start(grid: Grid, window: float) -> int:
    return round((1 - window) * grid.m)


@lru_cache(maxsize=16)
def _directions(pilot: Coupling, place: tuple[float, ...], window: float) -> list[Direction]:
    """Each grid's Green function, about the averages of f′ and σ over paths that both share."""
    problem, lanes = pilot.problem, np.arange(_PILOT_LANES[pilot.fine.dimension])
    steppers = pilot.steppers(lanes)
    averages: list[list[tuple[Floats, Floats]]] = [[] for _ in steppers]
    for chunk in pilot.chunks(lanes):
        for stepper, normals, found in zip(steppers, chunk, averages, strict=True):
            first, grid = stepper.step, stepper.grid
            path = np.concatenate([stepper.state[None].copy(), stepper.trace(normals)[:-1]])
            u = grid.unknowns(np.moveaxis(path, -1, 1))
            t = np.expand_dims(grid.tau * (first + np.arange(len(u))), tuple(range(1, u.ndim)))
            at_sites = problem.noise.at_sites(grid, u, 0)
            sigma = problem.sigma(at_sites, t=t, **problem.noise.sites(grid, 0))
            # The root mean square keeps its weight where σ changes sign between samples.
            size = np.copysign(np.sqrt(np.mean(sigma**2, axis=1)), sigma.mean(axis=1))
            found.append((drift_slope(problem, u).mean(axis=1), size))
    return [
        _direction(problem, grid, place, window, *map(np.concatenate, zip(*found, strict=True)))
        for grid, found in zip(pilot.grids, averages, strict=True)
    ]


def _direction(
    problem: Problem,
    grid: Grid,
    place: tuple[float, ...],
    window: float,
    slopes: Floats,
    sigma: Floats,
) -> Direction:
    pull = grid.tau * problem.mobilities(grid)
    keep, drift, gain = grid.method.scheme.multipliers(-pull * problem.kappa * grid.eigenvalues)
    for slope in (slopes, np.zeros_like(slopes)):  # the second, if the first overflows
        adjoint, responses = to_modes(grid, grid.node_weights(*place)), np.zeros(slopes.shape)
        with np.errstate(all="ignore"):
            for step in reversed(range(_start(grid, window), grid.m)):
                responses[step] = from_modes(grid, gain * adjoint)
                through_f = slope[step] * from_modes(grid, drift * pull * adjoint)
                adjoint = keep * adjoint - to_modes(grid, through_f)
            direction = problem.noise.sensitivity(grid, responses, [sigma]).reshape(grid.m, -1)
            if np.isfinite(length := np.sqrt(np.sum(direction**2))):
                break
    return Direction(direction / (length or 1), responses / (length or 1))
