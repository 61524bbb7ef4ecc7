"""Where an expression may jump."""

from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import COMPARISONS, Node, apply

# These may jump where their first operand is zero, as abs(x)/x does, and atan2(y, x) on its cut.
_STEPS = ("sign", "heaviside", "abs", "atan2")
# A front that is steeper than a grid can see is as bad. 1/(1 + exp(x/ε)) is one too.
_FRONTS = ("tanh", "erf", "atan", "exp")
_SCANNED_POINTS, _BISECTIONS = 2**16 + 1, 60


@lru_cache(maxsize=64)
def level_sets(tree: Node) -> tuple[Node, ...]:
    """Functions that change sign wherever it jumps, such as x − 1 for x < 1. Inner ones first."""
    found = []
    for node in tree.walk():
        if node.operation in COMPARISONS:
            found.append(apply("-", *node.operands))
        elif node.operation in _STEPS + _FRONTS:
            found.append(node.operands[0])
    return tuple(dict.fromkeys(found))


@lru_cache(maxsize=64)
def jump_places(tree: Node, name: str, end: float) -> tuple[float, ...]:
    """The values of one variable in (0, end) at which it may jump, whatever the others are."""
    places = np.empty(0)
    for level_set in level_sets(tree):
        if level_set.variables == {name}:
            # A narrow pulse such as abs(t - 1) < 1e-9 lies about a place that is known already.
            scanned = np.union1d(np.linspace(0, end, _SCANNED_POINTS), places)
            places = np.union1d(places, _roots(level_set, name, scanned))
    margin = 1e-13 * end
    places = places[(places > margin) & (places < end - margin)]
    return tuple(places[np.diff(places, prepend=0) > margin].tolist())


def _roots(function: Node, name: str, scanned: Floats) -> Floats:
    def sign(points: Floats) -> Floats:
        return np.asarray(np.sign(np.nan_to_num(function(points, **{name: points}))))

    changes = np.flatnonzero(np.diff(sign(scanned)))
    low, high = scanned[changes], scanned[changes + 1]
    sign_at_low = sign(low)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        unchanged = sign(middle) == sign_at_low
        low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
    return high
