"""What decides how an ensemble is reported: whether it is one path, and what it conserves."""

from collections.abc import Sequence

from chfdm_cli.config.schema import Config
from chfdm_cli.results.result import Result

# A step is solved to about 2e-11, so a run without noise repeats to ten digits.
_NOISELESS_DIGITS, _NOISY_DIGITS = 10, 6


def is_one_path(result: Result) -> bool:
    """Whether it is an ensemble of one sample, or of samples that are all the same."""
    if result.kind != "ensemble":
        return False
    # A run of a sweep has the sweep's config, so its own spread has the last word.
    return result.samples == 1 or not (result.config.problem.is_random or result.summary["std"])


def path_digits(config: Config) -> int:
    return _NOISELESS_DIGITS if config.problem.is_noiseless else _NOISY_DIGITS


def conserved(result: Result) -> dict[str, float]:
    """The observables that change only by round-off, each with its largest change."""
    entries = result.summary.get("observables", {})
    changes = {name: entry.get("conserved_to") for name, entry in entries.items()}
    return {name: change for name, change in changes.items() if change is not None}


def conserved_by_all(runs: Sequence[Result]) -> dict[str, float]:
    first, *others = kept = [conserved(run) for run in runs]
    names = [name for name in first if all(name in other for other in others)]
    return {name: max(changes[name] for changes in kept) for name in names}


def conservation_text(name: str, change: float) -> str:
    return f"{name} is conserved " + (f"to within {change:.2g}" if change else "exactly")
