"""The paper's step, linearised and transposed, from the last step back to the first.

With −εr in the first equation of cahn_hilliard.py's pair and zero in the second, v solves it.
"""

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, kernel


@kernel
def respond(
    zero: Lanes,
    responses: Floats,
    slopes: Floats,
    gains: Floats,
    sources: Floats,
    work: Floats,
    c: float,
    epsilon: float,
) -> None:
    """`sources` is (step, node), `work` is (node, 5), and the others are (step, sample, node)."""
    steps, samples, size = responses.shape
    for sample in range(samples):
        for step in range(steps - 1, -1, -1):
            p = q = r = upper = lower = 0.0
            for k in range(size):
                adjoint = sources[step, k]
                if step + 1 < steps:
                    adjoint += gains[step + 1, sample, k] * responses[step + 1, sample, k]
                p, q, r = 2.0 + c * slopes[step, sample, k] - p, epsilon + q, 2.0 - r
                inverse, top = 1.0 / (p * r + q * q), upper - epsilon * adjoint
                p, q, r = r * inverse, q * inverse, p * inverse
                upper, lower = top * p + lower * q, lower * r - top * q
                work[k, 0], work[k, 1], work[k, 2], work[k, 3], work[k, 4] = p, q, r, upper, lower
            upper = lower = 0.0
            for k in range(size - 1, -1, -1):
                p, q, r, top, bottom = work[k, 0], work[k, 1], work[k, 2], work[k, 3], work[k, 4]
                upper, lower = top + upper * p + lower * q, bottom + lower * r - upper * q
                responses[step, sample, k] = lower
