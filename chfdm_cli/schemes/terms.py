"""What a problem hands to a scheme. On a grid, the equation is

    dU = (−LU + N(U, t)) dt + noise,    L = B(S − κA),    N(U, t) = −B(f(U) − SU) + g(U, t).

A is the discrete Laplacian, and g the source. B is −MA for Cahn–Hilliard and M for Allen–Cahn,
where M is the mobility. S is the config's `stabilisation`, which moves SU from N into L and leaves
their sum as it is: −Bμ + g, for the chemical potential μ = f(U) − κAU.

L is diagonal in the modes (the eigenvectors of A), so a scheme works on their amplitudes: there any
function of L, such as exp(−τL), is an array to multiply by.

N also holds whatever else a problem has: values on the walls, and Stratonovich's correction, which
counts as a source. If M depends on u, then L takes each sample's largest M at the start of the
step, and N the rest. L then has an axis for the samples.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from chfdm_cli.arrays import Floats


class Basis(Protocol):
    """Orthonormal transforms between values at the unknowns and amplitudes of the modes."""

    def to_modes(self, values: Floats) -> Floats: ...

    def from_modes(self, amplitudes: Floats) -> Floats: ...


class Field:
    """A function on the grid for each sample. Both of its forms are (sample, unknowns…).

    It is made from either form, and the other is worked out when it is first read. Neither array
    may be changed in place.
    """

    def __init__(
        self, basis: Basis, values: Floats | None = None, modes: Floats | None = None
    ) -> None:
        self._basis, self._values, self._modes = basis, values, modes

    @property
    def values(self) -> Floats:
        if self._values is None:
            self._values = self._basis.from_modes(self.modes)
        return self._values

    @property
    def modes(self) -> Floats:
        if self._modes is None:
            self._modes = self._basis.to_modes(self.values)
        return self._modes

    @property
    def known_modes(self) -> Floats | None:
        """The modes, if no transform is needed to have them."""
        return self._modes


# From the modes of b, a first guess and a time, to the U that `Terms.implicit_solver` describes.
ImplicitSolver = Callable[[Floats, Field, float], Field]


class Terms(ABC):
    basis: Basis
    tau: float  # the length of a step
    linear: Floats  # L on each mode. It is never negative, and is 0 on a conserved mass.
    source_depends_on_u: bool
    memory: dict[Any, Any]  # what an implicit solver or a user's function keeps between steps

    @abstractmethod
    def nonlinear(self, u: Field, t: float) -> Floats:
        """The modes of N(u, t)."""

    @abstractmethod
    def source(self, u: Field, t: float) -> Floats | float:
        """The modes of g(u, t), or the number 0 if there is no source."""

    def drift(self, u: Field, t: float) -> Floats:
        """The modes of the whole drift, −Lu + N(u, t)."""
        return self.nonlinear(u, t) - self.linear * u.modes

    @abstractmethod
    def implicit_solver(self, length: float) -> ImplicitSolver:
        """It solves U − length·(drift − source)(U, t) = b, so the source belongs in b.

        A sample for which it finds no solution is NaN.
        """

    def from_modes(self, modes: Floats) -> Field:
        return Field(self.basis, modes=modes)

    def from_values(self, values: Floats) -> Field:
        return Field(self.basis, values=values)

    def for_user(self) -> Any:
        """The argument `step` of a user's function, which docs/schemes.md describes."""
        raise NotImplementedError
