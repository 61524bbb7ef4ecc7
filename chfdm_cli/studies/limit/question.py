"""What the search for a limit needs to know of a mean, or of a density."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config, Goal
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.results.findings import Findings
from chfdm_cli.statistics.multilevel import Limit
from chfdm_cli.studies.limit.hierarchy import Hierarchy, spare_derivatives
from chfdm_cli.studies.limit.level import Summand


@dataclass(frozen=True)
class Question(ABC):
    config: Config

    kind: ClassVar[str]
    error_key: ClassVar[str]
    solves: ClassVar[int]  # of each path, as a rule
    overlapping: ClassVar[bool] = False  # whether the levels' laws must lie on the same cells

    def __post_init__(self) -> None:
        config, problem = self.config, self.config.problem
        if isinstance(config.grid.method.scheme, OwnScheme):
            raise InputError(
                "with a tolerance, chfdm chooses the scheme, since it must know its orders. Leave "
                "out your own scheme, or measure it with weak-order or density --converge."
            )
        if not has_limit(problem, config.grid):
            raise InputError(
                f"{config.equation} with this {config.noise} noise has no limit as h -> 0"
                f"{' in 2-D' * (config.dimension == 2)}, so no tolerance can be met. Use a "
                "smoother noise, or simulate or density on a grid of your choice."
            )
        if problem.starts_at_random:
            raise InputError(
                f"u0 = {config.u0} is drawn anew at each node, so it has no limit as h -> 0, and "
                "no tolerance can be met. Use a u0 without rand and randn, or simulate."
            )

    @property
    @abstractmethod
    def goal(self) -> Goal: ...

    @property
    def t(self) -> float:
        return self.config.T if self.goal.t is None else self.goal.t

    @property
    def smoothness(self) -> float:
        """How many derivatives u has beyond those that the quantity needs."""
        return spare_derivatives(self.config.problem)

    @property
    def order(self) -> float:
        """The weak order in space. The modes left out have a variance of this order."""
        return 2 * self.smoothness

    @property
    def integrands(self) -> Sequence[Node]:
        return ()

    @property
    def jumps(self) -> bool:
        """Whether a rare sample may differ by a whole step from all that were seen."""
        return False

    @abstractmethod
    def asked(self) -> dict[str, Any]:
        """For the summary."""

    def identity(self) -> dict[str, Any]:
        return self.asked()

    @abstractmethod
    def summand(self, hierarchy: Hierarchy) -> Summand:
        """It may run a pilot."""

    @abstractmethod
    def other_errors(self, summand: Any, value: Floats) -> dict[str, float]:
        """Those that neither samples nor levels are chosen to lower."""

    @abstractmethod
    def findings(self, summand: Any, limit: Limit, other_error: float) -> Findings: ...
