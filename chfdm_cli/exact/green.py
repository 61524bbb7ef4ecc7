"""The errors of the discrete Green functions, by sine series and quadrature.

With φⱼ = √(2/π) sin jx, the equation's is G = Σ exp(−j⁴s) φⱼ(x) φⱼ(y). On n cells, j² becomes
−λⱼ, φⱼ(x) is interpolated, and φⱼ(y) is taken at the left end of y's cell. With time steps,
exp(−λ²s) becomes (1 + τλ²)^(−⌊s/τ⌋ − 1).

Each function returns ∫∫|gap|² dy ds for G, and ∫∫|gap| dy ds for its Laplacian, over (0, T).
"""

import math
from functools import lru_cache

import numpy as np
from scipy.fft import dst

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid

_SHORTEST_TIME = 1e-13  # what lies below adds about its square root
_FINE_CELLS = 8192  # resolves G at that time


def space_errors(grid: Grid, x: float) -> tuple[float, float]:
    """Between the equation and its discretisation in space."""
    times, weights = _graded_rule(grid.T)
    split = math.ceil(_FINE_CELLS / grid.n)
    discrete = _decay(times, grid.eigenvalues**2)
    gaps = [
        exact - np.repeat(_on_cells(grid, x, discrete * factor), split, axis=1)
        for exact, factor in zip(
            _exact(grid.T, split * grid.n, x), (np.ones(1), grid.eigenvalues), strict=True
        )
    ]
    return _integrals(weights, *gaps)


@lru_cache(maxsize=1)
def _exact(T: float, cells: int, x: float) -> tuple[Floats, Floats]:
    """G and its Laplacian. The transform of type 3 sums their series at the cells' middles."""
    modes = np.arange(1.0, cells + 1)
    amplitudes = _decay(_graded_rule(T)[0], modes**4) * np.sin(modes * x) / math.pi
    return dst(amplitudes, type=3), dst(amplitudes * -(modes**2), type=3)


def time_errors(grid: Grid, x: float) -> tuple[float, float]:
    """Between the discretisation in space and the fully discrete scheme."""
    first_times, first_weights = _graded_rule(grid.tau)
    later_times, later_weights = _gauss_rule(np.linspace(grid.tau, grid.T, grid.m))
    times, weights = np.append(first_times, later_times), np.append(first_weights, later_weights)
    rates = grid.eigenvalues**2
    gap = _decay(np.ceil(times / grid.tau), step_rates(grid)) - _decay(times, rates)
    return _integrals(weights, _on_cells(grid, x, gap), _on_cells(grid, x, gap * grid.eigenvalues))


def step_rates(grid: Grid) -> Floats:
    """The logarithm of the factor by which a backward Euler step damps each mode."""
    return np.asarray(np.log1p(grid.tau * grid.eigenvalues**2))


def _decay(times: Floats, rates: Floats) -> Floats:
    """exp(−rate·time), kept from underflow, on which arithmetic is slow."""
    return np.asarray(np.exp(-np.minimum(np.outer(times, rates), 200)))


def _on_cells(grid: Grid, x: float, amplitudes: Floats) -> Floats:
    """Σ amplitudeⱼ φⱼ(x) φⱼ(y) on each (time, cell)."""
    at_x = dst(grid.node_weights(x), type=1, norm="ortho")
    (axis,) = grid.axes
    return np.pad(dst(amplitudes * at_x, type=1, norm="ortho") / axis.h, ((0, 0), (1, 0)))


def _integrals(weights: Floats, gap: Floats, laplacian_gap: Floats) -> tuple[float, float]:
    square, absolute = (gap**2).mean(axis=1), np.abs(laplacian_gap).mean(axis=1)
    return math.pi * float(weights @ square), math.pi * float(weights @ absolute)


def _graded_rule(end: float) -> tuple[Floats, Floats]:
    """Panels that shrink towards s = 0, where G is singular."""
    return _gauss_rule(
        np.geomspace(_SHORTEST_TIME, end, math.ceil(math.log2(end / _SHORTEST_TIME)))
    )


def _gauss_rule(edges: Floats) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()
