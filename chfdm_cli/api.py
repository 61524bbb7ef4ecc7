"""The Python interface. docs/python.md describes it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chfdm_cli import limits
from chfdm_cli.arrays import Floats
from chfdm_cli.config.entry import from_python
from chfdm_cli.config.overrides import Override
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.experiments import run_study, with_plots
from chfdm_cli.results.result import Result, read_result
from chfdm_cli.results.sources import Source, load, option_overrides, user_path
from chfdm_cli.runner.run import Runner
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.paths import sheet_increments, solve_paths
from chfdm_cli.studies.base import SchemeStudy, config_grid
from chfdm_cli.studies.density.choice import density_study
from chfdm_cli.studies.ensemble import Ensemble
from chfdm_cli.studies.ladders import chosen_axes
from chfdm_cli.studies.strong_order.study import StrongOrder
from chfdm_cli.studies.verify.claims import select_claims
from chfdm_cli.studies.verify.verification import gather


class RunOptions(TypedDict, total=False):
    """The keywords of every experiment. They mean what the command line's options mean."""

    output: str | os.PathLike[str]
    samples: int | None
    seed: int | None
    workers: int | None
    scheduler: Any  # an address, or a Dask cluster or client
    wait: float
    plot: bool
    progress: bool


@contextmanager
def _default_arithmetic() -> Iterator[None]:
    """Tails underflow by design, whatever the caller has asked NumPy or SciPy to do about that."""
    with np.errstate(all="warn", under="ignore"), special.errstate(all="ignore"):
        yield


@_default_arithmetic()
def load_config(source: Source = None, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a YAML file, a mapping or a result's own config; with no source, the built-in example.

    `overrides` maps dotted keys to values, as --set does.
    """
    changes = [
        (str(key), from_python(value, "the overrides")) for key, value in (overrides or {}).items()
    ]
    return load(source, changes)


@_default_arithmetic()
def open_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file. It is not kept open."""
    return read_result(user_path(path))


def solve(config: Source, increments: ArrayLike) -> Floats:
    """Solve with your own Δβ: (samples, m, n − 1) of variance τ, to u (samples, m + 1, n + 1)."""
    config = load(config)
    expected = (
        f"Give real numbers of shape (samples, m, n - 1) = (samples, {config.m}, {config.n - 1})."
    )
    try:
        noise = np.asarray(increments).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"the increments are not an array of real numbers. {expected}") from None
    if noise.shape[1:] != (config.m, config.n - 1):
        raise InputError(f"the increments have shape {noise.shape}. {expected}")
    if not np.isfinite(noise).all():
        raise InputError(f"the increments hold NaN or infinity. {expected}")
    return solve_paths(config.problem, config_grid(config), noise)


def increments(config: Source, samples: Iterable[int]) -> Floats:
    """The Δβ (samples, m, n − 1) that `simulate` uses for these sample numbers."""
    config = load(config)
    numbers = list(samples) if isinstance(samples, Iterable) else [None]
    if not all(
        isinstance(number, Integral) and 0 <= int(number) < limits.SAMPLES for number in numbers
    ):
        raise InputError(
            f"the samples must be a list of whole numbers from 0 to {limits.SAMPLES - 1:,}, "
            f"not {str(samples)[:60]}. For the first eight, give range(8)."
        )
    return sheet_increments(
        Sheet(config.seed, config_grid(config)), np.array(numbers, dtype=np.int64)
    )


@_default_arithmetic()
def simulate(config: Source = None, **options: Unpack[RunOptions]) -> Result:
    """Run an ensemble, or reuse or extend a stored one. `result["u"]` is (sample, time, x)."""
    return _run(Ensemble(load(config, _overrides("", options))), options)


@_default_arithmetic()
def strong_order(
    config: Source = None,
    *,
    axis: str = "both",
    x: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Measure strong errors and orders. `result.summary["space"]["order"]` is one of them."""
    config = load(config, _overrides("strong_order", options, x=x))
    return _run(StrongOrder(config, chosen_axes(axis)), options)


@_default_arithmetic()
def density(
    config: Source = None,
    *,
    x: float | str | None = None,
    t: float | str | None = None,
    method: str | None = None,
    converge: bool = False,
    axis: str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Estimate the density of u(t, x), as `result["y"]` and `result["pdf"]`, or its convergence."""
    overrides = _overrides("density", options, x=x, t=t, method=method)
    return _run(density_study(load(config, overrides), config, overrides, converge, axis), options)


@_default_arithmetic()
def verify(
    config: Source = None, *, only: str | Iterable[str] = (), **options: Unpack[RunOptions]
) -> Result:
    """Check the paper's claims. The verdicts are in `result.summary["claims"]`."""
    names = [only] if isinstance(only, str) or not isinstance(only, Iterable) else list(only)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"only is {only!r:.60}. Give a claim's name or a list, or leave it out.")
    claims = select_claims(names)
    return _run(gather(load(config, _overrides("", options)), claims, _runner(options)), options)


def _overrides(section: str, options: RunOptions, **settings: Any) -> list[Override]:
    if unknown := sorted(options.keys() - RunOptions.__optional_keys__):
        raise TypeError(
            f"unexpected keyword argument {unknown[0]!r}; change settings with load_config"
        )
    return option_overrides(
        section,
        "the argument ",
        samples=options.get("samples"),
        seed=options.get("seed"),
        **settings,
    )


def _runner(options: RunOptions) -> Runner:
    return Runner(
        output=user_path(options.get("output", "outputs"), "the argument output"),
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        wait=options.get("wait", Runner.wait),
        progress=options.get("progress", True),
    )


def _run(study: SchemeStudy, options: RunOptions) -> Result:
    result = run_study(study, _runner(options))
    return with_plots(result) if options.get("plot") else result
