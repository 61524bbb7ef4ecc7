"""The linear solve within Newton's method of barrier.py, which serves only near a barrier of f.

It solves (K + D)δ = r roughly, by preconditioned conjugate gradients. K + D is the Hessian of the
energy in equation.py: K is diagonal in the modes, and D = f′(U) at the points. The
preconditioner is

    W K⁻¹ W + (1 − W)/(k + D),    W = k/(k + D),

with k the geometric mean of the extreme eigenvalues of K, and D raised to 0 where it is negative.
It is K⁻¹ where D is small and 1/D where D is large, so a large D does not slow the iteration.
"""

import math

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.solvers.implicit.reductions import total
from chfdm_cli.solvers.transforms.compiled import Transforms

_ITERATIONS = 1000
_REDUCTION = 0.03  # of the residual, in the preconditioner's norm
_DOMINANCE = 10  # D outweighs K where it is this many times K's largest eigenvalue


class Hessian:
    """`stiffness` is K on each mode. A mode where it is 0 is a mass, which δ must not change."""

    def __init__(self, transforms: Transforms, stiffness: Floats) -> None:
        self._transforms, self.stiffness = transforms, stiffness
        self.keeps_mass = not stiffness.all()
        self._stiffest = float(stiffness.max())
        self.typical = math.sqrt(stiffness[stiffness > 0].min() * self._stiffest)  # k
        self._compliance = 1 / np.where(stiffness > 0, stiffness, self._stiffest)

    def solve(self, slope: Floats, residual: Floats) -> Floats:
        """δ for D = `slope`. If K + D is indefinite, δ only leads downhill."""
        convex_slope = np.maximum(slope, 0)
        weight = self.typical / (self.typical + convex_slope)
        diagonal = (1 - weight) / (self.typical + convex_slope)

        def precondition(values: Floats) -> Floats:
            return weight * self._on_modes(self._compliance, weight * values) + diagonal * values

        if self.keeps_mass:
            uniform = precondition(np.ones_like(slope))  # the response to a uniform force
            uniform_share = uniform / total(uniform)

        delta, direction = np.zeros_like(slope), np.zeros_like(slope)
        last_product = np.full_like(total(slope), np.inf)
        active = np.ones(last_product.shape, dtype=bool)  # the samples that are still iterating
        for iteration in range(_ITERATIONS):
            stop_if_cancelled()
            if self.keeps_mass:  # the preconditioned residual then has no mass
                residual = np.where(active, residual - total(uniform_share * residual), residual)
            update = precondition(residual)
            product = total(residual * update)
            if iteration == 0:
                enough = _REDUCTION**2 * product
            active &= product > enough
            if not active.any():
                break
            direction = np.where(active, update + product / last_product * direction, 0)
            force = self._on_modes(self.stiffness, direction) + slope * direction
            curvature = total(direction * force)
            is_convex = curvature > 0
            if not is_convex[active].all():  # go as far as if f′ were not negative, and stop
                raised = curvature + total((convex_slope - slope) * direction**2)
                curvature = np.where(is_convex, curvature, raised)
            length = np.where(active, product / curvature, 0)
            delta += length * direction
            residual = residual - length * force
            active &= is_convex
            last_product = product
        # That norm hardly sees the points where D outweighs all of K. A Jacobi step solves those.
        is_stiff = (slope > _DOMINANCE * self._stiffest) & (product <= enough)
        delta += np.where(is_stiff, residual / slope, 0)
        return np.where(np.isfinite(product), delta, np.nan)

    def _on_modes(self, multipliers: Floats, values: Floats) -> Floats:
        modes = self._transforms.to_modes(values)
        modes *= multipliers
        return self._transforms.from_modes(modes)
