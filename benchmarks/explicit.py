"""time per path to T in py-pde and diffrax, on one core

Their explicit steps are stable only below h^4/8, so a short stretch is timed and scaled up to T.
This compares cost per path, not cost at equal error: their far smaller steps are more accurate.
"""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.measure import one_core, report, solver_job, timings
from benchmarks.rivals import T

_SAFETY = 0.95  # of the largest stable step
_LARGEST_SLOPE = 20  # of f along a path, which shortens that step on coarse grids
_NODE_STEPS = 2_000_000  # in the timed stretch
_BATCH = 16


def main() -> None:
    if not all(map(find_spec, ("pde", "diffrax"))):
        print('  Skipped. Install the extra with: pip install ".[bench]"')
        return
    for n in (16, 64, 256, 1024):
        eigenvalue = (2 * n / np.pi) ** 2
        step = _SAFETY * 2 / (eigenvalue * (eigenvalue + _LARGEST_SLOPE))
        steps = _NODE_STEPS // n
        with one_core():
            jobs = {
                "py-pde": _py_pde(n, step, steps),
                "diffrax": _diffrax(n, step, steps // _BATCH),
            }
            times = timings(jobs | {"chfdm": solver_job(_BATCH, n=n)}, 3)
        print(f" n = {n}: {T / step:.3g} explicit steps")
        report("chfdm", times["chfdm"] / _BATCH, "s")
        for name in jobs:
            report(f"{name}, scaled", times[name] / steps * T / step, "s")


def _py_pde(n: int, step: float, steps: int) -> Callable[[], None]:
    import pde

    class CahnHilliard(pde.SDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            return (state**3 - state - state.laplace({"value": 0})).laplace({"value": 0})

        def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., Any]:
            laplace = state.grid.make_operator("laplace", {"value": 0}, backend=backend)
            return lambda u, t: laplace(u * u * u - u - laplace(u))

        def make_noise_variance(
            self, state: Any, *, backend: Any, ret_diff: bool = False
        ) -> Callable[..., Any]:
            return lambda u, t: (1 + 0.5 * np.sin(u)) ** 2

    start = pde.ScalarField.from_expression(pde.CartesianGrid([[0, np.pi]], n), "sin(x)")
    stepper = pde.solvers.EulerSolver(CahnHilliard(noise=1), backend="numba").make_stepper(
        start, step
    )

    def run() -> None:
        state = start.copy()
        stepper(state, 0, steps * step)
        _check(state.data, start.data)

    return run


def _diffrax(n: int, step: float, steps: int) -> Callable[[], None]:
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    jax.config.update("jax_enable_x64", True)
    h, start = np.pi / n, np.sin(np.arange(1, n) * np.pi / n)

    def laplace(u: Any) -> Any:
        return jnp.diff(jnp.pad(u, 1), 2) / h**2

    def path(key: Any) -> Any:
        drift = diffrax.ODETerm(lambda t, u, args: laplace(u**3 - u - laplace(u)))
        noise = diffrax.ControlTerm(
            lambda t, u, args: lineax.DiagonalLinearOperator((1 + 0.5 * jnp.sin(u)) / np.sqrt(h)),
            diffrax.UnsafeBrownianPath((n - 1,), key),
        )
        terms = diffrax.MultiTerm(drift, noise)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, steps * step, step, start, **options
        ).ys[-1]

    paths, keys = jax.jit(jax.vmap(path)), jax.random.split(jax.random.key(0), _BATCH)
    return lambda: _check(np.asarray(paths(keys)), start)


def _check(end: np.ndarray, start: np.ndarray) -> None:
    if not 0 < np.abs(end - start).max() < 10:
        raise RuntimeError("the explicit solver did not move, or was unstable")
