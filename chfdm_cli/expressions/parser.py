"""Parses expressions against a whitelist. Users' text is never evaluated as code."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from chfdm_cli import limits
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import (
    COMPARISONS,
    FUNCTIONS,
    VARIABLE,
    Expression,
    Node,
    Term,
    apply,
    number,
)

_CONSTANTS = {"pi": math.pi, "e": math.e}
_SYNONYMS = {"ln": "log", "arctan": "atan", "arctanh": "atanh", "artanh": "atanh", "λ": "lambda"}
_EXAMPLE_CALLS = {
    "min": "two arguments, as in min(a, 0.5)",
    "max": "two arguments, as in max(a, 0.5)",
    "pow": "two arguments, as in pow(a, 0.5)",
    "where": "three arguments, as in where(x < 1, a, 0.5)",
}
_LIBRARIES = ("np", "numpy", "math", "sp", "scipy", "sympy", "jnp", "torch")
BUILT_IN_NAMES = frozenset({*_CONSTANTS, *_SYNONYMS, *FUNCTIONS, "pow"})
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:e[+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W\d]\w*|[<>=!]=|\S")
_END = ""
_COMMA_ADVICE = (
    "a comma in a number is ambiguous. Write decimals with a point (0.25) "
    "and thousands without a comma (10000). A list takes brackets: [0.1, 0.2]"
)
_CHARACTER_ADVICE = {
    ",": _COMMA_ADVICE,
    "=": "a comparison is written ==",
    "&": "multiply two conditions to require both",
    "|": "write abs(u) for |u|",
    "√": "write sqrt(u) for √u",
    "%": "write a plain number, such as 0.05 for 5%",
    "#": "a comment needs a space before its #",
    ":": "':' is not an operator. Write a ratio with /, and put each key on its own line",
    **dict.fromkeys("[]{}", "use round brackets"),
    "\\": "LaTeX is not read. Write pi, sin(u) and a/b",
}


@dataclass(frozen=True)
class Call:
    """The form of a `Term`. With no count it is a bare name, without brackets."""

    count: int | None
    variable: str | None = None  # of its arguments
    others: tuple[str, ...] = ()


@dataclass(frozen=True)
class Names:
    """What an expression may use beside its own variable and the built-in names."""

    others: tuple[str, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    calls: Mapping[str, Call] = field(default_factory=dict)


def parse_expression(text: str, variable: str | None, names: Names | None = None) -> Expression:
    """Parse a function of `variable`, or a constant if that is None."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters and the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Shorten it"
        )
    try:
        return _Parser(plain_mathematics(text), variable, names or Names()).parse()
    except InputError as error:
        raise InputError(f"cannot read {quoted(text)}: {error}") from None


