"""What the tables and figures of several kinds share: estimates, bands, and names of points."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.report.typesetting import Cell, Estimate
from chfdm_cli.results.findings import Array
from chfdm_cli.results.result import Result

Row = dict[str, Cell]  # of a table for a reader, by heading
Record = dict[str, Any]  # of a CSV table, by column

Z_95 = 1.959964  # a standard normal lies within this of 0, with probability 95%
# A step is solved to about 2e-11, so a run without noise repeats to ten digits.
_NOISELESS_DIGITS, _NOISY_DIGITS = 10, 6


class Band(NamedTuple):
    """Pointwise 95% intervals along a curve."""

    low: Array
    high: Array
    reliable: Array


def stored_band(result: Result, name: str, value: Array, standard_error: Array) -> Band:
    """That of the array `name`. Older files hold none, so it is made from the standard error."""
    if f"{name}_low" in result:
        return Band(result[f"{name}_low"], result[f"{name}_high"], result[f"{name}_reliable"] > 0)
    half_width = Z_95 * standard_error
    return Band(value - half_width, value + half_width, np.ones(value.shape, dtype=bool))


def estimate(entry: dict[str, Any] | None, key: str, prefix: str = "") -> Estimate:
    """The number `key` of a summary or of a part of one, with PREFIXci and PREFIXreliable."""
    if entry is None:
        return Estimate(None)
    return Estimate(entry[key], entry[f"{prefix}ci"], entry.get(f"{prefix}reliable", True))


def is_sampled(result: Result) -> bool:
    """Whether anything in it may be random. A sweep's config is only that of its first run."""
    varied = {normal_key(key) for key in result.summary.get("varied", ())}
    of_sigma = {f"parameters.{name}" for name in result.config.sigma.constants}
    return result.config.problem.is_random or bool(varied & {"sigma", "u0", "start", *of_sigma})


def with_intervals(result: Result, caption: str) -> str:
    """The caption as a sentence, which names the intervals if there is a sampling error."""
    return f"{caption}, with 95% intervals." if is_sampled(result) else f"{caption}."


def path_digits(config: Config) -> int:
    """How many digits to show of a value that has no sampling error."""
    return _NOISELESS_DIGITS if config.problem.is_noiseless else _NOISY_DIGITS


def yes_or_no(flag: bool) -> str:
    return "yes" if flag else "no"


def coordinates(summary: dict[str, Any]) -> dict[str, float]:
    """Those of the point that it reports on."""
    return {name: summary[name] for name in COORDINATES if name in summary}


def point_text(summary: dict[str, Any], digits: int = 4) -> str:
    """As in x = 1, y = 2."""
    return ", ".join(f"{name} = {at:.{digits}g}" for name, at in coordinates(summary).items())


def value_name(summary: dict[str, Any], digits: int = 4) -> str:
    """As in u(0.25, 1.571)."""
    point = ", ".join(f"{at:.{digits}g}" for at in coordinates(summary).values())
    return f"u({summary['t']:g}, {point})"


def keys_text(summary: dict[str, Any], keys: Iterable[str]) -> str:
    """As in "of = mass, t = 0.5", for those of the keys that hold a text or a number."""
    parts = []
    for key in keys:
        value = summary.get(key)
        if isinstance(value, str):
            parts.append(f"{key} = {value}")
        elif isinstance(value, int | float):
            parts.append(f"{key} = {value:.6g}")
    return ", ".join(parts)


def flattened(entry: dict[str, Any], prefix: str = "") -> Record:
    """With a column for each end of an interval, and for each key of an inner mapping."""
    record: Record = {}
    for key, value in entry.items():
        if key.endswith("ci"):
            record[f"{prefix}{key}_low"], record[f"{prefix}{key}_high"] = value or (None, None)
        elif isinstance(value, dict):
            record |= flattened(value, f"{key}_")
        else:
            record[prefix + key] = value
    return record
