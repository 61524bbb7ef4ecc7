"""The exponential Euler method. With z = τL,

    U⁺ = e⁻ᶻU + τφ₁(z)·N(U, t) + √φ₁(2z)·kick.

It solves the linear part exactly, and holds N fixed over the step. The factor on the kick gives
each mode the variance of the stochastic convolution, ∫₀^τ exp(−2sL) ds = τφ₁(2z). So for a linear
equation with additive noise and f = Su, U⁺ has the exact law at any τ.

It has order 1 without noise, where it is the scheme ETD1 of Cox and Matthews, "Exponential time
differencing for stiff systems", J. Comput. Phys. 176 (2002).
"""

import numpy as np

from chfdm_cli.schemes.phi import phi_1
from chfdm_cli.schemes.scheme import Scheme, Step
from chfdm_cli.schemes.terms import Field, Terms


class Exponential(Scheme):
    def step_for(self, terms: Terms) -> Step:
        z = terms.tau * terms.linear
        propagator = np.exp(-z)
        drift_weight = terms.tau * phi_1(z)
        noise_factor = np.sqrt(phi_1(2 * z))

        def step(u: Field, kick: Field, t: float) -> Field:
            drift = drift_weight * terms.nonlinear(u, t)
            return terms.from_modes(propagator * u.modes + drift + noise_factor * kick.modes)

        return step


SCHEME = Exponential("exponential", order=1)
