"""The discrete adjoint of the paper's scheme: how one output responds to each right-hand side.

Step i solves J·dU = db for a small change, with J = 1 + L(L + c·diag f′)/ε² as in system.py. So
from the last step back to the first, the response ρ to that step's b solves

    Jᵀρ[i] = source[i] + gain[i+1]·ρ[i+1].

`source` is the derivative of the output in the state after step i, and `gain` that of a step's b
in the state before it. Jᵀ needs no elimination of its own: with g = (−ε·right side, 0) in the
mixed form of cahn_hilliard.py, the second unknown v is ρ. The names are that file's too.
"""

from chfdm_cli.simd.lanes import Lanes, kernel
from chfdm_cli.simd.signatures import Floats2D, Floats3D

_P, _Q, _R, _UPPER, _LOWER = range(5)  # the columns of `work`


@kernel
def respond(
    zero: Lanes,
    responses: Floats3D,
    slopes: Floats3D,
    gains: Floats3D,
    sources: Floats2D,
    work: Floats2D,
    c: float,
    epsilon: float,
) -> None:
    """`sources` is (step, node), `work` is (node, 5), and the others are (step, sample, node)."""
    steps, samples, size = responses.shape
    for sample in range(samples):
        for step in range(steps - 1, -1, -1):
            p = q = r = upper = lower = 0.0
            for k in range(size):
                side = sources[step, k]
                if step + 1 < steps:
                    side += gains[step + 1, sample, k] * responses[step + 1, sample, k]
                s11, s21, s22 = 2.0 + c * slopes[step, sample, k] - p, epsilon + q, 2.0 - r
                reciprocal = 1.0 / (s11 * s22 + s21 * s21)
                p, q, r = s22 * reciprocal, s21 * reciprocal, s11 * reciprocal
                top, bottom = upper - epsilon * side, lower
                upper, lower = top * p + bottom * q, bottom * r - top * q
                work[k, _P], work[k, _Q], work[k, _R] = p, q, r
                work[k, _UPPER], work[k, _LOWER] = upper, lower
            upper = lower = 0.0
            for k in range(size - 1, -1, -1):
                p, q, r = work[k, _P], work[k, _Q], work[k, _R]
                top, bottom = work[k, _UPPER], work[k, _LOWER]
                upper, lower = top + upper * p + lower * q, bottom + lower * r - upper * q
                responses[step, sample, k] = lower
