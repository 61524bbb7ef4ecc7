"""The quantity of interest: what the search needs to know of a mean, or of a density."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from chfdm_cli.config.schema import Config, Goal
from chfdm_cli.errors import InputError
from chfdm_cli.estimators.multilevel.first_level import Pilot
from chfdm_cli.estimators.multilevel.hierarchy import derivatives_of_u
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.results.findings import Findings
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.studies.multilevel.level import LevelEstimator

if TYPE_CHECKING:
    from chfdm_cli.studies.multilevel.state import State

Estimator = TypeVar("Estimator", bound=LevelEstimator)


@dataclass(frozen=True)
class Quantity(ABC, Generic[Estimator]):
    config: Config

    kind: ClassVar[str]
    error_key: ClassVar[str]
    solves: ClassVar[int]  # of each path, as a rule
    needs_overlap: ClassVar[bool] = False  # whether the levels' laws must lie on the same cells

    def __post_init__(self) -> None:
        config, problem = self.config, self.config.problem
        if isinstance(config.grid.method.scheme, OwnScheme):
            raise InputError(
                "with a tolerance, chfdm chooses the scheme, since it must know its orders. Leave "
                "out your own scheme, or measure it with weak-order or density --converge."
            )
        if not has_limit(problem, config.grid):
            where = " in 2-D" if config.dimension == 2 else ""
            raise InputError(
                f"{config.equation} with this {config.noise} noise has no limit as h -> 0{where}, "
                "so no tolerance can be met. Use a smoother noise, or simulate or density on a "
                "grid of your choice."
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
        return derivatives_of_u(self.config.problem)

    @property
    def order(self) -> float:
        """The weak order in space. The modes left out have a variance of this order."""
        return 2 * self.smoothness

    @property
    def integrands(self) -> Sequence[Node]:
        return ()

    @property
    @abstractmethod
    def places(self) -> tuple[tuple[float, ...], ...]:
        """Those at which the law of u matters."""

    @property
    def field_derivatives(self) -> int | None:
        """How many derivatives it takes of u over the whole domain, or None if it needs no such."""
        return None

    @abstractmethod
    def asked(self) -> dict[str, Any]:
        """For the summary."""

    def identity(self) -> dict[str, Any]:
        return self.asked()

    @abstractmethod
    def estimator(self, pilot: Pilot) -> Estimator:
        """It may run a further pilot."""

    @abstractmethod
    def shared_errors(self, state: "State[Estimator]") -> dict[str, float]:
        """Those that the corrections cannot show. More levels lower `resolution`, and no other."""

    @abstractmethod
    def findings(self, state: "State[Estimator]") -> Findings: ...
