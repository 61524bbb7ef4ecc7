"""The semi-implicit (linearly implicit, or IMEX) Euler method. L is implicit and N explicit:

    U⁺ = (1 + τL)⁻¹ (U + τN(U, t) + kick).

It has order 1 without noise. With a stabilisation S of at least half the largest f′, it is stable
for every τ, and is known as the stabilised semi-implicit scheme.
"""

from chfdm_cli.schemes.scheme import Scheme, Step
from chfdm_cli.schemes.terms import Field, Terms


class SemiImplicit(Scheme):
    def step_for(self, terms: Terms) -> Step:
        tau = terms.tau
        resolvent = 1 / (1 + tau * terms.linear)

        def step(u: Field, kick: Field, t: float) -> Field:
            right_side = u.modes + tau * terms.nonlinear(u, t) + kick.modes
            return terms.from_modes(resolvent * right_side)

        return step


SCHEME = SemiImplicit("semi-implicit", order=1)
