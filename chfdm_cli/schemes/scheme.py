"""What a scheme is: a rule that takes U at the time t to U⁺ at t + τ.

Its `step` in NumPy is its only definition. The general engine runs it on any problem, and
`linear.py` works out from it what the warnings and the exact answers need. A compiled engine takes
over only the schemes that it lists by name.

A step gets the noise as the *kick*: σ(U)ΔW, with σ taken at the start of the step, as Itô's
integral requires. It must depend on its arguments alone and keep nothing from call to call, since
a run may be resumed, or a path branched, at any step.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from chfdm_cli.schemes.terms import Field, Terms

Step = Callable[[Field, Field, float], Field]  # (u, kick, t) to the next u


@dataclass(frozen=True)
class Scheme(ABC):
    name: str  # as a config spells it
    order: int | None  # in τ, without noise. None if it is not known.
    # θ, for a scheme that solves U⁺ + θτBμ(U⁺) = b. Such a scheme takes no stabilisation.
    implicit_share: float = 0.0

    @abstractmethod
    def step_for(self, terms: Terms) -> Step:
        """Work out what all the steps on one grid share, and return the step."""
