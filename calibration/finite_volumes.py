"""A nonlinear problem without noise, by the method of lines. It uses none of chfdm's code."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

_CELLS = 200, 400  # both have a face at every multiple of a fortieth of the length


@dataclass(frozen=True)
class Relaxation:
    """f = depth·(u³ − u) on (0, length), from the state `initial`, a function of x."""

    conserved: bool
    periodic: bool
    length: float
    kappa: float
    depth: float
    T: float
    initial: Callable

    def limit(self, observable: Callable) -> float:
        """Of observable(x, u, Δu) at T, extrapolated at order 2 from two grids."""
        coarse, fine = (observable(*self._solved(cells)) for cells in _CELLS)
        return (4 * fine - coarse) / 3

    def _solved(self, cells: int):
        h = self.length / cells
        x = h * (np.arange(cells) + 0.5)
        stencil = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (cells, cells)).tolil()
        if self.periodic:
            stencil[0, -1] = stencil[-1, 0] = 1
        else:
            stencil[0, 0] = stencil[-1, -1] = -1
        A = stencil.tocsc() / h**2
        B = -A if self.conserved else sparse.eye(cells)

        def rate(t, u):
            return -B @ (self.depth * (u**3 - u) - self.kappa * (A @ u))

        def jacobian(t, u):
            return -B @ (sparse.diags(self.depth * (3 * u**2 - 1)) - self.kappa * A)

        path = solve_ivp(
            rate, (0, self.T), self.initial(x), "Radau", jac=jacobian, rtol=1e-8, atol=1e-9
        )
        return x, path.y[:, -1], A @ path.y[:, -1]
