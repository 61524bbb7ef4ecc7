"""Expression trees: their text and their values. All arithmetic is float64."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.rounding import correctly_rounded


def _erf(x: Floats) -> Any:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(x)


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda left, right: compare(left, right).astype(np.float64)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "tanh": np.tanh,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "sech": lambda x: 1 / np.cosh(x),
    "atan": np.arctan,
    "atanh": np.arctanh,
    "erf": _erf,
    "sign": np.sign,
    "heaviside": lambda x: np.heaviside(x, 0.5),
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
    "atan2": np.arctan2,
    "where": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
}
COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **COMPARISONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    # Only derivatives contain these two.
    "if_less": lambda left, right, then, otherwise: np.where(left < right, then, otherwise),
    "finite_or_zero": lambda x: np.where(np.isfinite(x), x, 0.0),
}


@dataclass(frozen=True)
class Node:
    """A number, a variable, or an operation on other nodes.

    An expression's own variable is called "variable". Any other has its name as `operation`.
    """

    operation: str
    operands: tuple["Node", ...] = ()
    value: float = 0.0

    @property
    def is_number(self) -> bool:
        return self.operation == "number"

    @property
    def variables(self) -> set[str]:
        return {node.operation for node in self.walk() if not (node.operands or node.is_number)}

    def __call__(self, points: ArrayLike, /, **others: ArrayLike) -> Floats:
        """The values at `points`: NaN or infinite where the expression is undefined."""
        given = {
            name: np.asarray(value, dtype=np.float64)
            for name, value in {"variable": points, **others}.items()
        }
        shape = np.broadcast_shapes(*(value.shape for value in given.values()))
        return np.array(np.broadcast_to(self.values(given)[id(self)], shape))

    def values(self, given: dict[str, Floats]) -> dict[int, Any]:
        """The value of every node, by its id."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node in self.walk():
                if node.operands:
                    arguments = (values[id(operand)] for operand in node.operands)
                    values[id(node)] = OPERATIONS[node.operation](*arguments)
                elif node.is_number:
                    values[id(node)] = np.float64(node.value)
                else:
                    values[id(node)] = given[node.operation]
        return values

    def walk(self) -> Iterator["Node"]:
        """Every node once, operands first. Derivatives share subtrees, so this stays linear."""
        seen: set[int] = set()
        stack = [(self, False)]
        while stack:
            node, expanded = stack.pop()
            if expanded:
                yield node
            elif id(node) not in seen:
                seen.add(id(node))
                stack.append((node, True))
                stack.extend((operand, False) for operand in reversed(node.operands))

    def substituted(self, **replacements: "Node") -> "Node":
        """The tree with other trees in place of some variables."""
        done: dict[int, Node] = {}
        for node in self.walk():
            done[id(node)] = (
                apply(node.operation, *(done[id(operand)] for operand in node.operands))
                if node.operands
                else replacements.get(node.operation, node)
            )
        return done[id(self)]

    def canonical(self) -> str:
        """A text that is the same however the expression was spelt."""
        if not self.operands:
            return repr(self.value) if self.is_number else self.operation
        return f"{self.operation}({','.join(operand.canonical() for operand in self.operands)})"


VARIABLE = Node("variable")


def number(value: float) -> Node:
    return Node("number", value=float(value) + 0.0)  # Adding zero turns -0.0 into 0.0.


def apply(operation: str, *operands: Node) -> Node:
    """A new node, folded to a number if its operands are numbers."""
    node = Node(operation, operands)
    if not all(operand.is_number for operand in operands):
        return node
    arguments = [operand.value for operand in operands]
    return number(correctly_rounded(operation, arguments, float(node(0.0))))


@dataclass(frozen=True)
class Term:
    """A call that the expression's user evaluates, such as rand() or integral(u^2).

    In the tree it is the variable `symbol`.
    """

    symbol: str
    name: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True)
class Expression:
    """A function, with the text that the user wrote, in plain lower case."""

    text: str
    tree: Node
    terms: tuple[Term, ...] = ()
    constants: frozenset[str] = field(default=frozenset(), compare=False)  # the named ones it uses
    cased_text: str = field(default="", compare=False)  # with its parameters' capitals kept

    def __call__(self, points: ArrayLike, /, **others: ArrayLike) -> Floats:
        return self.tree(points, **others)

    def canonical(self) -> str:
        terms = (
            f"{term.symbol}={','.join(argument.canonical() for argument in term.arguments)}"
            for term in self.terms
        )
        return ";".join([self.tree.canonical(), *terms])

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"
