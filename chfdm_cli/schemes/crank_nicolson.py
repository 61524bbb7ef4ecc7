"""The Crank–Nicolson method, or trapezoidal rule, with the noise explicit:

    U⁺ = U + (τ/2)·(drift(U, t) + drift(U⁺, t + τ)) + kick.

The source g is kept explicit. If it depends on u, a first solve takes g(U, t + τ) and a second
takes g at the result of the first, as in Heun's method.

It has order 2 without noise. It is A-stable but not L-stable: a mode that should vanish within a
step changes its sign instead, and dies slowly. It is the stochastic θ-method with θ = 1/2.
"""

from chfdm_cli.schemes.scheme import Scheme, Step
from chfdm_cli.schemes.terms import Field, Terms


class CrankNicolson(Scheme):
    def step_for(self, terms: Terms) -> Step:
        half_step = terms.tau / 2
        solve = terms.implicit_solver(half_step)

        def step(u: Field, kick: Field, t: float) -> Field:
            end = t + terms.tau
            known = u.modes + kick.modes + half_step * terms.drift(u, t)
            following = solve(known + half_step * terms.source(u, end), u, end)
            if terms.source_depends_on_u:
                following = solve(known + half_step * terms.source(following, end), following, end)
            return following

        return step


SCHEME = CrankNicolson("crank-nicolson", order=2, implicit_share=0.5)
