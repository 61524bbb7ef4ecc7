"""2-D: a step beside exponax and SciPy, PFHub 1a beside exponax and py-pde, and one large path"""

import importlib.util
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.fft import irfft2, rfft2

import chfdm_cli as chfdm
from benchmarks.measure import one_core, report, run_command, solver_job, timings
from chfdm_cli.config.load import example_text
from chfdm_cli.config.schema import Config
from chfdm_cli.studies.ensemble import Ensemble

TAU, _SIGMA = 0.05, 0.05
SPINODAL = {"dimension": 2, "boundary": "periodic", "scheme": "semi-implicit", "sigma": _SIGMA}
# PFHub's energy is compared at the ends of these spans. About u = 1/2, f is 20u³ − 0.8u.
_SPAN, _SPANS, _LENGTH, _KAPPA, _MOBILITY = 20, 5, 200, 2, 5
_TOLERANCES, _LONGEST_SECONDS = (1e-2, 1e-3), 6
Solver = Callable[[int], Callable[[], np.ndarray]]  # from the steps in a span, to a job's frames


class _Best(NamedTuple):
    seconds: float
    description: str
    job: Callable[[], object]


def main() -> None:
    if not all(map(importlib.util.find_spec, ("exponax", "pde"))):
        print('  This needs exponax and py-pde: pip install ".[bench]".')
        return
    with one_core():
        import jax

        jax.config.update("jax_enable_x64", True)
        steps(64, 4096)
        steps(256, 1024)
        pfhub(200)
    large_path(1024, 400)


def steps(n: int, m: int) -> None:
    """One path, with h = 1. chfdm's time includes all that `simulate` records by default."""
    start = 0.1 * np.random.default_rng(0).standard_normal((n, n))
    settings = SPINODAL | {"n": n, "length": n, "m": m, "T": m * TAU, "u0": "0.1*randn()"}
    rival = exponax_steps(2, n, n, TAU, m, order=1, diffusivity=1.0, gamma=1.0)
    jobs = {
        "chfdm, semi-implicit, white noise": solver_job(1, **settings),
        "exponax, first order, no noise": lambda: np.asarray(rival(start[None])),
        "a SciPy script, white noise": partial(_scipy_script, start, m),
    }
    times = timings(jobs, 5)
    ours, exponax, scipy = times.values()
    print(f" n = {n}, periodic, one core, a node-step")
    for name, seconds in times.items():
        report(name, 1e9 * seconds / (n * n * m), "ns")
    report("chfdm / exponax", ours / exponax, at_most=1.1)
    report("chfdm / the SciPy script", ours / scipy, at_most=0.5)


def pfhub(n: int) -> None:
    """Each rival has its own Laplacian, so errors are against τ → 0 with that one, on one grid."""
    exponax = {f"order {order}": partial(_pfhub_exponax, n, order) for order in (2, 4, 1)}
    for laplacian, rival, solvers in (
        ("spectral", "exponax", exponax),
        ("finite-difference", "py-pde", {"explicit Euler": partial(_pfhub_py_pde, n)}),
    ):
        eigenvalues = _eigenvalues(n, _LENGTH / n, laplacian == "spectral")
        errors = partial(_error, _energies(_reference(n, eigenvalues), eigenvalues), eigenvalues)
        schemes = ("exponential-2", "crank-nicolson", "exponential", "semi-implicit")
        ours = _quickest({s: partial(_pfhub_chfdm, n, laplacian, s) for s in schemes}, errors)
        theirs = _quickest(solvers, errors)
        for tolerance in _TOLERANCES:
            print(f" PFHub 1a to t = 100, n = {n}, {laplacian}, energy to {tolerance:.1%}")
            found = {"chfdm": ours.get(tolerance), rival: theirs.get(tolerance)}
            times = timings({name: best.job for name, best in found.items() if best}, 3, warm=True)
            for name, best in found.items():
                description = best.description if best else "not reached"
                report(f"{name}, {description}", times.get(name, np.inf), "s")
            if len(times) == 2:
                report(f"chfdm / {rival}", times["chfdm"] / times[rival], at_most=1)


