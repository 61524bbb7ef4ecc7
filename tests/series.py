"""The linear equation, f = c·u with a constant σ, by its series. It uses none of chfdm's modes."""

import numpy as np

_MODES, _START_MODES, _POINTS = 200_000, 600, 8192


def _shapes(config, j, x):
    """The orthonormal modes j at the points x, and their wavenumbers."""
    if config.boundary == "dirichlet":
        k, phase = (j + 1) * np.pi / config.length, np.pi / 2
    elif config.boundary == "neumann":
        k, phase = j * np.pi / config.length, 0.0
    else:
        k, phase = (j + 1) // 2 * 2 * np.pi / config.length, np.pi / 2 * ((j > 0) & (j % 2 == 0))
    return np.sqrt((1 + (k > 0)) / config.length) * np.cos(np.outer(x, k) - phase), k


def _amplitudes(config):
    """Each mode's mean and variance at T."""
    j, x = np.arange(_MODES), (np.arange(_POINTS) + 0.5) * config.length / _POINTS
    square, start = _shapes(config, j, [0.0])[1] ** 2, np.zeros(_MODES)
    start[:_START_MODES] = config.u0(x) @ _shapes(config, j[:_START_MODES], x)[0]
    pull = config.mobility * (square if config.equation == "cahn-hilliard" else 1)
    z = config.T * pull * (config.kappa * square + float(config.f(1.0)))
    forcing = {"white": 1, "conservative": square}.get(config.noise)
    forcing = config.spectrum(square) if forcing is None else forcing
    relaxed = np.divide(-np.expm1(-2 * z), 2 * z, out=np.ones(_MODES), where=z != 0)
    variances = float(config.sigma(0.0)) ** 2 * forcing * config.T * relaxed
    return start * config.length / _POINTS * np.exp(-z), variances


def linear_law(config, x):
    """The mean and the standard deviation of u(T, x)."""
    (means, variances), (shapes,) = _amplitudes(config), _shapes(config, np.arange(_MODES), [x])[0]
    return means @ shapes, np.sqrt(variances @ shapes**2)


def linear_square(config):
    """E ∫u² at T."""
    means, variances = _amplitudes(config)
    return means @ means + variances.sum()
