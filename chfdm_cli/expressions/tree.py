"""Expression trees: their text and their values. All arithmetic is float64."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
    "atan": np.arctan,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    # Only derivatives contain this one.
    "if_less": lambda left, right, then, otherwise: np.where(left < right, then, otherwise),
}


@dataclass(frozen=True)
class Node:
    """A number, the variable, or an operation on other nodes."""

    operation: str
    operands: tuple["Node", ...] = ()
    value: float = 0.0

    @property
    def is_number(self) -> bool:
        return self.operation == "number"

    def __call__(self, points: ArrayLike) -> NDArray[np.float64]:
        """The values at `points`: NaN or infinite where the expression is undefined."""
        variable = np.asarray(points, dtype=np.float64)
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for node in self.walk():
                if node.operands:
                    arguments = (values[id(operand)] for operand in node.operands)
                    values[id(node)] = _OPERATIONS[node.operation](*arguments)
                else:
                    values[id(node)] = np.float64(node.value) if node.is_number else variable
        return np.array(np.broadcast_to(values[id(self)], variable.shape))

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

    def canonical(self) -> str:
        """A text that is the same however the expression was spelt."""
        if not self.operands:
            return repr(self.value) if self.is_number else "variable"
        return f"{self.operation}({','.join(operand.canonical() for operand in self.operands)})"


VARIABLE = Node("variable")


def number(value: float) -> Node:
    return Node("number", value=float(value) + 0.0)  # Adding zero turns -0.0 into 0.0.


def apply(operation: str, *operands: Node) -> Node:
    """A new node, folded to a number if its operands are numbers."""
    node = Node(operation, operands)
    return number(float(node(0.0))) if all(operand.is_number for operand in operands) else node


@dataclass(frozen=True)
class Expression:
    """A function of one variable, with the text that the user wrote."""

    text: str
    tree: Node

    def __call__(self, points: ArrayLike) -> NDArray[np.float64]:
        return self.tree(points)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"