def large_path(n: int, m: int) -> None:
    settings = SPINODAL | {"n": n, "length": n, "u0": 0, "m": m, "T": m * TAU, "samples": 1}
    command = ["simulate", *(f"--set={key}={value}" for key, value in settings.items())]
    run_command(*command, "--set=m=2", f"--set=T={TAU}")  # compiles
    times = timings(
        {k: partial(run_command, *command, "--no-plot", "--workers", k) for k in (1, 2)},
        3,
        warm=True,
    )
    framed = run_command(*command, f"--set=save.every={m // 50}", "--workers", 2)
    print(f" one path, n = {n}, m = {m}, whole commands")
    report("on one worker", times[1], "s")
    report("speed-up on two", times[1] / times[2])
    report("peak memory, with 51 frames and the figure", framed.megabytes, "MB", at_most=500)


def _quickest(
    solvers: Mapping[str, Solver], error_of: Callable[[np.ndarray], float]
) -> dict[float, _Best]:
    """For each tolerance, the quickest job of any solver, as its τ is halved from 1 or less."""
    best: dict[float, _Best] = {}
    for name, solver in solvers.items():
        for count in (_SPAN << halvings for halvings in range(11)):
            try:
                job, start = solver(count), time.perf_counter()
                frames = job()
                seconds, error = time.perf_counter() - start, error_of(frames)
            except chfdm.RunError:  # unstable
                continue
            for tolerance in _TOLERANCES:
                is_quickest = tolerance not in best or seconds < best[tolerance].seconds
                if error <= tolerance and is_quickest:
                    best[tolerance] = _Best(seconds, f"{name}, off by {error:.2%}", job)
            finest = best.get(_TOLERANCES[-1])
            limit = finest.seconds if finest else 2 * _LONGEST_SECONDS
            if 2 * seconds > limit:  # the next job would take twice as long
                break
    return best


