"""Types the entries of one section, with errors that give the place, the key and the fix."""

import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar

from chfdm_cli import limits
from chfdm_cli.config.entry import Entry, normal_key
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.parser import Call, Names, parse_expression
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import Expression

Number = TypeVar("Number", int, float)
_SPELLINGS = {"colored": "coloured", "finite-differences": "finite-difference"}
_LIKELY_MEANT = {
    "dt": "tau",
    "steps": "m",
    "nx": "n",
    "l": "length",
    "bc": "boundary",
    "eps": "parameters",
    "r": "cutoff",
    "ref": "reference",
}


@dataclass(frozen=True)
class _Shared:
    """What all the sections of one config have in common."""

    constants: dict[str, float] = field(default_factory=dict)
    formulas: dict[str, Any] = field(default_factory=dict)  # see Config
    used: set[str] = field(default_factory=set)  # of the constants


@dataclass(frozen=True)
class Field:
    key: str
    entry: Entry
    shared: _Shared

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.entry.origin}: {self.key}: {problem}.") from None

    @property
    def text(self) -> str:
        if not isinstance(self.entry.content, str):
            self.refuse("it takes a single value, not a list, a section or nothing. Give one value")
        return self.entry.content

    def expression(
        self, variable: str | None, others: Sequence[str] = (), calls: Mapping[str, Call] = {}
    ) -> Expression:
        text = self.text
        try:
            expression = parse_expression(
                text, variable, Names(tuple(others), self.shared.constants, calls)
            )
        except InputError as error:
            self.refuse(str(error))
        self.shared.used.update(expression.constants)
        return expression

    def number(self) -> float:
        expression = self.expression(None)
        if expression.constants:
            self.shared.formulas[self.key] = expression.text
        return expression.tree.value

    def real(self, low: float, high: float, name_of_range: str = "") -> float:
        value = self.number()
        if high < value <= high * (1 + 1e-14):
            return high
        if not low <= value <= high:
            span = name_of_range or f"[{low:g}, {high:g}]"
            self.refuse(f"{quoted(self.text)} is outside {span}. Choose a value in that range")
        return value

    def point(self, length: float) -> float:
        return self.real(
            0, length, f"the domain [0, {'pi' if length == math.pi else f'{length:g}'}]"
        )

    def time(self, final_time: float) -> float:
        return self.real(0, final_time, f"[0, T] = [0, {final_time:g}]")

    def whole(self, low: int, high: int) -> int:
        value = self.number()
        plain = plain_mathematics(self.text)
        if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", plain):
            self.refuse(
                f"{quoted(self.text)} is ambiguous: the point may separate thousands. "
                f"Write {plain.replace('.', '')} or {round(value)}"
            )
        if re.fullmatch(r"\+?[0-9][0-9_]*", plain):
            value = int(plain)  # exact, where float64 is not
        elif 2**53 <= value <= high:
            self.refuse(
                f"{quoted(self.text)} is too large to compute exactly. Write out its digits"
            )
        if not low <= round(value) <= high:
            self.refuse(
                f"{quoted(self.text)} is outside the limits. "
                f"Use a whole number from {low} to {high:,}"
            )
        if abs(value - round(value)) > min(1e-6, 1e-13 * abs(value)):
            self.refuse(
                f"{quoted(self.text)} is not a whole number. "
                f"Use {math.floor(value)} or {math.ceil(value)}"
            )
        return round(value)

    def choice(self, options: Sequence[str]) -> str:
        value = re.sub(r"[\s_-]+", "-", plain_mathematics(self.text))
        if (value := _SPELLINGS.get(value, value)) not in options:
            self.refuse(f"{quoted(self.text)} is unknown. Use one of {', '.join(options)}")
        return value

    def increasing(
        self, read: Callable[["Field"], Number], longest: int = limits.LIST_LENGTH
    ) -> tuple[Number, ...]:
        """A list, or a single value, sorted."""
        items = self.entry.content if isinstance(self.entry.content, list) else [self.entry]
        if not 1 <= len(items) <= longest:
            self.refuse(f"the list has {len(items):,} values. Give from 1 to {longest:,}")
        values = sorted(read(replace(self, entry=item)) for item in items)
        if self.key in self.shared.formulas:
            self.shared.formulas[self.key] = [item.content for item in items]
        for value, following in zip(values, values[1:], strict=False):
            if value == following:
                self.refuse(
                    f"{value:g} is listed twice. List it once, and write decimals with a point"
                )
        return tuple(values)


