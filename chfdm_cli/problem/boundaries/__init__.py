"""The boundary conditions, one a file."""

from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.boundaries.dirichlet import Dirichlet
from chfdm_cli.problem.boundaries.neumann import Neumann
from chfdm_cli.problem.boundaries.periodic import Periodic

BOUNDARIES: dict[str, Boundary] = {kind.name: kind() for kind in (Dirichlet, Neumann, Periodic)}
