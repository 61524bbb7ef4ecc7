"""The Python interface, which docs/python.md describes.

Each experiment's own function is in `experiments/`, and calls `run_experiment`.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chfdm_cli.arrays import Floats
from chfdm_cli.config.entry import from_python
from chfdm_cli.config.overrides import Override
from chfdm_cli.config.own_scheme import code_hashes
from chfdm_cli.config.schema import Config
from chfdm_cli.config.variation import python_variations, with_own_schemes
from chfdm_cli.experiment import Experiment
from chfdm_cli.report.drawing import with_plots
from chfdm_cli.results.result import Result, read_result
from chfdm_cli.results.sources import Source, load, option_overrides, user_path
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.given_noise import increments_of, paths_from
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
        (str(key), from_python(value, "the overrides", str(key)))
        for key, value in (overrides or {}).items()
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

    `initial`, as (samples, unknowns), replaces u₀. If the config goes on from a result, both
    arrays begin at that one's time.
    """
    overrides, user_schemes = python_variations(None, scheme)
    plain = load(config, [*overrides, ("vary", from_python(None, "solve"))])
    resolved = with_own_schemes(plain, user_schemes)
    paths = paths_from(resolved, increments, initial)
    for used in resolved._own_schemes:
        code_hashes(used)  # which notes what the solve has changed, such as a cache
    return paths


@_default_arithmetic()
def increments(config: Source, samples: Iterable[int]) -> Floats:
    """The Δβ (samples, m, count) that `simulate` uses for these sample numbers."""
    return increments_of(load(config), samples)


@_default_arithmetic()
def run_experiment(
    experiment: Experiment,
    source: Source,
    options: RunOptions,
    section: str = "",
    /,
    *,
    loader: Callable[[Source, Sequence[Override]], Config] = load,
    **settings: Any,
) -> Result:
    """The body of every experiment's Python function, as `Invocation` is of its command.

    Each of `settings` that is not None overrides the key of that name in the config's `section`.
    """
    if unknown := sorted(options.keys() - RunOptions.__optional_keys__):
        raise TypeError(
            f"unexpected keyword argument {unknown[0]!r}; change settings with load_config"
        )
    variations, user_schemes = python_variations(options.get("vary"), options.get("scheme"))
    samples, seed = options.get("samples"), options.get("seed")
    overrides = option_overrides(section, "the argument ", samples=samples, seed=seed, **settings)
    config = loader(source, [*overrides, *variations])
    runner = Runner(
        output=user_path(options.get("output", "outputs"), "the argument output"),
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        wait=options.get("wait", Runner.wait),
        progress=options.get("progress", True),
    )
    result = carry_out(experiment, with_own_schemes(config, user_schemes), runner)
    return with_plots(result) if options.get("plot") else result
