"""Each test here fails if one variance reduction is switched off.

No other test need notice that, since the estimates would stay unbiased and their error bars honest.
Each takes the product's variance over that of a plain variant, in several independent replicates.
`check` has the ratio and its relative standard error as they were measured.
`pytest -s` prints them.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from chfdm_cli.estimators.conditional.cells import uniform_edges
from chfdm_cli.estimators.conditional.curves import Curves, conditional_cdfs
from chfdm_cli.estimators.multilevel.control_variates import CONTROL_VARIATES
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.solvers.adjoint import explicit_responses
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.convergence import DensityConvergence
from chfdm_cli.studies.density.sampling import sampler, window_start
from chfdm_cli.studies.multilevel.density import Density
from chfdm_cli.studies.multilevel.density_cells import MASSES
from chfdm_cli.studies.multilevel.level import row_sizes, samples_in
from chfdm_cli.studies.multilevel.mean import Mean
from chfdm_cli.studies.multilevel.search import Search, in_memory
from tests.series import linear_law
from tests.support import small, z_limit

REPLICATES = 16


def check(ratio_of, size, measured, error, without=1.0):
    """`ratio_of` takes a range of so many samples. `without` is its value with no reduction."""
    logs = np.log([ratio_of(range(k * size, (k + 1) * size)) for k in range(REPLICATES)])
    ratio = np.exp(logs.mean())
    print(f"ratio {ratio:.3g}, relative error {logs.std(ddof=1) / np.sqrt(REPLICATES):.2g}")
    threshold = measured * np.exp(z_limit() * np.sqrt(2) * error)  # both have that error
    assert threshold < without, "the test could not tell"
    assert ratio < threshold


# Multilevel Monte Carlo, against other couplings.


@cache
def mean_design():
    quantity = Mean(small(expect__of="at(1)", expect__tolerance=1))
    return Search(quantity, in_memory).run(pilot_only=True).design


@cache
def chosen_density_design(**changes):
    quantity = Density(small(density__tolerance=1, **changes))
    return Search(quantity, in_memory).run(pilot_only=True).design


def density_design():
    """With every level, since the coarsest are the quickest to sample."""
    design = chosen_density_design()
    return replace(design, hierarchy=replace(design.hierarchy, skipped=0))


def added(estimator, coupling, samples, rows):
    """The batch in which the k-th of the samples is added to row `rows[k]`."""
    batch = {name: np.zeros((rows[-1] + 1, count)) for name, count in estimator.columns.items()}
    estimator.add(coupling, samples, rows, batch)
    return batch


def over_variant(level, variant):
    """The variance of a level's samples of u(1), over that with another coupling."""
    design = mean_design()
    ours = design.hierarchy.coupling(level, seed=0)
    plain = variant(ours.problem, ours.seed, ours.grids, ours.t)

    def variance(coupling, samples):
        return added(design.estimator, coupling, samples, np.arange(len(samples)))["sums"].var()

    return lambda samples: variance(ours, samples) / variance(plain, samples)


class IndependentCoarsePath(Coupling):
    def chunks(self, samples):
        other = Coupling(self.problem, self.seed + 1, self.grids, self.t)
        for ours, theirs in zip(super().chunks(samples), other.chunks(samples), strict=True):
            index, _ = ours
            yield theirs if index == 0 else ours


class EqualSteps(Coupling):
    """The usual coupling, in which a coarse increment is the plain sum of two fine ones."""

    def rotation(self):
        return np.sqrt(0.5), np.sqrt(0.5)


class OneFinePath(Coupling):
    @property
    def weights(self):
        return np.array([-1.0, 1.0, 0.0] if self.has_coarse_path else [1.0, 0.0])


def test_coarse_and_fine_paths_share_their_noise():
    check(over_variant(1, IndependentCoarsePath), 256, measured=0.00354, error=0.064)


def test_the_coupling_weights_each_step_by_its_decay():
    check(over_variant(1, EqualSteps), 256, measured=0.726, error=0.023)


