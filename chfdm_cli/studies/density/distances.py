"""The L¹ distances between the densities of a ladder of grids, and their order of convergence.

A *ladder* is a few levels of n or of m, and a much finer reference. Every sample gives a
conditional density on each of them, from the same noise. The distance between two grids is the L¹
norm of the mean of the samples' differences.

Sampling error inflates such a norm: two equal densities would seem the *noise floor* apart, which
is E‖error‖₁. So an interval comes from a bootstrap that asks, for each resample's error, which true
distance would have shown the measured one (statistics/rectified.py).

The order is the slope of log distance against log resolution. It is fitted to the distances between
successive levels if it can be, since those do not depend on the reference, and only to distances
that stand above their floor. The thresholds are empirical, and `make calibrate` checks them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, Config
from chfdm_cli.estimators.conditional.cells import unresolved_mass
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Variable, coordinate
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.gaussian import Z_95, l1_between_normals, mean_absolute
from chfdm_cli.statistics.means import estimate_mean, heaviness
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.rectified import LEAST_SHARE, central_interval, hull, plausible_norms
from chfdm_cli.statistics.slopes import fitted_order, is_geometric
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.density.stored_curves import NOISELESS, StoredCurves
from chfdm_cli.studies.density.target import density_time
from chfdm_cli.studies.ladder_warnings import floor_warnings

_ROUND_OFF = 1e-9  # a smaller distance is none
_SATURATED = 1.0  # a distance cannot pass 2, so above this it follows no rate
_MOST_UNRESOLVED_MASS = 1e-3  # beyond the cells, or in spikes within one
_VISIBLE, _CLEAR = 2.0, 3.0  # in noise floors; between them, luck may have lifted a distance
_MOST_HEAVINESS = 2.0  # of the tails, as for strong errors
_BOOTSTRAP_GROUPS = 256  # groups of samples are resampled, so memory does not grow with their count


class LadderFindings(NamedTuple):
    summary: dict[str, Any]
    arrays: dict[str, Variable]
    warnings: list[str]


@dataclass(frozen=True)
class _Distance:
    plausible: Floats  # the measured distance, then a plausible true one for each resample
    noise_floor: float
    interpolation_error: float  # the most that a rougher interpolation in Z would change it by

    @property
    def l1(self) -> float:
        return float(self.plausible[0])

    def clears(self, floors: float) -> bool:
        return self.l1 > floors * max(self.noise_floor, self.interpolation_error, _ROUND_OFF)

    def entry(self, reliable: bool) -> dict[str, Any]:
        low, high = central_interval(self.plausible)
        if low <= 2 * LEAST_SHARE * self.l1:  # the bootstrap cannot tell so little from zero
            low = 0.0
        # Near the floor the inflation may be smaller than the measured difference suggests.
        high = max(high, self.l1 + Z_95 * float(self.plausible[1:].std()))
        return {
            "l1": self.l1,
            "ci": [max(low - self.interpolation_error, 0), min(high + self.interpolation_error, 2)],
            "reliable": reliable,
            "noise_floor": self.noise_floor,
        }


class _Statistics:
    """Of the samples' conditional densities, from one pass over them. The reference comes last."""

    def __init__(self, curves: StoredCurves, count: int, grids: int) -> None:
        self._curves, self._bootstrap = curves, Bootstrap(count, _BOOTSTRAP_GROUPS)
        self._group_sums = np.zeros((self._bootstrap.groups, grids, len(curves.y)))
        self.from_reference = RunningMoments()  # of the differences, as (grid, cell)
        self._from_next = RunningMoments()  # likewise
        self.sample_distances = RunningMoments()  # each sample's own from the reference: (grid)
        for laws in curves.laws():
            groups = self._bootstrap.group_of(self.from_reference.count, len(laws.pdfs))
            for group, pdfs in zip(groups, laws.pdfs, strict=True):
                self._group_sums[group] += pdfs
            differences = laws.pdfs - laws.pdfs[:, -1:]
            self.from_reference.add(differences)
            self._from_next.add(np.diff(laws.pdfs, axis=1))
            self.sample_distances.add(curves.l1(differences))
        self.pdf = self._group_sums.sum(axis=0) / count  # (grid, cell)

    def to_reference(self, level: int) -> _Distance:
        return self._distance(level, -1, self.from_reference.standard_error[level])

    def to_next(self, level: int) -> _Distance:
        return self._distance(level, level + 1, self._from_next.standard_error[level])

    def _distance(self, level: int, other: int, standard_error: Floats) -> _Distance:
        curves, change = self._curves, self._curves.interpolation_change
        resampled = self._bootstrap.means(self._group_sums[:, level] - self._group_sums[:, other])
        return _Distance(
            plausible_norms(resampled * curves.widths),
            noise_floor=float(curves.l1(mean_absolute(0.0, standard_error))),
            interpolation_error=float(curves.l1(change[level] - change[other])),
        )


