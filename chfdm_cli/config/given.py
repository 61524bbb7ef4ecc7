"""Reads one written value as a number, an expression, a choice or a list.

Every refusal gives the place, the key and the fix.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NoReturn, TypeVar

from chfdm_cli import limits
from chfdm_cli.config.advice import nearest
from chfdm_cli.config.entry import Entry
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.parser import Call, Names, parse_expression
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import Expression

Value = TypeVar("Value")
Number = TypeVar("Number", int, float)
_SPELLINGS = {
    "itô": "ito",
    "colored": "coloured",
    "finite-differences": "finite-difference",
    "implicit-euler": "backward-euler",
    "no-flux": "neumann",
    "noflux": "neumann",
    "zero-flux": "neumann",
}


@dataclass(frozen=True)
class Context:
    """What all the values of one config share, and what is noted while they are read."""

    # What other programs call each key, for the advice on an unknown one.
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # The constants that expressions may use: the parameters, and `length`.
    constants: dict[str, float] = field(default_factory=dict)
    spellings: set[str] = field(default_factory=set)  # of the parameters, as they were defined
    used_constants: set[str] = field(default_factory=set)
    # The parameters that each sample draws. They are among the constants too, with a dummy value.
    random_parameters: dict[str, Expression] = field(default_factory=dict)
    # The rest go by dotted key.
    formulas: dict[str, Any] = field(default_factory=dict)  # see `Config._formulas`
    given_keys: set[str] = field(default_factory=set)
    blanks: dict[str, Entry] = field(default_factory=dict)  # written, but without a value
    defaults: dict[str, str] = field(default_factory=dict)  # in words, for the warning of a blank


@dataclass(frozen=True)
class Given:
    """The value of one key, as it was written. Each method reads it as one type, or refuses it."""

    key: str  # dotted, as in save.times
    entry: Entry
    context: Context = field(default_factory=Context)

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
        """A function of `variable`, which may also use the `others` and make the `calls`."""
        text = self.text
        names = Names(tuple(others), self.context.constants, calls, self.context.spellings)
        try:
            expression = parse_expression(text, variable, names)
        except InputError as error:
            self.refuse(str(error))
        if drawn := sorted(expression.constants & self.context.random_parameters.keys()):
            self.refuse(
                f"the parameter {drawn[0]} is random, and only u0 and other parameters may use "
                f"such a one. To try several values of it here, use --vary {drawn[0]}=A,B,C"
            )
        self.context.used_constants.update(expression.constants)
        return expression

    def flag(self) -> bool:
        word = self.text.strip().lower()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            self.refuse(f"{quoted(self.text)} is neither true nor false. Write one of them")
        return word in ("true", "yes", "on", "1")

    def number(self) -> float:
        expression = self.expression(None)
        if expression.constants:
            self.context.formulas[self.key] = expression.cased_text
        return expression.tree.value

    def real(self, low: float, high: float, name_of_range: str = "") -> float:
        value = self.number()
        if high < value <= high * (1 + 1e-14):  # round-off, as in a time 3*0.1 for T = 0.3
            return high
        if not low <= value <= high:
            span = name_of_range or f"[{low:g}, {high:g}]"
            self.refuse(f"{quoted(self.text)} is outside {span}. Choose a value in that range")
        return value

    def point(self, length: float) -> float:
        end = "pi" if length == math.pi else f"{length:g}"
        return self.real(0, length, f"the domain [0, {end}]")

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
        # Round-off is forgiven, as in 0.3/0.1.
        if abs(value - round(value)) > min(1e-6, 1e-13 * abs(value)):
            self.refuse(
                f"{quoted(self.text)} is not a whole number. "
                f"Use {math.floor(value)} or {math.ceil(value)}"
            )
        return round(value)

    def choice(self, options: Sequence[str], otherwise: str = "") -> str:
        """`otherwise` advises someone who wants what is not among the options."""
        value = re.sub(r"[\s_-]+", "-", plain_mathematics(self.text))
        value = _SPELLINGS.get(value, value)
        if value in options:
            return value
        advice = f"Use one of {', '.join(options)}"
        if otherwise:
            advice += f". {otherwise}"
        if guess := nearest(value, options):
            self.refuse(f"{quoted(self.text)} is unknown. Did you mean {guess}? {advice}")
        self.refuse(f"chfdm does not have {quoted(self.text)}. {advice}")

    def per_axis(
        self, read: Callable[["Given"], Value], dimension: int
    ) -> Value | tuple[Value, ...]:
        """One value for every axis, or a list with one for each. Equal ones become one value."""
        items = self.entry.content
        if not isinstance(items, list):
            return read(self)
        if len(items) != dimension:
            or_dimension = f", set `dimension: {len(items)}`" if 1 <= len(items) <= 3 else ""
            self.refuse(
                f"a list gives a value for each axis, and this has {len(items):,} for "
                f"`dimension: {dimension}`. Give a single value{or_dimension}, or run each in turn "
                f"with --vary {self.key}=A,B,C"
            )
        values = tuple(read(replace(self, entry=item)) for item in items)
        if self.key in self.context.formulas:  # an item uses a constant, so store them all as text
            self.context.formulas[self.key] = [item.content for item in items]
        return values if len(set(values)) > 1 else values[0]

    def increasing(
        self, read: Callable[["Given"], Number], longest: int = limits.LIST_LENGTH
    ) -> tuple[Number, ...]:
        """A list, or a single value, sorted."""
        items = self.entry.content if isinstance(self.entry.content, list) else [self.entry]
        if not 1 <= len(items) <= longest:
            self.refuse(f"the list has {len(items):,} values. Give from 1 to {longest:,}")
        values = sorted(read(replace(self, entry=item)) for item in items)
        if self.key in self.context.formulas:  # an item uses a constant, so store them all as text
            self.context.formulas[self.key] = [item.content for item in items]
        for value, following in pairwise(values):
            if value == following:
                self.refuse(
                    f"{value:g} is listed twice. List it once, and write decimals with a point"
                )
        return tuple(values)
