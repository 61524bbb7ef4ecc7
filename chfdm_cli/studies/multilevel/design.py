"""Sets up multilevel Monte Carlo for a quantity of interest, by a *pilot*: a few trial paths.

A design is the hierarchy of grids, the level estimator, and the linear model that measures what no
level resolves. The coarsest grid starts from what the data need, and is refined until the pilot and
that model accept it (`estimators/multilevel/first_level.py` has their tests). For a density,
coarse levels that cost more than they save are then left out.

The tolerance plays no part. So a tighter one has the same levels, and extends their stored samples.
Work is counted in node-steps, each one step of one unknown. The limits below are empirical.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Generic

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import InputError
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.multilevel.first_level import Pilot, resolving_data, resolving_model
from chfdm_cli.estimators.multilevel.hierarchy import Hierarchy
from chfdm_cli.estimators.multilevel.linear_model import LinearModel
from chfdm_cli.estimators.multilevel.series import initial_amplitudes, values_on
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.studies.multilevel.level import Level, rows_for, samples_in
from chfdm_cli.studies.multilevel.quantity import Estimator, Quantity

_FEWEST_SAMPLES = ByDimension(line=128, beyond=32)  # of a level, to estimate its variance
# An overshoot that so many cells still leave is taken for the Gibbs phenomenon, which none cure.
_GIBBS_CELLS = ByDimension(line=512, beyond=64)
_FIRST_SHARE = 0.1  # of the budget, for the first samples of the first levels
# The linear model's error is measured in any case, so it may ask for only this much work at first.
_MOST_WORK_FOR_MODEL = ByDimension(line=2e9, beyond=2e8)
# Leaving out a level makes the first samples dearer, which a loose tolerance must not notice.
_MOST_WORK_FOR_SKIPPING = 2e7
_TRIAL_ROWS = 96  # enough to fit a density's control variates
_CLEAR_GAIN = 0.8  # since the trial's variances are rough

_shared_model = lru_cache(maxsize=2)(LinearModel)  # a later pilot often finds the same one


@dataclass(frozen=True)
class Design(Generic[Estimator]):
    quantity: Quantity[Estimator]
    hierarchy: Hierarchy
    estimator: Estimator
    model: LinearModel

    @property
    def fewest_rows(self) -> int:
        """That a level starts with. A row is the sum of a few samples (level.py)."""
        return rows_for(_fewest_samples(self.quantity))

    def level(self, index: int, rows: int) -> Level:
        config = self.quantity.config
        return Level(config, self.hierarchy.coupling(index, config.seed), self.estimator, rows)

    def costs(self, levels: int) -> Floats:
        """The work of one sample of each of the first levels."""
        couplings = [self.hierarchy.coupling(index, seed=0) for index in range(levels)]
        return np.array([self.estimator.work(coupling) for coupling in couplings], np.float64)

    def work(self, rows: Sequence[int]) -> float:
        """Of so many rows of each level."""
        return float(self.costs(len(rows)) @ [float(samples_in(count)) for count in rows])


def coarsest(quantity: Quantity[Estimator]) -> Hierarchy:
    """The hierarchy that the data alone ask for."""
    problem = quantity.config.problem
    n, m = resolving_data(problem, quantity.t, quantity.integrands)
    return Hierarchy(problem, quantity.t, n, m, quantity.order, quantity.smoothness)


def design_or_finer(
    quantity: Quantity[Estimator], hierarchy: Hierarchy
) -> Design[Estimator] | Hierarchy:
    """A design on this hierarchy if it is fine enough, and otherwise the hierarchy to try next."""
    _refuse_unless_affordable(quantity, hierarchy)
    if _overshoots(hierarchy):
        if _overshoots(replace(hierarchy, n=_GIBBS_CELLS.at(quantity.config.dimension))):
            raise InputError(
                f"a tolerance starts from the modes of u0 = {quantity.config.u0}, whose sum leaves "
                "the range in which f is defined, as it may beside a jump. Smooth the jump with "
                "tanh, or use simulate or density on a grid of your choice."
            )
        return hierarchy.with_more_cells()
    pilot = Pilot.run(hierarchy, quantity.config.seed)
    finer = pilot.refined(quantity.needs_overlap)
    if finer != hierarchy:
        return finer
    model = _linear_model(quantity, pilot)
    finer = _refined_for_model(quantity, hierarchy, model)
    if finer != hierarchy:
        return finer
    design = Design(quantity, hierarchy, quantity.estimator(pilot), model)
    return _without_wasteful_levels(design) if quantity.may_skip_levels else design


def _overshoots(hierarchy: Hierarchy) -> bool:
    """Whether the first levels' truncated series of u₀ goes where f has no value."""
    f, amplitudes = drift_tree(hierarchy.problem), initial_amplitudes(hierarchy.problem)
    grids = map(hierarchy.grid, range(hierarchy.rates.fewest_levels))
    return not all(np.isfinite(f(values_on(grid, amplitudes))).all() for grid in grids)


