"""A second-order exponential Runge–Kutta method. With z = τL,

    a  = e⁻ᶻU + τφ₁(z)·N(U, t) + √φ₁(2z)·kick,
    U⁺ = a + τφ₂(z)·(N(a, t + τ) − N(U, t)).

The stage a is the exponential Euler step. The correction takes N as linear in time over the step,
and not as constant.

It has order 2 without noise, where it is the scheme ETD2RK of Cox and Matthews, "Exponential time
differencing for stiff systems", J. Comput. Phys. 176 (2002). The noise limits its order just as it
limits exponential Euler's.
"""

import numpy as np

from chfdm_cli.schemes.phi import phi_1, phi_2
from chfdm_cli.schemes.scheme import Scheme, Step
from chfdm_cli.schemes.terms import Field, Terms


class Exponential2(Scheme):
    def step_for(self, terms: Terms) -> Step:
        tau, z = terms.tau, terms.tau * terms.linear
        propagator = np.exp(-z)
        drift_weight, correction_weight = tau * phi_1(z), tau * phi_2(z)
        noise_factor = np.sqrt(phi_1(2 * z))

        def step(u: Field, kick: Field, t: float) -> Field:
            at_start = terms.nonlinear(u, t)
            stage = propagator * u.modes + drift_weight * at_start + noise_factor * kick.modes
            at_end = terms.nonlinear(terms.from_modes(stage), t + tau)
            return terms.from_modes(stage + correction_weight * (at_end - at_start))

        return step


SCHEME = Exponential2("exponential-2", order=2)
