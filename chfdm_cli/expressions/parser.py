"""Parses expressions against a whitelist. Users' text is never evaluated as code."""

import difflib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from chfdm_cli import limits
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import plain_mathematics, quoted, symbol_count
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
_OPERATION_OF = {**{name: name for name in FUNCTIONS}, "pow": "^", "arctan2": "atan2"}
# The least and the most arguments of each function that takes several, and that rule in words.
_ARGUMENTS: dict[str, tuple[int, float, str]] = {
    "min": (2, math.inf, "two arguments or more, as in min(a, 0.5)"),
    "max": (2, math.inf, "two arguments or more, as in max(a, 0.5)"),
    "hypot": (2, math.inf, "two arguments or more, as in hypot(x, y)"),
    "pow": (2, 2, "two arguments, as in pow(a, 0.5)"),
    "atan2": (2, 2, "two arguments, as in atan2(y, x)"),
    "arctan2": (2, 2, "two arguments, as in arctan2(y, x)"),
    "where": (3, 3, "three arguments, as in where(x < 1, a, 0.5)"),
}
_LIBRARIES = ("np", "numpy", "math", "sp", "scipy", "sympy", "jnp", "torch")
# Stored configs may have parameters of these names, so they are built in only before a bracket
# or where no parameter has taken them. A new function belongs here.
_UNRESERVED = frozenset({"hypot", "atan2", "arctan2", "not"})
RESERVED_NAMES = frozenset({*_CONSTANTS, *_SYNONYMS, *_OPERATION_OF} - _UNRESERVED)
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:e[+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[^\W\d]\w*|[<>=!]=|\S")
_END = ""
_COMMA_ADVICE = (
    "a comma in a number is ambiguous. Write decimals with a point (0.25) "
    "and thousands without a comma (10000). A list takes brackets: [0.1, 0.2]"
)
_STRAY_ADVICE = {
    ",": _COMMA_ADVICE,
    "=": "a comparison is written ==",
    "&": "write `and` for &",
    "|": "write abs(u) for |u|, and `or` between two conditions",
    **dict.fromkeys("!~", "write `not` before a condition to negate it"),
    **dict.fromkeys(("?", "if"), "write a choice as where(condition, a, b)"),
    **{word: f"`{word}` needs a condition on each side" for word in ("and", "or")},
    "not": "`not` comes before a whole condition. Put the two in brackets, as in 2*(not x < 1)",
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
    """What an expression may use beside its own variable and the built-in names.

    A constant in lower case matches in any case. One with capitals, such as E, matches only so.
    """

    others: tuple[str, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    calls: Mapping[str, Call] = field(default_factory=dict)
    spellings: Collection[str] = ()  # of the constants, as they were defined


def parse_expression(text: str, variable: str | None, names: Names | None = None) -> Expression:
    """Parse a function of `variable`, or a constant if that is None."""
    names = names or Names()
    _check_length(text)
    plain = plain_mathematics(text, names.constants)
    _check_length(plain)  # this is what a result stores, and must read again
    try:
        expression = _Parser(plain, variable, names).parse()
    except InputError as error:
        raise InputError(f"cannot read {quoted(text)}: {error}") from None
    return replace(expression, cased_text=plain_mathematics(text, names.spellings))


class _Parser:
    """Recursive descent. ^ binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, variable: str | None, names: Names) -> None:
        self._text, self._variable, self._names = text, variable, names
        found = list(_TOKEN.finditer(text))
        self._tokens = [_SYNONYMS.get(token[0], token[0]) for token in found] + [_END]
        self._starts = [token.start() for token in found]
        self._position = 0
        self._nesting = 0
        self._terms: list[Term] = []
        self._constants: set[str] = set()

    def parse(self) -> Expression:
        tree = self._logic()
        self._expect(_END)
        for part in (tree, *(argument for term in self._terms for argument in term.arguments)):
            heights: dict[int, int] = {}
            for node in part.walk():
                heights[id(node)] = 1 + max((heights[id(o)] for o in node.operands), default=0)
            _check_depth(heights[id(part)])
        return Expression(self._text, tree, tuple(self._terms), frozenset(self._constants))

    def _logic(self) -> Node:
        """As in Python, `not` binds tighter than `and`, and `and` than `or`.

        One method reads all three, so that the deepest brackets still fit Python's stack.
        """
        alternatives: list[list[Node]] = [[]]
        while True:
            negations = 0
            while self._is_built_in(self._position) and self._take("not"):
                negations += 1
            condition = self._comparison()
            for _ in range(negations):
                condition = apply("==", condition, number(0))
            alternatives[-1].append(condition)
            if self._take("or"):
                alternatives.append([])
            elif not self._take("and"):
                break
        if len(alternatives) == len(alternatives[0]) == 1:
            return condition
        # On values of 0 and 1, `and` is a product and `or` is a maximum.
        products = [_in_pairs("*", list(map(_truth, factors))) for factors in alternatives]
        return _in_pairs("max", products)

    def _comparison(self) -> Node:
        """A chain such as 1 < x < 2 holds if each link does."""
        left, chain = self._sum(), None
        while operator := self._take(*COMPARISONS):
            right = self._sum()
            link, left = apply(operator, left, right), right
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
        if not self._is_built_in(self._position - 1):
            self._constants.add(token)
            return number(self._names.constants[token])
        if token in _CONSTANTS:
            return number(_CONSTANTS[token])
        if token in _OPERATION_OF:
            least, most, rule = _ARGUMENTS.get(token, (1, 1, "one argument"))
            arguments = self._arguments(token, least, most, rule)
            if most == math.inf:
                return _finite(_in_pairs(token, arguments))
            return _finite(apply(_OPERATION_OF[token], *arguments))
        if token in self._names.calls:
            return self._term(token, self._names.calls[token])
        if token == "(":
            tree = self._logic()
            self._expect(")")
            return tree
        if token in _LIBRARIES and self._tokens[self._position] == ".":
            raise InputError(f"functions and constants need no library here. Drop `{token}.`")
        is_name = token.isidentifier() and token not in _STRAY_ADVICE
        raise InputError(self._unknown_name(token) if is_name else _stray(token))

    def _is_built_in(self, position: int) -> bool:
        """False where the token stands for a parameter."""
        token = self._tokens[position]
        if token not in self._names.constants:
            return True
        return token in _UNRESERVED and self._tokens[position + 1] == "("

    def _term(self, name: str, call: Call) -> Node:
        outer = self._variable, self._names
        self._variable, self._names = call.variable, replace(outer[1], others=call.others, calls={})
        arguments = []
        if (count := call.count) is not None:
            rule = "one argument" if count == 1 else f"{count} arguments"
            arguments = self._arguments(name, count, count, rule)
        self._variable, self._names = outer
        self._terms.append(Term(f"{name}_{len(self._terms)}", name, tuple(arguments)))
        return Node(self._terms[-1].symbol)

    def _arguments(self, name: str, least: int, most: float, rule: str) -> list[Node]:
        if not self._take("("):
            inside = "..." if most else ""
            raise InputError(
                f"{name} needs brackets. Write {name}({inside}), "
                f"and its power as {name}({inside})^2"
            )
        if not most and self._tokens[self._position] not in (")", _END):
            raise InputError(f"{name} takes no arguments. Write {name}()")
        arguments, commas = [self._logic()] if most else [], []
        while self._take(","):
            commas.append(self._starts[self._position - 1])
            arguments.append(self._logic())
        self._expect(")")  # first, since a stray word also cuts the arguments short
        if not least <= len(arguments) <= most:
            raise InputError(f"{name} takes {rule}. Decimals take a point")
        if len(arguments) > least and (digits := _decimal_comma(self._text, commas)):
            raise InputError(
                f"{name} takes {rule}, and {digits} could be one number or two. "
                f"Write {digits.replace(',', '.')} or {digits.replace(',', ', ')}"
            )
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
        elif token in _STRAY_ADVICE and token not in self._names.constants:
            raise InputError(_stray(token))
        elif token.isidentifier() and token not in (
            *self._own_names(),
            *_CONSTANTS,
            *_OPERATION_OF,
        ):
            raise InputError(
                f"{token!r} is unknown here, and no operator. The operators are + - * / ^, "
                "the comparisons, `and`, `or` and `not`"
            )
        elif token == "(" or token[0].isalnum() or _NUMBER.fullmatch(token):
            raise InputError(
                f"an operator is missing between {previous} and {token}. "
                f"For a product write {previous}*{token}"
            )
        else:
            raise InputError(_stray(token))

    def _own_names(self) -> list[str]:
        given = self._names
        return [*filter(None, [self._variable]), *given.others, *given.calls, *given.constants]

    def _unknown_name(self, name: str) -> str:
        own = self._own_names()
        names = [*own, *_CONSTANTS, *FUNCTIONS, "pow"]
        is_constant = self._variable is None and not self._names.calls
        if is_constant and not difflib.get_close_matches(name, [*own, *FUNCTIONS]):
            return (
                f"{name!r} is not a number. Write one such as 0.25, 1e-3, 2^-10 or pi/2, "
                "or define it under `parameters`"
            )
        nearest = difflib.get_close_matches(name, names, n=1)
        guess = f" Did you mean {nearest[0]}?" if nearest else ""
        return f"{name!r} is unknown here.{guess} Use only {', '.join(names)}"


def _truth(tree: Node) -> Node:
    """1 where `tree` is not zero, and 0 elsewhere."""
    return tree if _is_condition(tree) else apply("!=", tree, number(0))


def _is_condition(tree: Node) -> bool:
    parts = [tree]
    while parts:
        part = parts.pop()
        if part.operation in ("*", "max"):
            parts += part.operands
        elif part.operation not in COMPARISONS:
            return False
    return True


def _in_pairs(operation: str, operands: Sequence[Node]) -> Node:
    """An associative operation on any number of operands, as a tree of the least depth."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    left, right = _in_pairs(operation, operands[:half]), _in_pairs(operation, operands[half:])
    return apply(operation, left, right)


def _decimal_comma(text: str, commas: Sequence[int]) -> str | None:
    """The 0,5 of max(u, 0,5): digits round a comma, in a call whose other commas have a space."""
    if any(text[comma + 1] == " " for comma in commas):
        for found in re.finditer(r"(?<![\w.])[0-9]+(?=(,[0-9]+)(?![0-9.]))", text):
            if found.end() in commas:
                return found[0] + found[1]
    return None


def _stray(token: str) -> str:
    return _STRAY_ADVICE.get(
        token, f"{token!r} does not belong here. Remove it; the operators are + - * / ^"
    )


def _finite(tree: Node) -> Node:
    if tree.is_number and not math.isfinite(tree.value):
        raise InputError(
            "a constant in it overflows or is undefined. Keep numbers real and below 1e308"
        )
    return tree


def _check_length(text: str) -> None:
    if symbol_count(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters and the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Shorten it"
        )


def _check_depth(depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(
            f"it is more than {limits.EXPRESSION_DEPTH} operations deep, the limit. Simplify it"
        )
