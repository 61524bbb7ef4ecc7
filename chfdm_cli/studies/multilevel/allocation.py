"""How many levels of multilevel Monte Carlo, and how many samples of each, an error needs.

Let one sample of level l cost Cₗ and have the standard deviation sₗ, and let its correction have
the weight wₗ. With Nₗ samples the estimate has the variance Σ wₗ²sₗ²/Nₗ. By Lagrange's rule, the
least cost Σ NₗCₗ for a standard error ε comes with Giles's allocation,

    Nₗ = (wₗsₗ/√Cₗ) · Σ wₖsₖ√Cₖ / ε².

Each level's standard error also has an allowance uₗ/Nₗ for events that no sample has met. That
falls faster, and by the same rule asks for

    Nₗ = (wₗ²uₗ²/Cₗ)^(1/3) · √(Σ (wₖuₖCₖ)^(2/3)) / ε.

The rest of this file finds the ε that leaves room for the other errors: the *bias*, which only more
levels lower, and the *floor*, which no level does. Those rules are our own and their constants
empirical. They only decide the cost: whether a tolerance is met is judged afresh from the samples.

Samples are stored in *rows*, each the sum of a few (level.py), so a plan is a count of rows.
"""

import math
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.multilevel.correction import rows_to_regress
from chfdm_cli.studies.multilevel.level import rows_for
from chfdm_cli.studies.multilevel.state import State

Plan = tuple[int, ...]  # the rows of each level

_MOST_GAIN = 2.5  # a round lowers the error by at most this, as its plan rests on rough variances
_BIAS_SHARE = 0.4  # of the error aimed at; above it, a level is added
_LEAST_GROWTH = 1.1  # of some level's samples, so that every round makes progress
_UNDERSHOOT = 0.97  # a round aims a little low, so that it seldom needs another
_HOPELESS_SHARE = 0.8  # if the floor passes the tolerance and this share of the error, we stop
# Heavy tails double a level's samples, until it has this many and the error is this small a share
# of the tolerance.
_TRUSTED_SAMPLES, _TRUSTED_SHARE = 2**15, 1 / 3
# While the other errors are rough guesses, they may take at most these shares of the aim, so that
# some is always left for sampling.
_MOST_FOR_SHARED, _MOST_FOR_BIAS = 1 / 2, 1 / 3
_FASTEST_DECAY = 0.4  # assumed of sₗ, from the last level to one that is not yet run
_NEGLIGIBLE = 1e-6  # a sampling error under this share of the whole is none
_MOST_SAMPLES = 1e18  # so that a count fits in 64 bits
# A 95% bound on a bias b and a sampling error e lies between b + e and hypot(b, e). It is modelled
# as (bᵖ + eᵖ)^(1/p), with this p.
_POWER = 1.5


def next_rounds(state: State[Any], tolerance: float) -> list[Plan]:
    """What the next round could be, best first. It is empty if there is nothing more to do."""
    if state.error <= tolerance:
        return _rounds_for_heavy_tails(state, tolerance)
    if _floor(state) > max(tolerance, _HOPELESS_SHARE * state.error):
        return []
    aim, bias, design = max(tolerance, state.error / _MOST_GAIN), _bias(state), state.design
    rounds = []
    wants_level = _is_exact(state) or bias > _BIAS_SHARE * aim
    if wants_level and design.hierarchy.has_level(len(state.rows)):
        rounds.append((*state.rows, design.fewest_rows))
    if not _is_exact(state) and bias < aim:
        wanted = _sample_counts(state, aim)
        largest_growth = (wanted / state.counts).max()
        wanted *= max(1, _LEAST_GROWTH / largest_growth)
        plan = tuple(map(rows_for, np.maximum(wanted, state.counts)))
        rounds.append(_control_variates_first(state, plan))
    return rounds


def _control_variates_first(state: State[Any], plan: Plan) -> Plan:
    """Just enough rows for every level's control variates, if that is less work than the `plan`.

    They lower a level's sₗ severalfold, so a plan that is made without them asks for far too much.
    """
    fewest = rows_to_regress(state.design.estimator.variates)
    if min(state.rows) >= fewest:
        return plan
    return min(plan, tuple(max(rows, fewest) for rows in state.rows), key=state.design.work)


def _rounds_for_heavy_tails(state: State[Any], tolerance: float) -> list[Plan]:
    """The tolerance seems met, but a level's variance may rest on a few samples."""
    counts, is_close = state.counts, state.error > _TRUSTED_SHARE * tolerance
    doubled = [k for k in state.heavy_tailed if is_close or counts[k] < _TRUSTED_SAMPLES]
    if not doubled:
        return []
    counts[doubled] *= 2
    return [tuple(map(rows_for, counts))]


