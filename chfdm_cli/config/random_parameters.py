"""Reads the expressions that may be random: u₀, and the parameters for it.

A parameter is random if it calls rand or randn, or uses one that is. Its formula is put in place of
its name, so in the end u₀ is a function of the coordinates and of draws (problem/draws.py).
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from chfdm_cli import limits
from chfdm_cli.config.given import Given
from chfdm_cli.expressions.parser import Call
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression, Node
from chfdm_cli.problem.draws import Draw

_CALLS = {"rand": Call(0), "randn": Call(0)}
_NAMES_IN_TREES = re.compile(r"number|variable|randn?_\d+")  # see expressions/tree.py
_MOST_NODES = 10_000  # in an expression, with its parameters written out


def is_random(given: Given) -> bool:
    names = re.findall(r"[\w.]+", plain_mathematics(given.text, given.context.constants))
    return any(name in _CALLS or name in given.context.random_parameters for name in names)


def read_random_parameter(given: Given, name: str) -> Expression:
    if _NAMES_IN_TREES.fullmatch(name):
        given.refuse(f"a random parameter cannot be called {name}. Rename it")
    earlier = {term for one in given.context.random_parameters.values() for term in one.terms}
    parameter = random_expression(given, None)
    own = [term for term in parameter.terms if not isinstance(term, Draw)]
    draws = {term: Draw.of(term.name, len(earlier) + k) for k, term in enumerate(own)}
    renamed = {term.symbol: Node(draw.symbol) for term, draw in draws.items()}
    terms = tuple(draws.get(term, term) for term in parameter.terms)
    return replace(parameter, tree=parameter.tree.substituted(**renamed), terms=terms)


def random_expression(given: Given, variable: str | None, others: Sequence[str] = ()) -> Expression:
    """It may call rand and randn, and use random parameters."""
    known = given.context.random_parameters
    expression = given.expression(variable, (*others, *known), _CALLS)
    used = {name: known[name] for name in known if name in expression.tree.variables}
    if not used:
        return expression
    given.context.used_constants.update(used)
    tree = expression.tree.substituted(**{name: one.tree for name, one in used.items()})
    _refuse_if_too_large(given, tree)
    draws = dict.fromkeys(term for one in used.values() for term in one.terms)
    return replace(expression, tree=tree, terms=(*expression.terms, *draws))


def _refuse_if_too_large(given: Given, tree: Node) -> None:
    """Parameters that each use the last one twice would double it again and again."""
    sizes: dict[int, int] = {}
    heights: dict[int, int] = {}
    for node in tree.walk():
        sizes[id(node)] = 1 + sum(sizes[id(operand)] for operand in node.operands)
        heights[id(node)] = 1 + max((heights[id(operand)] for operand in node.operands), default=0)
    if sizes[id(tree)] > _MOST_NODES or heights[id(tree)] > limits.EXPRESSION_DEPTH:
        given.refuse(
            f"with its random parameters written out, it has more than {_MOST_NODES:,} parts or "
            f"is more than {limits.EXPRESSION_DEPTH} operations deep, the limits. Simplify it"
        )
