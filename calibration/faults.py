"""Deliberate faults in the code that verify's claims test, and a way to run verify with one."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np

import chfdm_cli as chfdm
from chfdm_cli.arrays import Floats
from chfdm_cli.exact import green
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import Store
from chfdm_cli.studies.verify import localisation, malliavin

Patch = AbstractContextManager[Any]

# The example's equation, on ladders that are quick to solve.
QUICK = {
    "n": 32,
    "m": 32,
    "strong_order.samples": 256,
    "strong_order.space": {"n": [4, 8, 16, 32], "reference": 128},
    "strong_order.time": {"m": [16, 32, 64, 128, 256], "reference": 512},
    "density.samples": 256,
    "density.space": {"n": [4, 8, 16], "reference": 64},
    "density.time": {"m": [4, 8, 16], "reference": 64},
}


@dataclass(frozen=True)
class Fault:
    name: str
    only: tuple[str, ...]  # the claims that must fail, as for --only
    apply: Callable[[], Patch]


def verdicts(
    settings: Mapping[str, Any], only: str | tuple[str, ...] = (), fault: Fault | None = None
) -> list[dict[str, Any]]:
    """Verify's claims for the quick config with these settings, computed afresh."""
    config = chfdm.load_config(None, QUICK | dict(settings))
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(warnings.catch_warnings(action="ignore", category=chfdm.ChfdmWarning))
        if fault:
            stack.enter_context(applied(fault))
        result = chfdm.verify(config, only=only, output=folder, workers=1, progress=False)
        return list(result.summary["claims"])


@contextmanager
def applied(fault: Fault) -> Iterator[None]:
    localisation.pilot_peaks.cache_clear()
    try:
        with fault.apply():
            yield
    finally:
        localisation.pilot_peaks.cache_clear()


def _wrapped(owner: Any, name: str, wrapper: Callable[..., Any]) -> Patch:
    """Replace a function by `wrapper`, which gets the original before its arguments."""
    original = getattr(owner, name)
    return patch.object(
        owner, name, lambda *arguments, **options: wrapper(original, *arguments, **options)
    )


def _scaled_noise(factor: Callable[[Grid], float]) -> Patch:
    def advance(original: Any, stepper: Any, normals: Floats, *rest: Any) -> Any:
        return original(stepper, normals * factor(stepper.grid), *rest)

    return _wrapped(Stepper, "advance", advance)


def _misread(change: Callable[[Problem, Grid], tuple[Problem, Grid]]) -> Patch:
    """Every stepper's engine solves a changed problem, or on a changed grid."""

    def build(original: Any, stepper: Any, problem: Problem, grid: Grid, *rest: Any) -> None:
        original(stepper, *change(problem, grid), *rest)
        stepper.problem, stepper.grid = problem, grid  # only its engine has misread them

    return _wrapped(Stepper, "__init__", build)


def _broken_coupling() -> Patch:
    """Every other level gets the sheet with its sign changed: n·m doubles from one to the next."""
    return _scaled_noise(lambda grid: (-1) ** (grid.n * grid.m).bit_length())


def _noise_grows_with_n() -> Patch:
    """The noise is divided by h where it should be by √h."""
    return _scaled_noise(lambda grid: 1 / math.sqrt(grid.cell_volume))


def _drifting_clock() -> Patch:
    """Each halving of h or τ makes the solver run a third longer."""

    def change(problem: Problem, grid: Grid) -> tuple[Problem, Grid]:
        return problem, replace(grid, T=grid.T * (grid.n * grid.m / 256) ** 0.4)

    return _misread(change)


def _wrong_limit() -> Patch:
    """The levels agree with each other, but the reference is shifted."""

    def values(original: Any, store: Store) -> Any:
        is_reference = 64 in (store.grid.n, store.grid.m)  # as in QUICK
        return original(store) + (0.3 if is_reference else 0)

    return _wrapped(Store, "values", values)