class Section:
    def __init__(
        self, entry: Entry, keys: Sequence[str], path: str = "", shared: _Shared | None = None
    ) -> None:
        self._entry, self._path, self._shared = entry, path, shared or _Shared()
        self.constants, self.formulas = self._shared.constants, self._shared.formulas
        self.used = self._shared.used
        if entry.content is not None and not isinstance(entry.content, dict):
            Field(path.rstrip(".") or "the config", entry, self._shared).refuse(
                f"it must hold `key: value` pairs. Its keys are {', '.join(keys)}"
            )
        self._entries = entry.content or {}
        known = {normal_key(key): key for key in keys}
        for key, value in self._entries.items():
            if key not in known:
                raise InputError(
                    f"{value.origin}: the key {quoted(path + value.spelling)} is unknown. "
                    f"{_advice(key, known)}The keys here are {', '.join(keys)}."
                )

    def optional(self, key: str) -> Field | None:
        entry = self._entries.get(normal_key(key))
        if entry is None or entry.content is None:
            return None
        return Field(self._path + key, entry, self._shared)

    def field(self, key: str, default: object) -> Field:
        """The given value, or else `default` written as a user would write it."""
        origin = f"{self._entry.origin} (by default)"
        if isinstance(default, tuple):
            fallback = Entry([Entry(str(item), origin) for item in default], origin)
        else:
            fallback = Entry(str(default), origin)
        return self.optional(key) or Field(self._path + key, fallback, self._shared)

    def required(self, key: str, example: str) -> Field:
        if (given := self.optional(key)) is None:
            origin = self._entries.get(normal_key(key), self._entry).origin
            raise InputError(f"{origin}: {key} is missing. Add a line such as `{key}: {example}`.")
        return given

    def section(self, key: str, keys: Sequence[str]) -> "Section":
        entry = self._entries.get(key, Entry(None, self._entry.origin))
        return Section(entry, keys, f"{self._path}{key}.", self._shared)

    def named(
        self, key: str, example: str, most: int = limits.LIST_LENGTH
    ) -> list[tuple[str, Field]]:
        """A section whose keys are the user's own, as they were spelt. Empty ones are left out."""
        if (section := self.optional(key)) is None:
            return []
        if not isinstance(entries := section.entry.content, dict):
            section.refuse(f"it must hold `name: value` pairs, such as {example}")
        if len(entries) > most:
            section.refuse(f"it has {len(entries):,} entries. Keep up to {most:,}")
        return [
            (entry.spelling.strip(), Field(f"{key}.{entry.spelling.strip()}", entry, self._shared))
            for entry in entries.values()
            if entry.content is not None
        ]


def _advice(key: str, known: dict[str, str]) -> str:
    if key[:1].isdigit():
        return (
            "If it is part of a number, write decimals with a point and thousands without a comma. "
        )
    if ":" in key:
        return "Put a space after the colon. "
    if "?" in key:
        return (
            "A Greek letter may have been lost on saving: spell it out, or save the file as UTF-8. "
        )
    if "." in key:
        return "In a file, indent a section's keys under its name. "
    nearest = difflib.get_close_matches(_LIKELY_MEANT.get(key, key[:60]), known, n=1, cutoff=0.5)
    return f"Did you mean {known[nearest[0]]}? " if nearest else ""
