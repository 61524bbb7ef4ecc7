"""The backward Euler method, with the source g and the noise explicit:

    U⁺ = U − τBμ(U⁺) + τg(U, t) + kick.

It has order 1 without noise. It is the paper's scheme: Hong, Jin and Sheng, "Density convergence
of a fully discrete finite difference method for stochastic Cahn–Hilliard equation", prove that
under white noise it has strong order 1 in space and nearly 3/8 in time.
"""

from chfdm_cli.schemes.scheme import Scheme, Step
from chfdm_cli.schemes.terms import Field, Terms


class BackwardEuler(Scheme):
    def step_for(self, terms: Terms) -> Step:
        tau = terms.tau
        solve = terms.implicit_solver(tau)

        def step(u: Field, kick: Field, t: float) -> Field:
            return solve(u.modes + tau * terms.source(u, t) + kick.modes, u, t + tau)

        return step


SCHEME = BackwardEuler("backward-euler", order=1, implicit_share=1.0)
