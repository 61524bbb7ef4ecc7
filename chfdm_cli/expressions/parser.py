"""Parses expressions against a whitelist. Users' text is never evaluated as code."""

import difflib
import math
import re

from chfdm_cli import limits
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import plain_mathematics, quoted
from chfdm_cli.expressions.tree import FUNCTIONS, VARIABLE, Expression, Node, apply, number

_CONSTANTS = {"pi": math.pi, "e": math.e}
_SYNONYMS = {"ln": "log", "arctan": "atan"}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:e[+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[a-z_][a-z_0-9]*|\S")
_END = ""
_COMMA_ADVICE = (
    "a comma in a number is ambiguous. Write decimals with a point (0.25) "
    "and thousands without a comma (10000). A list takes brackets: [0.1, 0.2]"
)
_CHARACTER_ADVICE = {
    ",": _COMMA_ADVICE,
    "|": "write abs(u) for |u|",
    "√": "write sqrt(u) for √u",
    "%": "write a plain number, such as 0.05 for 5%",
    "#": "a comment needs a space before its #",
    ":": "':' is not an operator. Write a ratio with /, and put each key on its own line",
    **dict.fromkeys("[]{}", "use round brackets"),
    "\\": "LaTeX is not read. Write pi, sin(u) and a/b",
}


def parse_expression(text: str, variable: str | None) -> Expression:
    """Parse a function of `variable`, or a constant if that is None."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters and the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Shorten it"
        )
    plain = plain_mathematics(text)
    try:
        return Expression(plain, _Parser(plain, variable).parse())
    except InputError as error:
        raise InputError(f"cannot read {quoted(text)}: {error}") from None


class _Parser:
    """Recursive descent. ^ binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, variable: str | None) -> None:
        self._tokens = [_SYNONYMS.get(token, token) for token in _TOKEN.findall(text)] + [_END]
        self._variable = variable
        self._position = 0
        self._nesting = 0

    def parse(self) -> Node:
        tree = self._sum()
        self._expect(_END)
        heights: dict[int, int] = {}
        for node in tree.walk():
            heights[id(node)] = 1 + max((heights[id(item)] for item in node.operands), default=0)
        _check_depth(heights[id(tree)])
        return tree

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
        if token in _CONSTANTS:
            return number(_CONSTANTS[token])
        if token in FUNCTIONS:
            return self._call(token)
        if token == "(":
            tree = self._sum()
            self._expect(")")
            return tree
        raise InputError(self._unknown_name(token) if token.isidentifier() else _stray(token))

    def _call(self, name: str) -> Node:
        if not self._take("("):
            raise InputError(
                f"{name} needs brackets. Write {name}(...), and its power as {name}(...)^2"
            )
        arguments = [self._sum()]
        if name in ("min", "max"):
            while self._take(","):
                arguments.append(self._sum())
            if len(arguments) != 2:
                raise InputError(
                    f"{name} takes two arguments, as in {name}(a, 0.5). Decimals take a point"
                )
        self._expect(")")
        return _finite(apply(name, *arguments))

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
        if self._variable is None and not difflib.get_close_matches(name, FUNCTIONS):
            return f"{name!r} is not a number. Write one such as 0.25, 1e-3, 2^-10 or pi/2"
        names = [*filter(None, [self._variable]), *_CONSTANTS, *FUNCTIONS]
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
