"""Random parameters: numbers in u₀ that each sample draws once, for the whole domain.

A call of rand or randn that is written in u₀ itself is drawn afresh at every unknown. One in a
parameter is a `Draw`, and has the same value on every grid, so u₀ keeps its limit as h → 0.
"""

from dataclasses import dataclass

from chfdm_cli.expressions.tree import Term


@dataclass(frozen=True)
class Draw(Term):
    """A call of rand or randn in a parameter."""

    index: int  # among all such calls of the config. It addresses the random number.

    @classmethod
    def of(cls, name: str, index: int) -> "Draw":
        return cls(f"{name}_of_sample_{index}", name, (), index)
