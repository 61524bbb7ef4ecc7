"""The quantity of interest Q of multilevel Monte Carlo: a mean (mean.py) or a density (density.py).

The driver estimates E Q as h, τ → 0 without knowing which it has. A quantity tells it how fast to
expect convergence and where in the domain Q looks at u. It also supplies the level estimator, the
errors that the levels' differences cannot show, and the final result.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from chfdm_cli.config.schema import Config, Goal
from chfdm_cli.errors import InputError
from chfdm_cli.estimators.multilevel.first_level import Pilot
from chfdm_cli.estimators.multilevel.hierarchy import derivatives_of_u
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.grid import Domain
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.problem.refusals import terms_beyond
from chfdm_cli.results.findings import Findings
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.studies.multilevel.level import LevelEstimator

if TYPE_CHECKING:
    from chfdm_cli.studies.multilevel.state import State

Estimator = TypeVar("Estimator", bound=LevelEstimator)


@dataclass(frozen=True)
class Quantity(ABC, Generic[Estimator]):
    config: Config

    kind: ClassVar[str]  # of its result, and its section of the config
    error_key: ClassVar[str]  # the summary's name for its error
    solves: ClassVar[int]  # of each path, as a guess before any pilot has run
    # Whether level 0's error must be small beside the width of u's law. Otherwise the coarse and
    # the fine densities would not overlap, and their difference would follow no rate.
    needs_overlap: ClassVar[bool] = False
    # Whether the levels' variances alone decide their sample counts. A mean also needs samples to
    # bound an event that none has met, and those are cheapest on coarse levels.
    may_skip_levels: ClassVar[bool] = False

    def __post_init__(self) -> None:
        """Refuse a config that has no limit to estimate."""
        config, problem = self.config, self.config.problem
        if unknown := terms_beyond(problem) + _unknown_shapes(problem.domain):
            raise InputError(
                f"a tolerance cannot be used with {unknown[0]}, for which its error estimate is "
                "not derived. Choose a grid, and measure its error with weak-order or with "
                "density --converge."
            )
        if isinstance(config.grid.method.scheme, OwnScheme):  # the user's code would be ignored
            raise InputError(
                "with a tolerance, chfdm chooses the scheme, since it must know its orders. Leave "
                "out your own scheme, or measure it with weak-order or density --converge."
            )
        if not has_limit(problem, config.grid):
            where = f" in {config.dimension}-D" if config.dimension > 1 else ""
            raise InputError(
                f"{config.equation} with this {config.noise} noise has no limit as h -> 0{where}, "
                "so no tolerance can be met. Use a smoother noise, or simulate or density on a "
                "grid of your choice."
            )
        if problem.starts_at_random and not problem.is_drawn_at_each_node:
            raise InputError(
                f"a tolerance cannot be used with the random parameters in u0 = {config.u0}, for "
                "which its error estimate is not derived. Choose a grid, and measure its error "
                "with weak-order or with density --converge."
            )
        if problem.starts_at_random:
            raise InputError(
                f"u0 = {config.u0} is drawn anew at each node, so it has no limit as h -> 0, and "
                "no tolerance can be met. Use a u0 without rand and randn, or simulate."
            )

    @property
    @abstractmethod
    def goal(self) -> Goal:
        """The time, the tolerance and the budget that the config asks for."""

    @property
    def t(self) -> float:
        return self.config.T if self.goal.t is None else self.goal.t

    @property
    def smoothness(self) -> float:
        """How many derivatives u has beyond those that the quantity needs."""
        return derivatives_of_u(self.config.problem)

    @property
    def order(self) -> float:
        """The weak order in space: that of the variance in the modes that a grid leaves out."""
        return 2 * self.smoothness

    @property
    def integrands(self) -> Sequence[Node]:
        """Functions of u and x in Q, whose features level 0 must resolve."""
        return ()

    @property
    @abstractmethod
    def places(self) -> tuple[tuple[float, ...], ...]:
        """The points at which the law of u matters, where the linear model checks the levels."""

    @property
    def field_derivatives(self) -> int | None:
        """1 if Q takes ∇u over the whole domain, 0 if only u, and None if u at points alone."""
        return None

    @abstractmethod
    def asked(self) -> dict[str, Any]:
        """The entries of the summary that say what Q is."""

    def identity(self) -> dict[str, Any]:
        return self.asked()

    @abstractmethod
    def estimator(self, pilot: Pilot) -> Estimator:
        """The level estimator, tuned on these trial paths or on further ones of its own."""

    @abstractmethod
    def shared_errors(self, state: "State[Estimator]") -> dict[str, float]:
        """Those that all levels share, by name. More levels lower `resolution`, and no other."""

    @abstractmethod
    def findings(self, state: "State[Estimator]") -> Findings:
        """The estimate, as entries of the summary and arrays."""


def _unknown_shapes(domain: Domain) -> list[str]:
    """The levels are calibrated on intervals and squares only."""
    if domain.dimension > 2:
        return ["`dimension: 3`"]
    if len(set(domain.sides)) > 1:
        return ["a `length` or a `boundary` that differs between the axes"]
    return []
