"""From the curves of a ladder to L¹ distances and their order, with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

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
from chfdm_cli.studies.density.averages import NOISELESS, StoredCurves
from chfdm_cli.studies.density.target import density_time
from chfdm_cli.studies.ladders import floor_warnings

_ROUND_OFF = 1e-9
_SATURATED = 1.0  # a distance cannot pass 2, so above this it follows no rate
_UNRESOLVED = 1e-3
_VISIBLE, _CLEAR = 2.0, 3.0  # in noise floors; between them, luck may have lifted a distance
_MOST_HEAVINESS = 2.0  # as for strong errors
_BOOTSTRAP_GROUPS = 256


@dataclass(frozen=True)
class _Distance:
    plausible: Floats  # the measured distance, then a plausible true one for each resample
    floor: float
    interpolation: float

    @property
    def l1(self) -> float:
        return float(self.plausible[0])

    def clears(self, floors: float) -> bool:
        return self.l1 > floors * max(self.floor, self.interpolation, _ROUND_OFF)

    def entry(self, reliable: bool) -> dict[str, Any]:
        low, high = central_interval(self.plausible)
        low = low if low > 2 * LEAST_SHARE * self.l1 else 0.0
        # Near the floor the bias may be smaller than the measured curve suggests.
        high = max(high, self.l1 + Z_95 * float(self.plausible[1:].std()))
        return {
            "l1": self.l1,
            "ci": [max(low - self.interpolation, 0), min(high + self.interpolation, 2)],
            "reliable": reliable,
            "noise_floor": self.floor,
        }


def reduce_ladder(
    config: Config, axis: Axis, grids: Sequence[Grid], curves: StoredCurves
) -> tuple[dict[str, Any], dict[str, Variable], list[str]]:
    """One axis's summary, its arrays, and the warnings that its numbers call for."""
    count, ladder = config.density.samples, config.density.ladder(axis)
    bootstrap = Bootstrap(count, _BOOTSTRAP_GROUPS)
    difference, step, sizes = RunningMoments(), RunningMoments(), RunningMoments()
    group_sums = np.zeros((bootstrap.groups, len(grids), len(curves.y)))
    for laws in curves.laws():
        for group, pdfs in zip(
            bootstrap.group_of(step.count, len(laws.pdfs)), laws.pdfs, strict=True
        ):
            group_sums[group] += pdfs
        differences = laws.pdfs - laws.pdfs[:, -1:]
        difference.add(differences)
        step.add(np.diff(laws.pdfs, axis=1))
        sizes.add(curves.l1(differences))
    pdf, change = group_sums.sum(axis=0) / count, curves.interpolation_change

    def distance(level: int, other: int, noise: RunningMoments) -> _Distance:
        replicates = bootstrap.means(group_sums[:, level] - group_sums[:, other])
        return _Distance(
            plausible_norms(replicates * curves.cell),
            float(curves.l1(mean_absolute(0.0, noise.standard_error[level]))),
            float(curves.l1(change[level] - change[other])),
        )

    indices = range(len(ladder.levels))
    to_reference = [distance(level, -1, difference) for level in indices]
    to_next = [distance(level, level + 1, step) for level in indices[:-1]]
    successive = len(indices) >= 3 and is_geometric(ladder.levels)
    series = to_next if successive else to_reference
    resolved, fitted = _usable(to_reference), _usable(series)
    fitted = fitted if len(fitted) >= 2 else []
    doubts = _doubts(axis, sizes, unresolved_mass(pdf[-1], curves.cell))
    reliable = count >= FEWEST_SAMPLES and not doubts
    levels = [
        {
            "n": grids[level].n,
            "m": grids[level].m,
            **to_reference[level].entry(reliable),
            "interpolation_error": to_reference[level].interpolation,
            "saturated": to_reference[level].l1 > _SATURATED,
            "resolved": level in resolved,
            "next": to_next[level].entry(reliable) if level < len(to_next) else None,
            "fitted": level in fitted,
        }
        for level in indices
    ]
    if linear := LinearCase.of(config.problem, *grids):
        *exact, finest = (
            linear.law(grid, density_time(config), *config.density.place) for grid in grids
        )
        for level, law in zip(levels, exact, strict=True):
            level["exact_l1"] = l1_between_normals(law, finest)
    fit, cautions = _fit(axis, [ladder.levels[k] for k in fitted], [series[k] for k in fitted])
    if any(level["saturated"] for level in levels):
        cautions.append(
            f"some {axis} levels have densities that barely overlap the reference's, and are not "
            "fitted. Use finer levels."
        )
    if fitted and not successive:
        cautions.append(
            f"the {axis} order is fitted to the distances from the reference, which makes it too "
            "steep. For an unbiased one, use three or more levels in a constant ratio."
        )
    if fitted and successive and len(to_next) - 1 in fitted:
        cautions += floor_warnings(axis, grids, to_reference[-1].l1, to_next[-1].l1, fit["order"])
    summary = fit | {
        "reliable": fit["reliable"] and reliable,
        "fitted_to": "successive levels" if successive else "distances from the reference",
        "reference": {"n": grids[-1].n, "m": grids[-1].m},
        "levels": levels,
    }
    axes = f"{axis}_{RESOLUTION_KEY[axis]}", f"{axis}_y"
    band = estimate_mean(difference, NOISELESS * np.abs(difference.mean))
    arrays = {
        "pdf": pdf,
        "difference_standard_error": difference.standard_error,
        "difference_low": band.low,
        "difference_high": band.high,
        "difference_reliable": (band.reliable & reliable).astype(np.int8),
    }
    variables = {
        **coordinate(axes[0], (*ladder.levels, ladder.reference)),
        **coordinate(axes[1], curves.y),
        **{f"{axis}_{name}": Variable(axes, values) for name, values in arrays.items()},
    }
    return summary, variables, doubts + cautions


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


