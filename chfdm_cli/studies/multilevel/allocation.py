"""How many levels, and how many samples of each, an error needs.

Let one sample of level l cost Cₗ and have the standard deviation sₗ, and let its correction have
the weight wₗ. With Nₗ samples the estimate has the variance Σ wₗ²sₗ²/Nₗ. By Lagrange's rule, the
least cost Σ NₗCₗ for a standard error ε comes with Giles's allocation,

    Nₗ = (wₗsₗ/√Cₗ) · Σ wₖsₖ√Cₖ / ε².

The allowance uₗ/Nₗ for unseen events falls faster, and likewise gives Nₗ ∝ (wₗ²uₗ²/Cₗ)^(1/3).

The rest of this file finds the ε that leaves room for the other errors. Its rules are our own, and
only decide the cost: whether a tolerance is met is judged afresh from the samples.
"""

import math
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.studies.multilevel.level import rows_for
from chfdm_cli.studies.multilevel.state import State

Rows = tuple[int, ...]  # of each level

_STAGE = 2.5  # a round lowers the error by at most this, since its plan rests on the last round's
_BIAS_SHARE = 0.4  # of the error aimed at; above it, a level is added
_LEAST_GROWTH = 1.1  # of some level's samples, so that every round gets on
_AIM = 0.97  # a round aims a little low, so that it seldom needs another
# Heavy tails double a level's samples, until it has this many and the error is this small a share
# of the tolerance.
_TRUSTED_SAMPLES, _TRUSTED_SHARE = 2**15, 1 / 3
_MOSTLY = 0.8  # if this share of the error can be lowered by nothing, the search ends
_FASTEST_DECAY = 0.4  # assumed of the deviation, from the last level to one that is not yet run


def next_rounds(state: State[Any], tolerance: float) -> list[Rows]:
    """What the next round could be, best first. It is empty if there is nothing more to do."""
    counts = np.array([level.count for level in state.corrections])
    if state.error <= tolerance:
        is_close = state.error > _TRUSTED_SHARE * tolerance
        doubled = [level for level in state.heavy if is_close or counts[level] < _TRUSTED_SAMPLES]
        counts[doubled] *= 2
        return [tuple(map(rows_for, counts))] if doubled else []
    if _floor(state) > max(tolerance, _MOSTLY * state.error):
        return []
    aim, bias, rounds = max(tolerance, state.error / _STAGE), _bias(state), []
    exact, design = _is_exact(state), state.design
    if (exact or bias > _BIAS_SHARE * aim) and design.hierarchy.has_level(len(state.rows)):
        rounds.append((*state.rows, design.fewest_rows))
    if not exact and bias < aim:
        wanted = _sample_counts(state, aim)
        wanted *= max(1, _LEAST_GROWTH / (wanted / counts).max())
        rounds.append(tuple(map(rows_for, np.maximum(wanted, counts))))
    return rounds


def projected_rows(state: State[Any], tolerance: float) -> Rows | None:
    """A guess at the rows that will meet the tolerance, or None if none will."""
    if state.error <= tolerance:
        return state.rows
    design = state.design
    if _floor(state) > max(tolerance, state.limit.estimate.noise):
        return None
    # The ratio of the first levels may be far from the eventual one, and so inflate the remainder.
    ratio = max(state.limit.ratio, 2 ** design.hierarchy.rates.removed[0])
    bias = _bias(state) * (state.limit.ratio - 1) / (ratio - 1)
    extra = math.ceil(math.log(max(bias / (_BIAS_SHARE * tolerance), 1), ratio))
    if not design.hierarchy.has_level(len(state.rows) + extra - 1):
        return None
    counts = [*(level.count for level in state.corrections), *[0] * extra]
    wanted = 0 if _is_exact(state) else _sample_counts(state, tolerance, extra)
    counts = np.minimum(np.maximum(wanted, counts), 1e18).tolist()
    return tuple(max(rows_for(count), design.fewest_rows) for count in counts)


def _bias(state: State[Any]) -> float:
    """What only more levels can lower."""
    return state.limit.certain_bias + state.shared_errors["resolution"]


def _floor(state: State[Any]) -> float:
    """What no level lowers."""
    return sum(state.shared_errors.values()) - state.shared_errors["resolution"]


def _is_exact(state: State[Any]) -> bool:
    """Whether more samples would change nothing."""
    noiseless = state.design.hierarchy.problem.is_noiseless
    return noiseless or state.limit.estimate.noise < 1e-6 * state.error


def _sample_counts(state: State[Any], aim: float, extra: int = 0) -> Floats:
    """For an error of `aim`, once `extra` levels are added."""
    limit = state.limit
    deviations = np.array([level.deviation for level in state.corrections])
    unseen = np.array([level.unseen for level in state.corrections])
    # The remainder is estimated from the same samples, so about half its noise adds to the error.
    weights = np.hypot(limit.estimate.weights, limit.remainder.weights / 2)
    standard_error = np.linalg.norm(weights * [level.error.sum() for level in state.corrections])
    # The true bias lies between the remainder and its certain part, and no sample lowers it.
    bias = math.sqrt(limit.certain_bias * limit.remainder.size)
    shared = _floor(state) + state.shared_errors["resolution"] / limit.ratio**extra
    # The share of the aim that is left for sampling. The caps keep it from vanishing while the
    # other errors are still rough guesses. The standard error must shrink as `noise` must to fit.
    room = _noise_in(_AIM * aim - min(shared, aim / 2), min(bias / limit.ratio**extra, aim / 3))
    noise = max(_noise_in(limit.error, bias), limit.estimate.noise)
    epsilon = standard_error * room / noise

    decay = np.clip(deviations[-1] / max(deviations[-2], 1e-300), _FASTEST_DECAY, 1)
    deviations = np.append(deviations, deviations[-1] * decay ** np.arange(1, extra + 1))
    unseen, weights = np.pad(unseen, (0, extra), "edge"), np.append(np.ones(extra), weights)
    costs = state.design.costs(len(deviations))
    return _cheapest(weights * deviations, weights * unseen, costs, epsilon)


def _cheapest(deviations: Floats, unseen: Floats, costs: Floats, epsilon: float) -> Floats:
    """The counts of least cost under Σ s²/N + Σ u²/N² = ε², by the two rules of the module."""
    for_seen = deviations / np.sqrt(costs) * (deviations @ np.sqrt(costs)) / epsilon**2
    total = np.sum(np.cbrt(unseen * costs) ** 2)
    for_unseen = np.cbrt(unseen**2 / costs) * np.sqrt(total) / epsilon
    # Either alone would use up ε². This is the root of for_seen/N + (for_unseen/N)² = 1.
    return np.asarray(for_seen / 2 + np.hypot(for_seen / 2, for_unseen))


def _noise_in(error: float, bias: float) -> float:
    """The noise in a bound. The two add as something between a sum and a sum of squares."""
    return float(max(error**1.5 - bias**1.5, 0) ** (1 / 1.5))
