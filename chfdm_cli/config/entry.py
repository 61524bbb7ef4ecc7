"""Settings as written: untyped text that remembers where it came from."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from chfdm_cli import limits
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import quoted
from chfdm_cli.expressions.tree import Expression

_KEY_SYNONYMS = {
    "τ": "tau",
    "σ": "sigma",
    "ζ": "zeta",
    "u_0": "u0",
    "κ": "kappa",
    "stabilization": "stabilisation",
}

_YAML_NULLS = ("~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Held:
    """A value that no text can stand for: a start, or an array or a result that will become one."""

    value: Any


@dataclass
class Entry:
    """A value, a list or a mapping. A mapping goes by `normal_key`, and None is no value."""

    content: "str | list[Entry] | dict[str, Entry] | Held | None"
    origin: str  # for messages, such as "config.yaml, line 3"
    spelling: str = field(default="", kw_only=True)  # of its key
    # What stood for a missing value, if that was not YAML's own null: nothing at all, or `none`.
    placeholder: str | None = field(default=None, kw_only=True)
    folder: Path = field(default=Path(), kw_only=True)  # from which a path in it is taken


def written_entry(text: str, origin: str, is_quoted: bool = False) -> Entry:
    """A single value from a file or the command line, where some words stand for no value."""
    if text in _YAML_NULLS and not is_quoted:
        return Entry(None, origin)
    if text.strip().lower() in ("", "~", "null", "none"):
        return Entry(None, origin, placeholder=text)
    return Entry(text, origin)


def normal_key(key: str) -> str:
    """One form for all spellings of a key, such as tau for `τ` and `Tau`."""
    key = re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", key).strip().casefold())
    return _KEY_SYNONYMS.get(key, key)


def add_key(mapping: dict[str, Entry], key: str, content: Entry, origin: str) -> None:
    if (earlier := mapping.get(normal_key(key))) is not None:
        raise InputError(
            f"{origin}: the key {quoted(key)} repeats {quoted(earlier.spelling)} "
            f"({earlier.origin}). Keep one of them."
        )
    mapping[normal_key(key)] = replace(content, origin=origin, spelling=key)


def inner_entries(settings: dict[str, Entry], section: str) -> dict[str, Entry]:
    """Those of a section. There are none if it is missing, or is no mapping."""
    content = settings[section].content if section in settings else None
    return content if isinstance(content, dict) else {}


class Budget:
    """Counts values and depth as a tree is built, so that no input can explode."""

    def __init__(self) -> None:
        self.used = 0

    def spend(self, values: int, depth: int, origin: str) -> None:
        self.used += values
        if depth > limits.NESTING:
            raise InputError(
                f"{origin}: it is nested more than {limits.NESTING} deep, the limit. "
                "A config needs four levels at most."
            )
        if self.used > limits.VALUES:
            raise InputError(
                f"{origin}: there are more than {limits.VALUES:,} values, with aliases expanded, "
                "which is the limit. Shorten the lists or remove the aliases."
            )


def from_python(value: object, origin: str, key: str = "") -> Entry:
    """Python's values become text too, so that one reader serves files, options and Python.

    Only a start does not. To tell one, give the dotted `key` of a value that is no whole config.
    """
    budget = Budget()

    def convert(item: object, depth: int, place: str) -> Entry:
        budget.spend(1, depth, origin)
        if place in (".start", ".vary.start[]") and not _is_single(item):
            return Entry(os.fsdecode(item) if isinstance(item, os.PathLike) else Held(item), origin)
        if place == ".vary.start" and isinstance(item, np.ndarray) and item.ndim > 1:
            item = list(item)
        if getattr(getattr(item, "dtype", None), "char", "") in ("e", "f"):  # float16, float32
            item = _as_meant(item)
        if hasattr(item, "tolist"):  # NumPy arrays and scalars
            item = item.tolist()
        if isinstance(item, Mapping):
            mapping: dict[str, Entry] = {}
            for name, inner in item.items():
                entry = convert(inner, depth + 1, f"{place}.{normal_key(str(name))}")
                add_key(mapping, str(name), entry, origin)
            return Entry(mapping, origin)
        if item is None:
            return Entry(None, origin)
        if isinstance(item, str | bool | Expression):
            return Entry(str(item), origin)
        if isinstance(item, Real):
            if abs(item) > 1e308:  # type: ignore[operator]
                return Entry("1e999", origin)  # refused later, as too large
            return Entry(str(item) if isinstance(item, Integral) else repr(float(item)), origin)
        if isinstance(item, Iterable) and not isinstance(item, bytes):
            return Entry([convert(inner, depth + 1, f"{place}[]") for inner in item], origin)
        raise InputError(
            f"{origin}: a {type(item).__name__} cannot be a setting. Give numbers, lists, and "
            "expressions as text, such as '1 + 0.5*sin(u)'."
        )

    return convert(value, 0, f".{normal_key(key)}" if key else "")


def _is_single(item: object) -> bool:
    return isinstance(item, str | Real | Expression | None) or getattr(item, "ndim", None) == 0


def _as_meant(short_floats: object) -> object:
    """A float32 stands for the shortest decimal that gives it, as 0.01, or for a multiple of π."""
    given = np.asarray(short_floats)
    if given.size > limits.VALUES:
        return given
    twelfths = np.round(given.astype(np.float64) * 12 / np.pi) / 12 * np.pi  # the nearest kπ/12
    decimals = given.astype(str).astype(np.float64)
    # Seven digits or more, or else 11 would be taken for 3.5π in float16.
    is_long = np.vectorize(lambda value: float(f"{value:.6g}") != value, otypes=[bool])(decimals)
    is_twelfth = twelfths.astype(given.dtype) == given
    return np.where(is_long & is_twelfth, twelfths, decimals)


def to_python(entry: Entry) -> Any:
    """Text, lists and mappings, which `from_python` turns back."""
    if isinstance(entry.content, list):
        return list(map(to_python, entry.content))
    if isinstance(entry.content, dict):
        return {item.spelling: to_python(item) for item in entry.content.values()}
    return entry.content.value if isinstance(entry.content, Held) else entry.content
