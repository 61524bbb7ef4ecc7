"""The Python interface. docs/python.md describes it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chfdm_cli.arrays import Floats
from chfdm_cli.config.entry import from_python
from chfdm_cli.config.overrides import Override
from chfdm_cli.config.own_scheme import code_hashes
from chfdm_cli.config.schema import Config
from chfdm_cli.config.variation import python_variations, with_own_schemes
from chfdm_cli.errors import InputError
from chfdm_cli.experiments import (
    Experiment,
    densities,
    expectation,
    one_study,
    verification,
    weak_errors,
    with_plots,
)
from chfdm_cli.results.result import Result, read_result
from chfdm_cli.results.sources import Source, load, load_for_density, option_overrides, user_path
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.ensemble import Ensemble
from chfdm_cli.studies.given_noise import increments_of, paths_from
from chfdm_cli.studies.ladders import chosen_axes
from chfdm_cli.studies.strong_order.study import StrongOrder
from chfdm_cli.sweeps import carry_out


class RunOptions(TypedDict, total=False):
    """The keywords of every experiment. They mean what the command line's options mean."""

    output: str | os.PathLike[str]
    samples: int | None
    seed: int | None
    workers: int | None
    scheduler: Any  # an address, or a Dask cluster or client
    wait: float
    scheme: Any  # a function, or a name
    vary: Mapping[str, Iterable[Any]] | None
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


@_default_arithmetic()
def solve(
    config: Source, increments: ArrayLike, initial: ArrayLike | None = None, *, scheme: Any = None
) -> Floats:
    """Solve with your own Δβ, (samples, m, count) of variance τ, to u (samples, m + 1, points).

    `initial`, as (samples, unknowns), replaces u₀.
    """
    overrides, own = python_variations(None, scheme)
    plain = load(config, [*overrides, ("vary", from_python(None, "solve"))])
    resolved = with_own_schemes(plain, own)
    paths = paths_from(resolved, increments, initial)
    for used in resolved._own_schemes:
        code_hashes(used)  # which notes what the solve has changed, such as a cache
    return paths


@_default_arithmetic()
def increments(config: Source, samples: Iterable[int]) -> Floats:
    """The Δβ (samples, m, count) that `simulate` uses for these sample numbers."""
    return increments_of(load(config), samples)


@_default_arithmetic()
def simulate(config: Source = None, **options: Unpack[RunOptions]) -> Result:
    """Run an ensemble, or reuse or extend a stored one. `result["u"]` is (sample, time, x)."""
    return _run(one_study(Ensemble), partial(load, config), options)


@_default_arithmetic()
def strong_order(
    config: Source = None,
    *,
    axis: str = "both",
    x: float | str | None = None,
    y: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Measure strong errors and orders. `result.summary["space"]["order"]` is one of them."""
    axes = chosen_axes(axis)
    experiment = one_study(lambda own: StrongOrder(own, axes))
    return _run(experiment, partial(load, config), options, "strong_order", x=x, y=y)


@_default_arithmetic()
def weak_order(
    config: Source = None,
    *,
    of: str | None = None,
    axis: str = "both",
    **options: Unpack[RunOptions],
) -> Result:
    """Measure the errors in the mean of an observable at T, and their orders."""
    axes = chosen_axes(axis)
    experiment = weak_errors(axes)
    return _run(experiment, partial(load, config), options, "weak_order", of=of)


@_default_arithmetic()
def density(
    config: Source = None,
    *,
    x: float | str | None = None,
    y: float | str | None = None,
    t: float | str | None = None,
    method: str | None = None,
    converge: bool = False,
    axis: str | None = None,
    tolerance: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Estimate the density of u(t, x), as `result["y"]` and `result["pdf"]`, or its convergence.

    With a `tolerance`, it is the density of the equation itself, to that error in L¹.
    """
    experiment = densities(config, converge, axis, options.get("samples") is not None)
    loader = partial(load_for_density, config, converge=converge)
    asked = {"x": x, "y": y, "t": t, "method": method, "tolerance": tolerance}
    return _run(experiment, loader, options, "density", **asked)


@_default_arithmetic()
def expect(
    config: Source = None,
    *,
    of: str | None = None,
    t: float | str | None = None,
    tolerance: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Find the equation's own mean of an observable, as `result.summary["value"]`."""
    experiment = expectation(options.get("samples") is not None)
    return _run(
        experiment, partial(load, config), options, "expect", of=of, t=t, tolerance=tolerance
    )


@_default_arithmetic()
def verify(
    config: Source = None, *, only: str | Iterable[str] = (), **options: Unpack[RunOptions]
) -> Result:
    """Check the paper's claims. The verdicts are in `result.summary["claims"]`."""
    names = [only] if isinstance(only, str) or not isinstance(only, Iterable) else list(only)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"only is {only!r:.60}. Give a claim's name or a list, or leave it out.")
    return _run(verification(names), partial(load, config), options)


def _run(
    experiment: Experiment,
    loader: Callable[[list[Override]], Config],
    options: RunOptions,
    section: str = "",
    **settings: Any,
) -> Result:
    if unknown := sorted(options.keys() - RunOptions.__optional_keys__):
        raise TypeError(
            f"unexpected keyword argument {unknown[0]!r}; change settings with load_config"
        )
    counts = {"samples": options.get("samples"), "seed": options.get("seed")}
    varied, own = python_variations(options.get("vary"), options.get("scheme"))
    config = loader([*option_overrides(section, "the argument ", **counts, **settings), *varied])
    runner = Runner(
        output=user_path(options.get("output", "outputs"), "the argument output"),
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        wait=options.get("wait", Runner.wait),
        progress=options.get("progress", True),
    )
    result = carry_out(experiment, with_own_schemes(config, own), runner)
    return with_plots(result) if options.get("plot") else result
