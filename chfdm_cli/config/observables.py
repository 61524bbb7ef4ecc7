"""Reads observables: numbers that depend on the whole of u, such as `integral(u^2)`."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from chfdm_cli import limits
from chfdm_cli.config.given import Given
from chfdm_cli.config.named import Named
from chfdm_cli.config.problem_settings import coordinates, side_length
from chfdm_cli.config.section import Section
from chfdm_cli.expressions.parser import Call
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()")  # a word that is no function
_KEEP_THEIR_MEANING = ("u", "x", "y", "z", "t", "and", "or", "not")


def read_observables(top: Section, config: Config) -> Named[Expression]:
    """The config's named observables."""
    pairs = top.named("observables", "`size: integral(u^2)`", limits.OBSERVABLES)
    for name, given in pairs:
        if not re.fullmatch(r"[^\W\d]\w{0,63}", name) or name == "time":
            given.refuse(
                "it names an array, so it must be up to 64 letters, digits and _, start with "
                "a letter, and not be `time`. Rename it"
            )
    return Named(tuple((name, _expression(given, config)) for name, given in pairs))


def read_observable(given: Given, config: Config) -> Expression:
    """It may use the config's observables by name. Within a formula, built-in names come first."""
    return _with_names(given, config, kept=(*_KEEP_THEIR_MEANING, "mass", "energy", "pi", "e"))


def read_condition(given: Given, config: Config) -> Expression:
    """Likewise, as in `size > 1`. Here an observable of the config that is named `mass` wins."""
    return _with_names(given, config, kept=_KEEP_THEIR_MEANING)


def _with_names(given: Given, config: Config, kept: tuple[str, ...]) -> Expression:
    # The plain spelling is the one that is stored, so it must mean the same.
    for text in (given.text.strip(), plain_mathematics(given.text)):
        for name, observable in config.observables.items():
            if name.casefold() == text.casefold():
                return replace(observable, text=name, cased_text=name)
    taken = {*kept, *given.context.constants}
    meanings = {name.lower(): f"({one.cased_text})" for name, one in config.observables.items()}

    def meaning(name: re.Match[str]) -> str:
        word = name[0]
        return word if taken & {word, word.lower()} else meanings.get(word.lower(), word)

    typed = plain_mathematics(given.text, {*config.observables, *given.context.spellings})
    spelt_out = _NAME.sub(meaning, typed)
    if spelt_out == typed:
        return _expression(given, config)
    expression = _expression(replace(given, entry=replace(given.entry, content=spelt_out)), config)
    text = plain_mathematics(given.text, given.context.constants)
    return replace(expression, text=text, cased_text=typed)


def _expression(given: Given, config: Config) -> Expression:
    without_brackets = Call(None)
    over_domain = Call(1, "u", (*coordinates(config), "t"))
    calls = {
        "energy": without_brackets,
        "mass": without_brackets,
        "at": Call(config.dimension),
        "integral": over_domain,
        "maximum": over_domain,
        "minimum": over_domain,
        "regions": over_domain,
    }
    expression = given.expression(None, ("t",), calls)
    for term in expression.terms:
        if term.name != "at":
            continue
        for coordinate, argument in zip(coordinates(config), term.arguments, strict=True):
            point, length = argument.value, side_length(config, coordinate)
            if not 0 <= point <= length * (1 + 1e-15):
                given.refuse(f"{point:g} is outside the domain [0, {length:g}]. Move it inside")
    return expression
