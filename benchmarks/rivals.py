"""The example's scheme in batched NumPy and in jitted JAX.

Both iterate U ← R(b + τA f(U)) with the resolvent R = (I + τA²)⁻¹, which is quicker for them than
Newton's method. The iteration gains over a digit each time, so an update under 1e-9 leaves 1e-10.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.fft import dst

M, T = 256, 0.25
TAU = T / M
LAST_UPDATE = 1e-9
_LARGEST_DENSE = 256  # past this, two sine transforms beat a dense product


def _multipliers(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of R and of τRA, on the sine modes."""
    eigenvalues = -((2 * n / np.pi * np.sin(np.arange(1, n) * np.pi / (2 * n))) ** 2)
    resolvent = 1 / (1 + TAU * eigenvalues**2)
    return resolvent, TAU * eigenvalues * resolvent


def _operator(multiplier: np.ndarray, transform: Callable[[Any], Any]) -> Callable[[Any], Any]:
    if len(multiplier) >= _LARGEST_DENSE:
        return lambda values: transform(transform(values) * multiplier)
    matrix = _sine(_sine(np.eye(len(multiplier))) * multiplier)
    return lambda values: values @ matrix


def _sine(values: np.ndarray) -> np.ndarray:
    return np.asarray(dst(values, type=1, norm="ortho"))


def _start(n: int, samples: int) -> np.ndarray:
    return np.tile(np.sin(np.arange(1, n) * np.pi / n), (samples, 1))


def numpy_solver(n: int, samples: int) -> Callable[..., np.ndarray]:
    """It draws its own noise, unless given normals (step, sample, node)."""
    resolve, smooth = (_operator(multiplier, _sine) for multiplier in _multipliers(n))
    random, scale = np.random.default_rng(0), np.sqrt(TAU * n / np.pi)

    def solve(normals: np.ndarray | None = None) -> np.ndarray:
        u = _start(n, samples)
        for step in range(M):
            noise = random.standard_normal(u.shape) if normals is None else normals[step]
            base, update = resolve(u + (scale + 0.5 * scale * np.sin(u)) * noise), np.inf
            u = base
            while update > LAST_UPDATE:
                new = base + smooth(u * (u * u - 1))
                u, update = new, np.abs(new - u).max()
        return u

    return solve


def jax_solver(n: int, samples: int) -> Callable[..., np.ndarray]:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def sine(values: Any) -> Any:  # JAX has no sine transform
        spectrum = jnp.fft.rfft(jnp.pad(values, ((0, 0), (1, 0))), 2 * n)
        return -np.sqrt(2 / n) * spectrum.imag[:, 1:n]

    resolve, smooth = (_operator(multiplier, sine) for multiplier in _multipliers(n))
    scale = np.sqrt(TAU * n / np.pi)

    def step(u: Any, source: Any) -> tuple[Any, None]:
        noise = source if source.ndim else jax.random.normal(source, u.shape)
        base = resolve(u + scale * (1 + 0.5 * jnp.sin(u)) * noise)

        def iterate(state: tuple[Any, Any]) -> tuple[Any, Any]:
            new = base + smooth(state[0] ** 3 - state[0])
            return new, jnp.abs(new - state[0]).max()

        return jax.lax.while_loop(lambda state: state[1] > LAST_UPDATE, iterate, (base, jnp.inf))[
            0
        ], None

    run = jax.jit(lambda sources: jax.lax.scan(step, _start(n, samples), sources)[0])
    keys = jax.random.split(jax.random.key(0), M)
    return lambda normals=None: np.asarray(run(keys if normals is None else normals))
