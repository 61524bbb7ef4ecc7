"""What the pilot chooses: the levels' grids and their estimator. No tolerance plays a part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Generic

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import InputError
from chfdm_cli.estimators.multilevel.first_level import Pilot, resolving_data, resolving_model
from chfdm_cli.estimators.multilevel.hierarchy import Hierarchy
from chfdm_cli.estimators.multilevel.linear_model import LinearModel
from chfdm_cli.estimators.multilevel.series import initial_amplitudes, values_on
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.studies.multilevel.level import Level, rows_for, samples_in
from chfdm_cli.studies.multilevel.quantity import Estimator, Quantity

_FEWEST_SAMPLES = {1: 128, 2: 32}  # of a level, by dimension
_SMOOTH_BY = {1: 512, 2: 64}  # an overshoot that so many cells leave is taken for Gibbs's
_PILOT_SHARE = 0.1  # of the budget, for the first samples of the first levels
# The linear model's error is measured in any case, so it may ask for only this much work at first.
_MODEL_WORK = {1: 2e9, 2: 2e8}


@dataclass(frozen=True)
class Design(Generic[Estimator]):
    quantity: Quantity[Estimator]
    hierarchy: Hierarchy
    estimator: Estimator
    model: LinearModel

    @property
    def fewest_rows(self) -> int:
        return rows_for(_fewest_samples(self.quantity))

    def level(self, index: int, rows: int) -> Level:
        config = self.quantity.config
        return Level(config, self.hierarchy.coupling(index, config.seed), self.estimator, rows)

    def costs(self, levels: int) -> Floats:
        """Of one sample of each, in node-steps."""
        couplings = (self.hierarchy.coupling(index, 0) for index in range(levels))
        return np.array(list(map(self.estimator.work, couplings)), dtype=np.float64)

    def work(self, rows: Sequence[int]) -> float:
        return float(self.costs(len(rows)) @ [float(samples_in(count)) for count in rows])


def coarsest(quantity: Quantity[Estimator]) -> Hierarchy:
    """What the data alone ask for."""
    problem = quantity.config.problem
    n, m = resolving_data(problem, quantity.t, quantity.integrands)
    return Hierarchy(problem, quantity.t, n, m, quantity.order, quantity.smoothness)


def design_or_finer(
    quantity: Quantity[Estimator], hierarchy: Hierarchy
) -> Design[Estimator] | Hierarchy:
    """A design on this hierarchy if a pilot finds it fine enough, and otherwise one to try next."""
    _refuse_unless_affordable(quantity, hierarchy)
    if _overshoots(hierarchy):
        if _overshoots(replace(hierarchy, n=_SMOOTH_BY[quantity.config.dimension])):
            raise InputError(
                f"a tolerance starts from the modes of u0 = {quantity.config.u0}, whose sum leaves "
                "the range in which f is defined, as it may beside a jump. Smooth the jump with "
                "tanh, or use simulate or density on a grid of your choice."
            )
        return replace(hierarchy, n=2 * hierarchy.n)
    pilot = Pilot.run(hierarchy, quantity.config.seed)
    if (finer := pilot.refined(quantity.needs_overlap)) != hierarchy:
        return finer
    problem, t = hierarchy.problem, hierarchy.t
    slope, typical_u = LinearModel.averages(problem, pilot.states)
    steps = resolving_data(problem, t, ())[1] if "t" in problem.sigma.tree.variables else 1
    model = _model(problem, t, slope, typical_u, steps, quantity.places, quantity.field_derivatives)
    most_work = min(_MODEL_WORK[problem.domain.dimension], _PILOT_SHARE * quantity.goal.most_work)
    while (tried := resolving_model(finer, model)) != finer:
        spare_level = tried.has_level(tried.rates.fewest_levels)
        if not spare_level or _first_work(quantity, tried) > most_work:
            break
        finer = tried
    if finer != hierarchy:
        return finer
    return Design(quantity, hierarchy, quantity.estimator(pilot), model)


_model = lru_cache(maxsize=2)(LinearModel)  # a later pilot often finds the same one


def _overshoots(hierarchy: Hierarchy) -> bool:
    """Whether f has no value somewhere on the first levels' series of u₀."""
    f, amplitudes = drift_tree(hierarchy.problem), initial_amplitudes(hierarchy.problem)
    grids = map(hierarchy.grid, range(hierarchy.rates.fewest_levels))
    return not all(np.isfinite(f(values_on(grid, amplitudes))).all() for grid in grids)


def with_shorter_steps(hierarchy: Hierarchy) -> Hierarchy:
    return replace(hierarchy, m=2 * hierarchy.m)


def _fewest_samples(quantity: Quantity[Estimator]) -> int:
    problem = quantity.config.problem
    return 1 if problem.is_noiseless else _FEWEST_SAMPLES[problem.domain.dimension]


def _first_work(quantity: Quantity[Estimator], hierarchy: Hierarchy) -> float:
    """About that of the first estimate of an error, which its finest level dominates."""
    coupling = hierarchy.coupling(hierarchy.rates.fewest_levels - 1, 0)
    return _fewest_samples(quantity) * quantity.solves * coupling.node_steps


def _refuse_unless_affordable(quantity: Quantity[Estimator], hierarchy: Hierarchy) -> None:
    last, budget = (
        hierarchy.rates.fewest_levels - 1,
        _first_work(quantity, hierarchy) / _PILOT_SHARE,
    )
    if hierarchy.has_level(last) and budget <= quantity.goal.most_work:
        return
    grid, cure = hierarchy.grid(last), "Use simulate or density on a grid of your choice"
    if hierarchy.has_level(last):
        cure += f", or set {quantity.kind}.budget above {1.05 * budget:.1e}"
    raise InputError(
        f"no tolerance is within reach: this problem needs at least n = {hierarchy.n:,} and m = "
        f"{hierarchy.m:,} on the coarsest level, and n = {grid.n:,} and m = {grid.m:,} to "
        f"estimate any error. {cure}."
    )
