"""Types the entries of one section, with errors that give the place, the key and the fix."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar

from chfdm_cli import limits
from chfdm_cli.config.advice import NO_NOISE_ADVICE, nearest, unknown_key
from chfdm_cli.config.entry import Entry, normal_key
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.parser import Call, Names, parse_expression
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import Expression

Number = TypeVar("Number", int, float)
_SPELLINGS = {
    "colored": "coloured",
    "finite-differences": "finite-difference",
    "implicit-euler": "backward-euler",
    **dict.fromkeys(("no-flux", "noflux", "zero-flux"), "neumann"),
}


@dataclass(frozen=True)
class _Shared:
    """What all the sections of one config have in common."""

    constants: dict[str, float] = field(default_factory=dict)
    formulas: dict[str, Any] = field(default_factory=dict)  # see Config
    used: set[str] = field(default_factory=set)  # of the constants
    spellings: set[str] = field(default_factory=set)  # of the constants, as they were defined
    # By dotted key: the entries that were written without a value, and what took their place.
    unset: dict[str, Entry] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Field:
    key: str
    entry: Entry
    shared: _Shared = field(default_factory=_Shared)

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.entry.origin}: {self.key}: {problem}.") from None

    @property
    def text(self) -> str:
        if isinstance(self.entry.content, list):
            self.refuse(
                "it takes a single value, not a list. Give one, or run each in turn with "
                f"--vary {self.key}=A,B,C"
            )
        if not isinstance(self.entry.content, str):
            self.refuse("it takes a single value, not a section or nothing. Give one value")
        return self.entry.content

    def expression(
        self, variable: str | None, others: Sequence[str] = (), calls: Mapping[str, Call] = {}
    ) -> Expression:
        text = self.text
        names = Names(tuple(others), self.shared.constants, calls, self.shared.spellings)
        try:
            expression = parse_expression(text, variable, names)
        except InputError as error:
            self.refuse(str(error))
        self.shared.used.update(expression.constants)
        return expression

    def number(self) -> float:
        expression = self.expression(None)
        if expression.constants:
            self.shared.formulas[self.key] = expression.cased_text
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

    def choice(self, options: Sequence[str], otherwise: str = "") -> str:
        """`otherwise` advises someone who wants what is not among the options."""
        value = re.sub(r"[\s_-]+", "-", plain_mathematics(self.text))
        if (value := _SPELLINGS.get(value, value)) in options:
            return value
        advice = f"Use one of {', '.join(options)}"
        if otherwise:
            advice += f". {otherwise}"
        if guess := nearest(value, options):
            self.refuse(f"{quoted(self.text)} is unknown. Did you mean {guess}? {advice}")
        self.refuse(f"chfdm does not have {quoted(self.text)}. {advice}")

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
        self.used, self.spellings = self._shared.used, self._shared.spellings
        if entry.content is not None and not isinstance(entry.content, dict):
            Field(path.rstrip(".") or "the config", entry, self._shared).refuse(
                f"it must hold `key: value` pairs. Its keys are {', '.join(keys)}"
            )
        self._entries = entry.content or {}
        known = {normal_key(key): key for key in keys}
        for key, value in self._entries.items():
            if key not in known:
                raise InputError(f"{value.origin}: {unknown_key(path, value.spelling, keys)}")
            if value.placeholder is not None:
                self._shared.unset[path + known[key]] = value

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
        self.tell_default(
            key, f"`{key}: {list(default) if isinstance(default, tuple) else default}`"
        )
        return self.optional(key) or Field(self._path + key, fallback, self._shared)

    def tell_default(self, key: str, default: str) -> None:
        """Say what is used if `key` has no value, for `missing_values`."""
        self._shared.defaults[self._path + key] = default

    def missing_values(self) -> Iterator[str]:
        """Warnings for keys left blank, and for `none` where the default is not none."""
        swept = {normal_key(key): values.entry.content for key, values in self.named("vary", "")}
        unset = [pair for pair in self._shared.unset.items() if normal_key(pair[0]) not in swept]
        for key, items in swept.items():
            if isinstance(items, list):
                unset += [(key, item) for item in items if item.placeholder is not None]
        for key, entry in unset:
            word, default = (entry.placeholder or "").strip(), self._shared.defaults.get(key)
            if not word or (default and word.lower() == "none"):
                fault = f"cannot be {word}" if word else "has no value"
                outcome = f"the default is used: {default}" if default else "it is left out"
                advice = NO_NOISE_ADVICE if key == "noise" else "Give it a value, or remove it"
                yield f"{entry.origin}: {key} {fault}, so {outcome}. {advice}."

    def required(self, key: str, example: str) -> Field:
        if (given := self.optional(key)) is None:
            origin = self._entries.get(normal_key(key), self._entry).origin
            raise InputError(f"{origin}: {key} is missing. Add a line such as `{key}: {example}`.")
        return given

    def section(self, key: str, keys: Sequence[str]) -> "Section":
        self._shared.unset.pop(self._path + key, None)  # an empty section lacks nothing
        entry = self._entries.get(key, Entry(None, self._entry.origin))
        return Section(entry, keys, f"{self._path}{key}.", self._shared)

    def named(
        self, key: str, example: str, most: int = limits.LIST_LENGTH
    ) -> list[tuple[str, Field]]:
        """A section whose keys are the user's own, as they were spelt. Empty ones are left out."""
        self._shared.unset.pop(key, None)
        if (section := self.optional(key)) is None:
            return []
        if not isinstance(entries := section.entry.content, dict):
            section.refuse(f"it must hold `name: value` pairs, such as {example}")
        if len(entries) > most:
            section.refuse(f"it has {len(entries):,} entries. Keep up to {most:,}")
        for entry in entries.values():
            if entry.placeholder is not None:
                self._shared.unset[f"{key}.{entry.spelling.strip()}"] = entry
        return [
            (entry.spelling.strip(), Field(f"{key}.{entry.spelling.strip()}", entry, self._shared))
            for entry in entries.values()
            if entry.content is not None
        ]