def _kick_after_the_solve() -> Patch:
    """The states that are handed out carry a kick that no step has smoothed."""
    random = np.random.default_rng(0)

    def build(original: Any, stepper: Any, problem: Problem, *rest: Any) -> None:
        original(stepper, problem, *rest)
        stepper.faulty_sigma = problem.sigma

    def advance(original: Any, stepper: Any, normals: Floats, *histories: Floats) -> None:
        original(stepper, normals, *histories)
        for states in histories:
            kicks = stepper.faulty_sigma(states) * random.standard_normal(states.shape)
            states += math.sqrt(stepper.grid.tau / stepper.grid.cell_volume) * kicks

    return _together(_wrapped(Stepper, "__init__", build), _wrapped(Stepper, "advance", advance))


def _wrong_laplacian() -> Patch:
    """Its eigenvalues are a tenth too large."""
    right = vars(Grid)["eigenvalues"]
    return patch.object(Grid, "eigenvalues", property(lambda grid: 1.1 * right.__get__(grid)))


def _long_steps() -> Patch:
    """The discrete Green function takes steps of 2τ."""
    return _wrapped(green, "step_rates", lambda right, grid: right(replace(grid, T=2 * grid.T)))


def _early_cutoff() -> Patch:
    """f is switched off from 0.7 R."""

    def change(problem: Problem, grid: Grid) -> tuple[Problem, Grid]:
        if problem.cutoff is None:
            return problem, grid
        return replace(problem, cutoff=0.7 * problem.cutoff), grid

    return _misread(change)


def _heavy_tailed_noise() -> Patch:
    """Each sample's noise is scaled by a factor with P(factor > R) = R^(−1/3)."""

    def chunks(original: Any, sheet: Any, samples: Any, *rest: Any) -> Iterator[Floats]:
        uniform = (samples + 1) * math.sqrt(2) % 1  # evenly spread, and the same at every call
        factors = uniform**-3
        for normals in original(sheet, samples, *rest):
            normals *= factors.reshape(normals.shape[1], 1, -1)
            yield normals

    return _wrapped(Sheet, "chunks", chunks)


def _scaled_derivative(factor: Callable[[Grid, Floats], Any]) -> Patch:
    def derivative(original: Any, problem: Problem, grid: Grid, x: float, *arrays: Floats) -> Any:
        return original(problem, grid, x, *arrays) * factor(grid, arrays[1])

    return _wrapped(malliavin, "malliavin_derivative", derivative)


def _vanishing_derivative() -> Patch:
    """The adjoint is multiplied by a power of the noise's mean, which can be near zero."""

    def factor(grid: Grid, increments: Floats) -> Floats:
        total = increments.sum(axis=(0, 2)) / math.sqrt(grid.T * grid.n)
        return np.asarray(total[:, None] ** 4)

    return _scaled_derivative(factor)


def _slow_derivative() -> Patch:
    """The adjoint has an error of order 1/4 in h."""
    return _scaled_derivative(lambda grid, _: 1 + 4 * grid.axes[0].h ** 0.25)


@contextmanager
def _together(first: Patch, second: Patch) -> Iterator[None]:
    with first, second:
        yield


FAULTS = {
    fault.name: fault
    for fault in (
        Fault("broken coupling", ("strong-order",), _broken_coupling),
        Fault("drifting clock", ("density",), _drifting_clock),
        Fault("wrong limit", ("density",), _wrong_limit),
        Fault("noise grows with n", ("moments",), _noise_grows_with_n),
        Fault("kick after the solve", ("holder",), _kick_after_the_solve),
        Fault("wrong Laplacian", ("green-space", "green-space-laplacian"), _wrong_laplacian),
        Fault("long steps", ("green-time", "green-time-laplacian"), _long_steps),
        Fault("early cut-off", ("localisation",), _early_cutoff),
        Fault("heavy-tailed noise", ("localisation",), _heavy_tailed_noise),
        Fault("vanishing derivative", ("malliavin-nondegeneracy",), _vanishing_derivative),
        Fault("slow derivative", ("malliavin-convergence",), _slow_derivative),
    )
}