def _linear_model(quantity: Quantity[Estimator], pilot: Pilot) -> LinearModel:
    problem, t, steps = quantity.config.problem, quantity.t, 1
    if "t" in problem.sigma.tree.variables:
        _, steps = resolving_data(problem, t, integrands=())
    slope, typical_u = LinearModel.averages(problem, pilot.states)
    places, field_derivatives = quantity.places, quantity.field_derivatives
    return _shared_model(problem, t, slope, typical_u, steps, places, field_derivatives)


def _refined_for_model(
    quantity: Quantity[Estimator], hierarchy: Hierarchy, model: LinearModel
) -> Hierarchy:
    """As far as the model asks, while that is cheap and leaves room to add a level later."""
    most_work = _MOST_WORK_FOR_MODEL.at(quantity.config.dimension)
    most_work = min(most_work, _FIRST_SHARE * quantity.goal.most_work)
    while True:
        finer = resolving_model(hierarchy, model)
        if finer == hierarchy or not _leaves_room(quantity, finer, most_work):
            return hierarchy
        hierarchy = finer


def _without_wasteful_levels(design: Design[Estimator]) -> Design[Estimator]:
    """Start from a finer grid, while sampling it directly is cheaper than correcting a coarser one.

    For a given error the work is proportional to (Σ sₗ√Cₗ)², where one sample of level l has the
    standard deviation sₗ and the cost Cₗ (allocation.py). So level 0 is dropped if the new level 0
    adds less to that sum than the old levels 0 and 1 did.
    """
    quantity, estimator = design.quantity, design.estimator

    @cache
    def term(hierarchy: Hierarchy, level: int) -> float:
        coupling = hierarchy.coupling(level, quantity.config.seed).for_pilot()
        rows = Level(quantity.config, coupling, estimator, _TRIAL_ROWS).compute(range(_TRIAL_ROWS))
        return estimator.correction(rows, level).deviation * math.sqrt(estimator.work(coupling))

    most_work = min(_MOST_WORK_FOR_SKIPPING, _FIRST_SHARE * quantity.goal.most_work)
    hierarchy = design.hierarchy
    while _leaves_room(quantity, finer := hierarchy.without_first_level(), most_work):
        if not term(finer, 0) < _CLEAR_GAIN * (term(hierarchy, 0) + term(hierarchy, 1)):
            break
        hierarchy = finer
    return replace(design, hierarchy=hierarchy)


def _leaves_room(quantity: Quantity[Estimator], hierarchy: Hierarchy, most_work: float) -> bool:
    """Whether its first samples take no more than this, and a level could be added later."""
    has_spare_level = hierarchy.has_level(hierarchy.rates.fewest_levels)
    return has_spare_level and _first_work(quantity, hierarchy) <= most_work


def _fewest_samples(quantity: Quantity[Estimator]) -> int:
    problem = quantity.config.problem
    return 1 if problem.is_noiseless else _FEWEST_SAMPLES.at(problem.domain.dimension)


def _first_work(quantity: Quantity[Estimator], hierarchy: Hierarchy) -> float:
    """About that of the first estimate of an error, which its finest level dominates."""
    coupling = hierarchy.coupling(hierarchy.rates.fewest_levels - 1, seed=0)
    return _fewest_samples(quantity) * quantity.solves * coupling.node_steps


def _refuse_unless_affordable(quantity: Quantity[Estimator], hierarchy: Hierarchy) -> None:
    last = hierarchy.rates.fewest_levels - 1
    least_budget = _first_work(quantity, hierarchy) / _FIRST_SHARE
    if hierarchy.has_level(last) and least_budget <= quantity.goal.most_work:
        return
    grid, cure = hierarchy.grid(last), "Use simulate or density on a grid of your choice"
    if hierarchy.has_level(last):  # 5% more, since two digits may round it down
        cure += f", or set {quantity.kind}.budget above {1.05 * least_budget:.1e}"
    raise InputError(
        f"no tolerance is within reach: this problem needs at least n = {hierarchy.n:,} and m = "
        f"{hierarchy.m:,} on the coarsest level, and n = {grid.n:,} and m = {grid.m:,} to "
        f"estimate any error. {cure}."
    )