@pytest.mark.parametrize(
    ("level", "measured", "error", "without"), [(0, 0.0155, 0.015, 0.5), (1, 0.605, 0.014, 0.74)]
)
def test_the_fine_paths_are_antithetic(level, measured, error, without):
    """A second path helps even if what it does not share with the coarse one is independent."""
    check(over_variant(level, OneFinePath), 2048, measured, error, without)


# The columns of one path's control variates.
EVERY, MARTINGALE, COSINES, PRODUCTS = range(9), [0], [1, 2], range(3, 9)
DENSITY_ROWS = 128  # of a replicate: enough for the product to regress on every variate


@cache
def density_rows(level, samples):
    design = density_design()
    rows = np.repeat(np.arange(DENSITY_ROWS), row_sizes(DENSITY_ROWS))
    return added(design.estimator, design.hierarchy.coupling(level, seed=0), samples, rows)


@pytest.mark.parametrize(
    ("level", "left_out", "measured", "error"),
    [
        (0, EVERY, 0.136, 0.035),
        (1, EVERY, 0.436, 0.03),
        (1, MARTINGALE, 0.633, 0.022),
        (1, COSINES, 0.88, 0.017),
        (1, PRODUCTS, 0.899, 0.014),
    ],
    ids=["all on level 0", "all", "martingale", "cosines", "products"],
)
def test_control_variates_are_regressed_out(level, left_out, measured, error):
    of_a_path = np.arange(CONTROL_VARIATES) % len(EVERY)
    columns = MASSES + np.flatnonzero(np.isin(of_a_path, left_out))

    def ratio_of(samples):
        batch = density_rows(level, samples)
        ours = density_design().estimator.correction(batch, level)
        fewer = np.delete(batch["sums"], columns, axis=1)
        plain = Correction.of(fewer, row_sizes(DENSITY_ROWS), level, fewer.shape[1] - MASSES)
        return (ours.deviation / plain.deviation) ** 2

    check(ratio_of, samples_in(DENSITY_ROWS), measured, error)


def test_coarse_levels_that_cost_more_than_they_save_are_left_out():
    """Variance times work, for the law on the first grid that is kept."""
    ours = chosen_density_design()
    rows = np.repeat(np.arange(DENSITY_ROWS), row_sizes(DENSITY_ROWS))
    first = ours.estimator.work(ours.hierarchy.coupling(0, seed=0))
    costs = density_design().costs(ours.hierarchy.skipped + 1)

    def ratio_of(samples):
        batches = [density_rows(level, samples) for level in range(len(costs))]
        batches.append(added(ours.estimator, ours.hierarchy.coupling(0, seed=0), samples, rows))
        *plain, direct = (ours.estimator.correction(batch, 0).deviation for batch in batches)
        return direct**2 * first / (np.sqrt(costs) @ plain) ** 2

    check(ratio_of, samples_in(DENSITY_ROWS), 0.0647, 0.027)


def test_coarse_levels_that_pay_are_kept():
    """By T = 1 one sample's law is far from the mean, and corrections vary much less than that."""
    assert chosen_density_design(T=1).hierarchy.skipped == 0


def test_samples_are_allocated_to_the_cheap_levels():
    """Variance times work, against equal counts. Given the levels' variances, that is exact."""
    state = Search(Mean(small(expect__of="at(1)", expect__tolerance=1e-3)), in_memory).run()
    deviations = np.array([level.deviation for level in state.corrections])
    variances = (state.limit.estimate.weights * deviations) ** 2
    costs = state.design.costs(len(variances))
    ours = np.sum(variances / state.counts) * (costs @ state.counts)
    least, with_equal_counts = (
        np.sum(np.sqrt(variances * costs)) ** 2,
        variances.sum() * costs.sum(),
    )
    print(f"ratio {ours / with_equal_counts:.3g}, at best {least / with_equal_counts:.3g}")
    assert ours < np.sqrt(least * with_equal_counts)  # nearer to Giles's optimum than to those


# Conditional Monte Carlo.


