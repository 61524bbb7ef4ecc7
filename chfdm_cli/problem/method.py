"""How the equation is made discrete, at any resolution."""

from dataclasses import dataclass

from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.scheme import Scheme

LAPLACIANS = ("finite-difference", "spectral")


@dataclass(frozen=True)
class Method:
    """The defaults are the paper's."""

    scheme: Scheme = SCHEMES["backward-euler"]
    stabilisation: float = 0.0  # S in schemes/terms.py
    spectral: bool = False  # whether A has the equation's own eigenvalues, or finite differences'

    @property
    def laplacian(self) -> str:
        return "spectral" if self.spectral else "finite-difference"
