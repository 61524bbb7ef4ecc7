"""Answers from outside the code under test. Nothing here imports chfdm."""

import numpy as np
from scipy.fft import dst
from scipy.stats import norm


def laplacian(n):
    return (np.eye(n - 1, k=1) - 2 * np.eye(n - 1) + np.eye(n - 1, k=-1)) * (n / np.pi) ** 2


def interior(n):
    return np.arange(1, n) * np.pi / n


def node_weights(n, x):
    return np.maximum(0, 1 - np.abs(interior(n) - x) * n / np.pi)


def slope(function, u):
    return (function(u + 1e-6) - function(u - 1e-6)) / 2e-6


def dense_step(f, tau, right_side, u):
    """Newton's method on a dense Jacobian, with backtracking on the preconditioned residual."""
    A = laplacian(len(u) + 1)
    eigenvalues, modes = np.linalg.eigh(A)
    resolvent = (modes / (1 + tau * eigenvalues**2)) @ modes.T
    smoother = (modes * tau * eigenvalues / (1 + tau * eigenvalues**2)) @ modes.T

    def residual(v):
        return v - resolvent @ right_side - smoother @ f(v)

    for _ in range(2000):
        update = np.linalg.solve(np.eye(len(u)) - smoother * slope(f, u), residual(u))
        if np.abs(update).max() < 1e-12 * max(1, np.abs(u).max()):
            return u - update
        while np.linalg.norm(residual(u - update)) > np.linalg.norm(residual(u)):
            update /= 2
        u = u - update
    raise AssertionError("the dense solver did not converge")


def spectral_step(f, tau, right_side, u):
    """A fixed-point iteration in the sine basis, for grids too fine for dense matrices."""
    n = len(u) + 1
    eigenvalues = -((2 * n / np.pi * np.sin(interior(n) / 2)) ** 2)
    for _ in range(200):
        modes = dst(right_side, 1, norm="ortho") + tau * eigenvalues * dst(f(u), 1, norm="ortho")
        u = dst(modes / (1 + tau * eigenvalues**2), 1, norm="ortho")
    return u


def path(f, sigma, u0, T, increments, step=dense_step):
    """From Δβ (step, interior node) to u (time, node)."""
    m, n = increments.shape[0], increments.shape[1] + 1
    states = [u0(interior(n))]
    for increment in increments:
        u = states[-1]
        states.append(step(f, T / m, u + sigma(u) * increment * np.sqrt(n / np.pi), u))
    return np.pad(states, ((0, 0), (1, 1)))


def linear_response(n, m, T, x, t=None, c=-1):
    """For f = c·u, σ = 1, u₀ = sin: the mean of u(t, x), and its weight on each (step, cell)."""
    A, position = laplacian(n), m if t is None else t / T * m
    step = np.linalg.inv(np.eye(n - 1) + T / m * (A @ A - c * A))
    row, weights = np.zeros(n - 1), np.zeros((m, n))
    for i in reversed(range(m)):
        row = (row + max(0, 1 - abs(i + 1 - position)) * node_weights(n, x)) @ step
        weights[i, 1:] = row * n / np.pi
    row = row + max(0, 1 - position) * node_weights(n, x)
    return row @ np.sin(interior(n)), weights


def linear_law(n, m, T, x, t=None):
    mean, weights = linear_response(n, m, T, x, t)
    return mean, np.sqrt(np.mean(weights**2) * T * np.pi)


def linear_gap(coarse, fine, T, x):
    """The root-mean-square difference between two grids (n, m) on one sheet."""
    (mean, weights), (fine_mean, fine_weights) = (
        linear_response(*grid, T, x) for grid in (coarse, fine)
    )
    spread = np.kron(weights, np.ones((fine[1] // coarse[1], fine[0] // coarse[0])))
    return np.sqrt((mean - fine_mean) ** 2 + np.mean((spread - fine_weights) ** 2) * T * np.pi)


def one_node_density(f, sigma, start, m, T, y):
    """The density at T for n = 2, by Chapman–Kolmogorov quadrature on the uniform grid y."""
    tau, h = T / m, np.pi / 2
    right_side = y + tau * (4 * y / h**4 + 2 * f(y) / h**2)
    jacobian = 1 + tau * (4 / h**4 + 2 * slope(f, y) / h**2)

    def transition(u):
        return jacobian * norm.pdf(right_side, u, np.abs(sigma(u)) * np.sqrt(tau / h))

    density, kernel = transition(start), transition(y[:, None])
    for _ in range(m - 1):
        density = density @ kernel * (y[1] - y[0])
    return density


def philox(counter, key):
    """Philox4x32-10 on Python's integers."""
    (a, b, c, d), (k, j), mask = counter, key, 2**32 - 1
    for _ in range(10):
        (high, low), (other_high, other_low) = (
            divmod(a * 0xD2511F53, 2**32),
            divmod(c * 0xCD9E8D57, 2**32),
        )
        a, b, c, d = other_high ^ b ^ k, other_low, high ^ d ^ j, low
        k, j = (k + 0x9E3779B9) & mask, (j + 0xBB67AE85) & mask
    return a, b, c, d


def cubic(u):
    return u**3 - u


def wavy(u):
    return 1 + 0.5 * np.sin(u)


def cut_off(f, radius):
    def bump(s):
        return np.exp(-1 / np.maximum(s, 1e-9))

    return lambda u: (
        f(u) * bump(radius + 1 - abs(u)) / (bump(radius + 1 - abs(u)) + bump(abs(u) - radius))
    )


def proportional_noise_density(strength, m, T):
    """(y, density) at T for n = 2, f = 0, σ = strength·u and u₀ = 1, on a logarithmic grid.

    u is a product of m normal factors, so the laws of their logarithms convolve.
    """
    tau, h, step, count = T / m, np.pi / 2, 2e-3, 2**16
    logs = step * np.fft.fftfreq(count, 1 / count)
    shrink, size = 1 + 4 * tau / h**4, np.exp(logs)
    factor = norm(1 / shrink, strength * np.sqrt(tau / h) / shrink)
    kept, flipped = (np.fft.rfft(factor.pdf(sign * size) * size * step) for sign in (1, -1))
    either, signed = (np.fft.irfft((kept + sign * flipped) ** m) / step for sign in (1, -1))
    inside = np.argsort(logs)[np.abs(np.sort(logs) + 5) < 20]
    positive, negative = (
        (np.maximum(either + sign * signed, 0) / (2 * size))[inside] for sign in (1, -1)
    )
    return np.append(-size[inside][::-1], size[inside]), np.append(negative[::-1], positive)
