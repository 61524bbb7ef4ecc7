"""All that defines the equation, apart from any grid."""

from dataclasses import dataclass

from chfdm_cli.expressions.tree import Expression


@dataclass(frozen=True)
class Problem:
    f: Expression
    sigma: Expression
    u0: Expression
    cutoff: float | None