def _eigenvalues(n: int, h: float, spectral: bool) -> np.ndarray:
    """Of −Δ, in the layout of rfft2."""
    k = 2 * np.pi * np.fft.fftfreq(n, h)
    along = k**2 if spectral else (2 / h * np.sin(k * h / 2)) ** 2
    return along[:, None] + along[: n // 2 + 1]


def _scipy_script(u: np.ndarray, m: int) -> np.ndarray:
    eigenvalues, random = _eigenvalues(len(u), 1, False), np.random.default_rng(0)
    resolvent = 1 / (1 + TAU * eigenvalues**2)
    growth, amplitudes = TAU * eigenvalues * resolvent, rfft2(u)
    for _ in range(m):
        # The kick is drawn among the modes, so that a step needs only one transform each way.
        kick = random.standard_normal((len(u), 2 * amplitudes.shape[1])).view(complex)
        kick *= _SIGMA * np.sqrt(TAU / 2) * len(u)
        amplitudes = resolvent * (amplitudes + kick) - growth * rfft2(u * (u * u - 1))
        u = irfft2(amplitudes, u.shape)
    return u


def exponax_steps(
    dimension: int, n: int, length: float, tau: float, count: int, **options: float
) -> Any:
    """`count` steps, compiled, which stay among the modes."""
    import exponax
    import jax

    step = exponax.stepper.reaction.CahnHilliard(dimension, length, n, tau, **options)
    repeated = exponax.RepeatedStepper(step, count)
    return jax.jit(lambda u: repeated(u)).lower(np.zeros((1, *[n] * dimension))).compile()


def _pfhub_config(n: int, **changes: Any) -> Config:
    save = {"times": [_SPAN * (k + 1) for k in range(_SPANS)], "paths": 0}
    settings = {"boundary": "periodic", "n": n, "observables": {}, "save": save}
    return chfdm.load_config(yaml.safe_load(example_text("pfhub")) | settings | changes)


def _pfhub_start(n: int) -> np.ndarray:
    config = _pfhub_config(n)
    return config.problem.initial(config.grid).reshape(n, n) - 0.5


def _frames(n: int, span: Callable[[np.ndarray], Any]) -> Callable[[], np.ndarray]:
    start = _pfhub_start(n)

    def job() -> np.ndarray:
        frames = [start]
        for _ in range(_SPANS):
            frames.append(np.asarray(span(frames[-1])))
        return np.array(frames[1:])

    return job


def _pfhub_chfdm(n: int, laplacian: str, scheme: str, count: int) -> Callable[[], np.ndarray]:
    study = Ensemble(_pfhub_config(n, laplacian=laplacian, scheme=scheme, tau=_SPAN / count))
    study.prepare()
    return lambda: study.compute(range(1))["u"][0] - 0.5


def _pfhub_exponax(n: int, order: int, count: int) -> Callable[[], np.ndarray]:
    cubic = {"first_order_coefficient": -0.8, "third_order_coefficient": 20.0}
    # A fraction of 2 turns off the dealiasing, which would change the discrete problem.
    options = {"diffusivity": _MOBILITY, "gamma": _KAPPA, "dealiasing_fraction": 2, **cubic}
    span = exponax_steps(2, n, _LENGTH, _SPAN / count, count, order=order, **options)
    return _frames(n, lambda u: span(u[None])[0])


def _pfhub_py_pde(n: int, count: int) -> Callable[[], np.ndarray]:
    import pde

    largest = 8 * (n / _LENGTH) ** 2  # eigenvalue. In the wells, f′ = 1.6.
    fewest = _SPAN * _MOBILITY * largest * (_KAPPA * largest + 1.6) / 2
    count = round(1.02 * fewest * count / _SPAN)  # its τ is halved from the longest stable one

    class CahnHilliard(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            mu = 20 * state**3 - 0.8 * state - _KAPPA * state.laplace("periodic")
            return _MOBILITY * mu.laplace("periodic")

        def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., Any]:
            laplace = state.grid.make_operator("laplace", "periodic", backend=backend)
            return lambda u, t: _MOBILITY * laplace(u * (20 * u * u - 0.8) - _KAPPA * laplace(u))

    grid = pde.CartesianGrid([[0, _LENGTH]] * 2, n, periodic=True)
    solver = pde.solvers.EulerSolver(CahnHilliard(), backend="numba")
    stepper = solver.make_stepper(pde.ScalarField(grid), _SPAN / count)
    stepper(pde.ScalarField(grid), 0.0, _SPAN / count)  # compiles

    def span(u: np.ndarray) -> np.ndarray:
        state = pde.ScalarField(grid, u.copy())
        stepper(state, 0.0, float(_SPAN))
        return state.data

    return _frames(n, span)


def _reference(n: int, eigenvalues: np.ndarray, count: int = 400) -> np.ndarray:
    """exponax's fourth-order integrator, with these eigenvalues."""
    import exponax
    import jax
    import jax.numpy as jnp

    rate = -_MOBILITY * eigenvalues
    step = exponax.etdrk.ETDRK4(
        _SPAN / count,
        rate * (_KAPPA * eigenvalues - 0.8) + 0j,
        lambda modes: 20 * rate * jnp.fft.rfft2(jnp.fft.irfft2(modes, (n, n)) ** 3),
    )
    span = jax.jit(exponax.repeat(step.step_fourier, count))
    return _frames(n, lambda u: irfft2(span(rfft2(u)), (n, n)))()


def _energies(frames: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        gradient = frames * irfft2(eigenvalues * rfft2(frames), frames.shape[1:])
        density = 5 * (frames**2 - 0.04) ** 2 + _KAPPA / 2 * gradient
        return _LENGTH**2 * density.mean(axis=(1, 2))


def _error(reference: np.ndarray, eigenvalues: np.ndarray, frames: np.ndarray) -> float:
    return float(np.abs(_energies(frames, eigenvalues) / reference - 1).max())