class _Parser:
    """Recursive descent. ^ binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, variable: str | None, names: Names) -> None:
        self._text, self._variable, self._names = text, variable, names
        self._tokens = [_SYNONYMS.get(token, token) for token in _TOKEN.findall(text)] + [_END]
        self._position = 0
        self._nesting = 0
        self._terms: list[Term] = []
        self._constants: set[str] = set()

    def parse(self) -> Expression:
        tree = self._comparison()
        self._expect(_END)
        for part in (tree, *(argument for term in self._terms for argument in term.arguments)):
            heights: dict[int, int] = {}
            for node in part.walk():
                heights[id(node)] = 1 + max((heights[id(o)] for o in node.operands), default=0)
            _check_depth(heights[id(part)])
        return Expression(self._text, tree, tuple(self._terms), frozenset(self._constants))

    def _comparison(self) -> Node:
        """A chain such as 1 < x < 2 holds if each link does."""
        left, chain = self._sum(), None
        while operator := self._take(*COMPARISONS):
            link = apply(operator, left, left := self._sum())
            chain = link if chain is None else apply("*", chain, link)
        return chain or left

    def _sum(self) -> Node:
        tree = self._product()
        while operator := self._take("+", "-"):
            tree = _finite(apply(operator, tree, self._product()))
        return tree

    def _product(self) -> Node:
        tree = self._signed()
        while operator := self._take("*", "/"):
            tree = _finite(apply(operator, tree, self._signed()))
        return tree

    def _signed(self) -> Node:
        self._nesting += 1
        _check_depth(self._nesting)
        if sign := self._take("+", "-"):
            tree = self._signed() if sign == "+" else apply("negate", self._signed())
        else:
            tree = self._atom()
            if self._take("^"):
                tree = apply("^", tree, self._signed())
        self._nesting -= 1
        return _finite(tree)

    def _atom(self) -> Node:
        token = self._tokens[self._position]
        if token == _END:
            raise InputError("a number or a name is missing at the end. Complete the expression")
        self._position += 1
        if _NUMBER.fullmatch(token):
            return _finite(number(float(token)))
        if token == self._variable:
            return VARIABLE
        if token in self._names.others:
            return Node(token)
        if token in self._names.constants:
            self._constants.add(token)
            return number(self._names.constants[token])
        if token in _CONSTANTS:
            return number(_CONSTANTS[token])
        if token in FUNCTIONS or token == "pow":
            count = 3 if token == "where" else 2 if token in _EXAMPLE_CALLS else 1
            return _finite(apply("^" if token == "pow" else token, *self._arguments(token, count)))
        if token in self._names.calls:
            return self._term(token, self._names.calls[token])
        if token == "(":
            tree = self._comparison()
            self._expect(")")
            return tree
        if token in _LIBRARIES and self._tokens[self._position] == ".":
            raise InputError(f"functions and constants need no library here. Drop `{token}.`")
        raise InputError(self._unknown_name(token) if token.isidentifier() else _stray(token))

    def _term(self, name: str, call: Call) -> Node:
        outer = self._variable, self._names
        self._variable, self._names = call.variable, replace(outer[1], others=call.others, calls={})
        arguments = [] if call.count is None else self._arguments(name, call.count)
        self._variable, self._names = outer
        self._terms.append(Term(f"{name}_{len(self._terms)}", name, tuple(arguments)))
        return Node(self._terms[-1].symbol)

    def _arguments(self, name: str, count: int) -> list[Node]:
        if not self._take("("):
            inside = "..." if count else ""
            raise InputError(
                f"{name} needs brackets. Write {name}({inside}), "
                f"and its power as {name}({inside})^2"
            )
        if not count and self._tokens[self._position] not in (")", _END):
            raise InputError(f"{name} takes no arguments. Write {name}()")
        arguments = [self._comparison()] if count else []
        while count > 1 and self._take(","):
            arguments.append(self._comparison())
        if len(arguments) != count:
            wanted = _EXAMPLE_CALLS.get(name, f"{count} arguments")
            raise InputError(f"{name} takes {wanted}. Decimals take a point")
        self._expect(")")
        return arguments

    def _take(self, *wanted: str) -> str | None:
        token = self._tokens[self._position]
        if token not in wanted:
            return None
        self._position += 1
        return token

    def _expect(self, wanted: str) -> None:
        token, previous = self._tokens[self._position], self._tokens[self._position - 1]
        if token == wanted:
            self._position += 1
        elif token == _END:
            raise InputError("a bracket is not closed. Add the )")
        elif token == "(" or token[0].isalnum() or _NUMBER.fullmatch(token):
            raise InputError(
                f"an operator is missing between {previous} and {token}. "
                f"For a product write {previous}*{token}"
            )
        else:
            raise InputError(_stray(token))

    def _unknown_name(self, name: str) -> str:
        given = self._names
        own = [*filter(None, [self._variable]), *given.others, *given.calls, *given.constants]
        names = [*own, *_CONSTANTS, *FUNCTIONS, "pow"]
        is_constant = self._variable is None and not given.calls
        if is_constant and not difflib.get_close_matches(name, [*own, *FUNCTIONS]):
            return (
                f"{name!r} is not a number. Write one such as 0.25, 1e-3, 2^-10 or pi/2, "
                "or define it under `parameters`"
            )
        nearest = difflib.get_close_matches(name, names, n=1)
        guess = f" Did you mean {nearest[0]}?" if nearest else ""
        return f"{name!r} is unknown here.{guess} Use only {', '.join(names)}"


def _stray(token: str) -> str:
    return _CHARACTER_ADVICE.get(
        token, f"{token!r} does not belong here. Remove it; the operators are + - * / ^"
    )


def _finite(tree: Node) -> Node:
    if tree.is_number and not math.isfinite(tree.value):
        raise InputError(
            "a constant in it overflows or is undefined. Keep numbers real and below 1e308"
        )
    return tree


def _check_depth(depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(
            f"it is more than {limits.EXPRESSION_DEPTH} operations deep, the limit. Simplify it"
        )