def masses(sampler, samples, edges):
    """Each sample's conditional law, as (path, sample, cell)."""
    by_group = [curves for _, curves in sampler.curves(samples)]
    by_path = map(Curves.joined, zip(*by_group, strict=True))
    return np.array([np.diff(conditional_cdfs(curves, edges)) for curves in by_path])


def squared_l1_error(masses):
    """Of one sample, up to a constant."""
    return masses.std(axis=0).sum() ** 2


def over_sampler(ours, plain):
    edges = uniform_edges([plain.pilot])

    def ratio_of(samples):
        errors = [squared_l1_error(masses(one, samples, edges)[-1]) for one in (ours, plain)]
        return errors[0] / errors[1]

    return ratio_of


def without_dynamics(problem, grid, t, place, slopes):
    """A poor Green function: the noise at the place itself, with all steps alike."""
    return np.broadcast_to(grid.node_weights(*place), slopes.shape).copy()


@pytest.mark.parametrize(
    ("scheme", "green_function", "measured", "error"),
    [
        ("backward-euler", None, 0.00564, 0.05),
        ("exponential-2", None, 0.00674, 0.044),
        ("exponential", explicit_responses, 0.00855, 0.041),
    ],
    ids=["backward Euler's adjoint", "the modal adjoint", "the explicit adjoint"],
)
def test_the_direction_follows_the_adjoint(scheme, green_function, measured, error):
    config = small(scheme=scheme)
    ours = sampler(config, [config.grid])
    if green_function:
        ours = replace(ours, green_function=green_function)
    check(over_sampler(ours, replace(ours, green_function=without_dynamics)), 64, measured, error)


def test_a_last_window_gives_less_error_for_the_work():
    config = small(T=16, m=512)
    start = window_start(config)
    windowed, whole = (sampler(config, [config.grid], first) for first in (start, 0))
    work = [ConditionalDensity(config, first).cost().node_steps for first in (start, 0)]
    variance_ratio = over_sampler(windowed, whole)
    check(
        lambda samples: variance_ratio(samples) * work[0] / work[1],
        32,
        measured=0.319,
        error=0.0044,
    )


def test_the_grids_of_a_ladder_share_their_noise():
    """Against the variance that a difference of independent densities would have."""
    config = small(density__time={"m": [8, 16], "reference": 32})
    ladder = sampler(config, DensityConvergence(config, ("time",)).ladder("time"))
    edges = uniform_edges([ladder.pilot])

    def ratio_of(samples):
        *_, level, reference = masses(ladder, samples, edges)
        return (level - reference).var(axis=0).sum() / (level.var(0) + reference.var(0)).sum()

    check(ratio_of, 64, measured=0.0498, error=0.079)


# The last two lower no variance. They add to the stated error what the variance cannot show, so
# they are held against closed forms.


def test_the_linear_model_counts_the_variance_that_every_level_misses():
    """This near a wall, two fifths of the variance lies beyond the modes of the first levels."""
    heat = {"equation": "allen-cahn", "f": 0, "sigma": 1, "u0": 0}
    config = small(**heat, expect__of="at(0.01)^2", expect__tolerance=1, expect__budget=1e7)
    state = Search(Mean(config), in_memory).run(pilot_only=True)
    _, std = linear_law(config, 0.01)
    true_error = abs(state.limit.estimate.value[0] - std**2)
    print(f"true {true_error:.3g}, levels alone {state.limit.error:.3g}, stated {state.error:.3g}")
    assert state.limit.error < true_error < state.error


def test_stretching_counts_an_event_that_no_sample_has_met():
    linear = {"f": 0, "sigma": 1, "u0": 0}
    _, std = linear_law(small(**linear), 1.0)
    config = small(**linear, expect__of=f"at(1) > {4 * std}", expect__tolerance=1)
    state = Search(Mean(config), in_memory).run(pilot_only=True)
    print(f"true {norm.sf(4):.3g}, stated {state.error:.3g}")
    assert not any(level.deviation or level.mean.any() for level in state.corrections)
    assert norm.sf(4) < state.limit.estimate.sampling_bound