def projected_rows(state: State[Any], tolerance: float) -> Plan | None:
    """A guess at the plan that will meet the tolerance in the end, or None if none will."""
    if state.error <= tolerance:
        return state.rows
    if _floor(state) > max(tolerance, state.limit.estimate.sampling_bound):
        return None
    # The bias is a geometric series, so it is proportional to 1/(ratio − 1). The ratio seen on the
    # first levels may be far below the eventual one, so take at least that of the leading order.
    design, seen_ratio = state.design, state.limit.ratio
    ratio = max(seen_ratio, 2 ** design.hierarchy.rates.removed[0])
    bias = _bias(state) * (seen_ratio - 1) / (ratio - 1)
    new_levels = math.ceil(math.log(max(bias / (_BIAS_SHARE * tolerance), 1), ratio))
    if not design.hierarchy.has_level(len(state.rows) + new_levels - 1):
        return None
    counts = np.pad(state.counts, (0, new_levels))
    if not _is_exact(state):
        counts = np.maximum(_sample_counts(state, tolerance, new_levels), counts)
    return tuple(max(rows_for(min(count, _MOST_SAMPLES)), design.fewest_rows) for count in counts)


def _bias(state: State[Any]) -> float:
    return state.limit.certain_bias + state.shared_errors["resolution"]


def _floor(state: State[Any]) -> float:
    return sum(state.shared_errors.values()) - state.shared_errors["resolution"]


def _is_exact(state: State[Any]) -> bool:
    """Whether more samples would change nothing."""
    noiseless = state.design.hierarchy.problem.is_noiseless
    return noiseless or state.limit.estimate.sampling_bound < _NEGLIGIBLE * state.error


def _sample_counts(state: State[Any], aim: float, new_levels: int = 0) -> Floats:
    """The Nₗ for a whole error of `aim`, once so many levels are added."""
    limit = state.limit
    # The remainder is estimated from the same samples, so about half its noise adds to the error.
    weights = np.hypot(limit.estimate.weights, limit.remainder.weights / 2)
    standard_error = np.linalg.norm(weights * [level.error.sum() for level in state.corrections])
    epsilon = float(standard_error) * _needed_shrinkage(state, aim, new_levels)

    deviations = np.array([level.deviation for level in state.corrections])
    unseen = np.array([level.unseen for level in state.corrections])
    # Guess at the new levels from the last two. The extrapolation's weights move to the finest.
    decay = np.clip(deviations[-1] / max(deviations[-2], 1e-300), _FASTEST_DECAY, 1)
    deviations = np.append(deviations, deviations[-1] * decay ** np.arange(1, new_levels + 1))
    unseen = np.pad(unseen, (0, new_levels), "edge")
    weights = np.append(np.ones(new_levels), weights)
    costs = state.design.costs(len(deviations))
    return cheapest_counts(weights * deviations, weights * unseen, costs, epsilon)


def _needed_shrinkage(state: State[Any], aim: float, new_levels: int) -> float:
    """The sampling error that `aim` has room for, over the present one."""
    limit, gain = state.limit, state.limit.ratio**new_levels
    # The true bias lies between the remainder and its certain part. Take their geometric mean.
    bias = math.sqrt(limit.certain_bias * limit.remainder.norm)
    later_bias = min(bias / gain, _MOST_FOR_BIAS * aim)
    shared = _floor(state) + state.shared_errors["resolution"] / gain
    room = _sampling_part(_UNDERSHOOT * aim - min(shared, _MOST_FOR_SHARED * aim), later_bias)
    return room / max(_sampling_part(limit.error, bias), limit.estimate.sampling_bound)


def _sampling_part(bound: float, bias: float) -> float:
    return float(max(bound**_POWER - bias**_POWER, 0) ** (1 / _POWER))


def cheapest_counts(deviations: Floats, unseen: Floats, costs: Floats, epsilon: float) -> Floats:
    """The Nₗ for Σ (wₗsₗ)²/Nₗ + Σ (wₗuₗ)²/Nₗ² ≤ ε². The arguments are wₗsₗ, wₗuₗ and Cₗ."""
    for_seen = deviations / np.sqrt(costs) * (deviations @ np.sqrt(costs)) / epsilon**2
    total = np.sum(np.cbrt(unseen * costs) ** 2)
    for_unseen = np.cbrt(unseen**2 / costs) * np.sqrt(total) / epsilon
    # Either alone would use up ε². This is the root of for_seen/N + (for_unseen/N)² = 1.
    return np.asarray(for_seen / 2 + np.hypot(for_seen / 2, for_unseen))