def _fit(
    axis: Axis, sizes: Sequence[int], distances: Sequence[_Distance]
) -> tuple[dict[str, Any], list[str]]:
    if not distances:
        return {"order": None, "ci": None, "reliable": False}, [
            f"fewer than two {axis} distances stand above twice the noise floor, so no order is "
            "fitted. Use more samples, or more and coarser levels."
        ]

    def orders(used: int) -> Floats:
        values = np.stack([distance.plausible for distance in distances[:used]], axis=1)
        return fitted_order(sizes[:used], values)

    clear = next((k for k, one in enumerate(distances) if not one.clears(_CLEAR)), len(distances))
    # A marginal distance is fitted more often when noise has lifted it, which flattens the slope.
    fits = [orders(used) for used in range(max(clear, 2), len(distances) + 1)]
    fit = {"order": float(fits[-1][0]), "ci": hull(*map(central_interval, fits))}
    caution = (
        f"the interval of the {axis} order is unreliable: fewer than two distances stand clear of "
        "the noise floor. Use more samples, or coarser levels."
    )
    return fit | {"reliable": clear >= 2}, [caution] * (clear < 2)


def _doubts(axis: Axis, sizes: RunningMoments, missed: float) -> list[str]:
    """What speaks against every interval of the ladder. `sizes` is of each sample's distances."""
    causes = []
    noisy = sizes.standard_error > np.maximum(NOISELESS * sizes.mean, _ROUND_OFF)
    if sizes.count >= FEWEST_SAMPLES and np.any(noisy & (heaviness(sizes) > _MOST_HEAVINESS)):
        causes.append("the tails are heavy, so a few samples decide a distance. Use more samples")
    if missed > _UNRESOLVED:
        causes.append(
            "the law has a spike or a long tail that its grid does not resolve, so the distances "
            f"may be too small by up to {min(missed, 2):.2g}"
        )
    return [
        f"the intervals of the {axis} distances and order are unreliable: {why}." for why in causes
    ]