def reduce_ladder(
    config: Config, axis: Axis, grids: Sequence[Grid], curves: StoredCurves
) -> LadderFindings:
    """For the ladder in space or in time. Its `grids` end with the reference."""
    count, ladder = config.density.samples, config.density.ladder(axis)
    statistics, indices = _Statistics(curves, count, len(grids)), range(len(ladder.levels))
    to_reference = [statistics.to_reference(level) for level in indices]
    to_next = [statistics.to_next(level) for level in indices[:-1]]
    # Successive distances fall as the errors do only if the levels are in a constant ratio.
    successive = len(indices) >= 3 and is_geometric(ladder.levels)
    candidates = to_next if successive else to_reference
    resolved, fitted = _usable(to_reference), _usable(candidates)
    if len(fitted) < 2:
        fitted = []
    missed_mass = unresolved_mass(statistics.pdf[-1], curves.widths)
    warnings = _unreliable_intervals(axis, statistics.sample_distances, missed_mass)
    reliable = count >= FEWEST_SAMPLES and not warnings

    levels = [
        {
            "n": grids[level].n,
            "m": grids[level].m,
            **to_reference[level].entry(reliable),
            "interpolation_error": to_reference[level].interpolation_error,
            "saturated": to_reference[level].l1 > _SATURATED,
            "resolved": level in resolved,
            "next": to_next[level].entry(reliable) if level < len(to_next) else None,
            "fitted": level in fitted,
        }
        for level in indices
    ]
    if linear := LinearCase.of(config.problem, *grids):
        laws = [linear.law(grid, density_time(config), *config.density.place) for grid in grids]
        for level in indices:
            levels[level]["exact_l1"] = l1_between_normals(laws[level], laws[-1])

    fit = _fit([ladder.levels[k] for k in fitted], [candidates[k] for k in fitted])
    warnings += _fit_warnings(axis, fit, successive, any(level["saturated"] for level in levels))
    if successive and len(to_next) - 1 in fitted:
        warnings += floor_warnings(axis, grids, to_reference[-1].l1, to_next[-1].l1, fit["order"])
    summary = {
        "order": fit["order"],
        "ci": fit["ci"],
        "reliable": fit["reliable"] and reliable,
        "fitted_to": "successive levels" if successive else "distances from the reference",
        "reference": {"n": grids[-1].n, "m": grids[-1].m},
        "levels": levels,
    }
    resolutions = (*ladder.levels, ladder.reference)
    arrays = _arrays(axis, resolutions, curves.y, statistics, reliable)
    return LadderFindings(summary, arrays, warnings)


def _usable(distances: Sequence[_Distance]) -> list[int]:
    """Past the saturated ones, up to the first that noise hides. A finer one is there by luck."""
    chosen: list[int] = []
    for level, distance in enumerate(distances):
        if distance.l1 > _SATURATED:
            chosen = []
        elif distance.clears(_VISIBLE):
            chosen.append(level)
        else:
            break
    return chosen


def _fit(resolutions: Sequence[int], distances: Sequence[_Distance]) -> dict[str, Any]:
    """The `order`, its `ci`, and whether that is `reliable`.

    A marginal distance is fitted more often when noise has lifted it, which flattens the slope. So
    the interval also spans the fits that leave such distances out.
    """
    if not distances:
        return {"order": None, "ci": None, "reliable": False}
    clear = 0
    while clear < len(distances) and distances[clear].clears(_CLEAR):
        clear += 1
    plausible = np.stack([distance.plausible for distance in distances], axis=1)
    fits = [  # each is the measured order, and then one for each resample
        fitted_order(resolutions[:used], plausible[:, :used])
        for used in range(max(clear, 2), len(distances) + 1)
    ]
    interval = hull(*map(central_interval, fits))
    return {"order": float(fits[-1][0]), "ci": interval, "reliable": clear >= 2}


def _fit_warnings(axis: Axis, fit: dict[str, Any], successive: bool, saturated: bool) -> list[str]:
    warnings, is_fitted = [], fit["order"] is not None
    if not is_fitted:
        warnings.append(
            f"fewer than two {axis} distances stand above twice the noise floor, so no order is "
            "fitted. Use more samples, or more and coarser levels."
        )
    elif not fit["reliable"]:
        warnings.append(
            f"the interval of the {axis} order is unreliable: fewer than two distances stand clear "
            "of the noise floor. Use more samples, or coarser levels."
        )
    if saturated:
        warnings.append(
            f"some {axis} levels have densities that barely overlap the reference's, and are not "
            "fitted. Use finer levels."
        )
    if is_fitted and not successive:
        warnings.append(
            f"the {axis} order is fitted to the distances from the reference, which makes it too "
            "steep. For an unbiased one, use three or more levels in a constant ratio."
        )
    return warnings


def _unreliable_intervals(axis: Axis, distances: RunningMoments, missed_mass: float) -> list[str]:
    """Warnings against every interval of the ladder. `distances` are the single samples'."""
    causes = []
    is_noisy = distances.standard_error > np.maximum(NOISELESS * distances.mean, _ROUND_OFF)
    if distances.count >= FEWEST_SAMPLES:
        is_heavy = heaviness(distances) > _MOST_HEAVINESS
        if np.any(is_noisy & is_heavy):
            causes.append(
                "the tails are heavy, so a few samples decide a distance. Use more samples"
            )
    if missed_mass > _MOST_UNRESOLVED_MASS:
        causes.append(
            "the law has a spike or a long tail that its grid does not resolve, so the distances "
            f"may be too small by up to {min(missed_mass, 2):.2g}"
        )
    return [
        f"the intervals of the {axis} distances and order are unreliable: {why}." for why in causes
    ]


def _arrays(
    axis: Axis, resolutions: Sequence[int], y: Floats, statistics: _Statistics, reliable: bool
) -> dict[str, Variable]:
    """Each grid's density, and the band of its difference from the reference's."""
    grid_axis, y_axis = f"{axis}_{RESOLUTION_KEY[axis]}", f"{axis}_y"
    difference = statistics.from_reference
    band = estimate_mean(difference, NOISELESS * np.abs(difference.mean))
    on_grids = {
        "pdf": statistics.pdf,
        "difference_standard_error": difference.standard_error,
        "difference_low": band.low,
        "difference_high": band.high,
        "difference_reliable": (band.reliable & reliable).astype(np.int8),
    }
    arrays = coordinate(grid_axis, resolutions) | coordinate(y_axis, y)
    for name, values in on_grids.items():
        arrays[f"{axis}_{name}"] = Variable((grid_axis, y_axis), values)
    return arrays
