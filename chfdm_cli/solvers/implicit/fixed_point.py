"""Fixed-point (Picard) iteration, which freezes f and solves for the linear part:

    U ← (1 − τκBA)⁻¹ (b − τB f(U)).

An iteration costs two transforms, so it is the quickest method when the step is short. It shrinks
the error by about the largest |f′| times the largest response of a mode to f.
"""

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.kernels.constants import TOLERANCE

_SLOWEST_RATE = 0.25  # a sample that contracts more slowly is left to conjugate gradients


class FixedPoint:
    def __init__(self, equation: ImplicitEquation) -> None:
        self._equation = equation
        self._resolvent = 1 / (1 + equation.tau_b * equation.surface)
        self._response = equation.tau_b * self._resolvent  # of each mode of U to f

    def __call__(self, u: Floats, b: Floats) -> tuple[Floats, Floats, Integers]:
        """From a guess u and the modes of b. Return U, its modes, and the samples left unsolved.

        A sample leaves the iteration as soon as it is solved or given up, so its result does not
        depend on the others.
        """
        equation, transforms = self._equation, self._equation.transforms
        solution, solution_modes = np.empty_like(u), np.empty_like(b)
        without_f = self._resolvent * b
        if equation.wall_extension is not None:
            without_f += self._response * equation.surface * equation.wall_extension
        f, slope = equation.f.with_slope(u)
        expected_rate = self._response.max() * _max_norm(slope)
        samples, unsolved = np.arange(len(u)), []
        last_change = np.full(len(u), np.inf)
        too_slow, solved = ~(expected_rate < _SLOWEST_RATE), np.zeros(len(u), dtype=bool)
        while True:
            unsolved.append(samples[too_slow])
            staying = ~(too_slow | solved)
            if not staying.any():
                return solution, solution_modes, np.concatenate(unsolved)
            if not staying.all():
                samples, u, f, without_f = (
                    samples[staying],
                    u[staying],
                    f[staying],
                    without_f[staying],
                )
                expected_rate, last_change = expected_rate[staying], last_change[staying]
            modes = transforms.to_modes(f)
            modes *= -self._response
            modes += without_f
            following = transforms.from_modes(modes)
            change = _max_norm(following - u)
            rate = np.maximum(expected_rate, change / last_change)
            # A contraction leaves an error of at most change·rate/(1 − rate). The first iteration
            # has seen no rate yet.
            allowed = TOLERANCE * _max_norm(following) + equation.least_error
            solved = (last_change < np.inf) & (2 * rate * change <= allowed)
            too_slow = ~solved & ~(rate < _SLOWEST_RATE)
            solution[samples[solved]] = following[solved]
            solution_modes[samples[solved]] = modes[solved]
            u, f, last_change = following, equation.f(following), np.maximum(change, 1e-300)


def _max_norm(values: Floats) -> Floats:
    """Of each sample."""
    return np.asarray(np.abs(values).reshape(len(values), -1).max(axis=1))
