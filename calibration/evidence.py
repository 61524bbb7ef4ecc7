"""How often the intervals of verify's own studies cover the truth."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

import chfdm_cli as chfdm
from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.statistics.tails import lower_tail_index, rank_interval, wilson_interval
from chfdm_cli.studies.verify import holder
from chfdm_cli.studies.verify.evidence import Evidence
from chfdm_cli.studies.verify.malliavin import Malliavin
from chfdm_cli.studies.verify.moments import Moments
from chfdm_cli.studies.verify.rules import stays_bounded

Row = tuple[str, str, float]  # the name of an interval, its case and its coverage

_SEEDS, _SAMPLES = 200, 128
SYNTHETIC_SEEDS = 2000
_LEAST = 0.9


def _studies(make: Callable[..., Evidence], seeds: int, **settings: Any) -> list[Evidence]:
    settings |= {"strong_order.samples": _SAMPLES}
    return [make(chfdm.load_config(None, settings | {"seed": seed})) for seed in range(seeds)]


def _share(intervals: Sequence[Any], truth: float) -> float:
    return float(np.mean([low <= truth <= high for low, high in intervals]))


def _slope(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def _linear_modes(grid: Grid, c: float, steps: Any) -> tuple[Floats, Floats, Floats]:
    """For f = c·u and σ = 1: the modes (mode, node), their factors a step, and their variances."""
    j = np.arange(1, grid.n)
    h, tau = math.pi / grid.n, grid.T / grid.m
    lam = (2 / h * np.sin(j * h / 2)) ** 2
    factor = 1 / (1 + tau * lam * (lam + c))
    variances = tau * (1 - factor ** (2 * np.asarray(steps)[:, None])) / (factor**-2 - 1)
    return (
        math.sqrt(2 / math.pi) * np.sin(np.outer(j, np.arange(grid.n + 1) * h)),
        factor,
        variances,
    )


def holder_rows(seeds: int) -> Iterator[Row]:
    """A Gaussian increment's fourth moment is three times its variance squared."""
    studies = _studies(holder.Holder, seeds, f="-u", sigma=1)
    (grid,) = studies[0].grids
    modes, factor, last = _linear_modes(grid, -1, holder.ENDS)
    in_space = [last @ (modes[:, lag:] - modes[:, :-lag]) ** 2 for lag in holder.CELL_LAGS]
    in_time = [
        (last + (1 - 2 * factor**lag) * _linear_modes(grid, -1, holder.ENDS - lag)[2]) @ modes**2
        for lag in holder.STEP_LAGS
    ]
    found = [study.measure(study.compute(range(_SAMPLES))) for study in studies]
    for name, lags, variances in (
        ("holder-space", holder.CELL_LAGS, in_space),
        ("holder-time", holder.STEP_LAGS, in_time),
    ):
        truth = _slope(lags, [np.mean(variance**2) ** 0.25 for variance in variances])
        yield name, "linear", _share([one[name].ci for one in found], truth)


def moment_rows(seeds: int) -> Iterator[Row]:
    """The H¹ norm has a closed form. The maximum norm is drawn from the exact Gaussian law."""
    for case, c in (("linear", -1), ("linear, equal at all times", 24)):
        studies = _studies(Moments, seeds, f=f"{c}*u", sigma=1, u0=0, m=16)
        grids, h1, largest = studies[0].grids, [], []
        for grid in grids:
            modes, _, variances = _linear_modes(grid, c, np.arange(1, 5) * grid.m // 4)
            weights = variances[-1] * (np.diff(modes) ** 2).sum(axis=1) * grid.n / math.pi
            h1.append((weights.sum() ** 2 + 2 * (weights**2).sum()) ** 0.25)
            normals = np.random.default_rng(0).standard_normal((grid.n - 1, 50_000))
            u = (modes.T * np.sqrt(variances[-1])) @ normals
            largest.append(np.mean(np.abs(u).max(axis=0) ** 4) ** 0.25)
        found = [study.measure(study.compute(range(_SAMPLES))) for study in studies]
        for name, moments in (("moments-h1", h1), ("moments-max", largest)):
            truth = _slope([grid.n for grid in grids], moments)
            yield name, case, _share([one[name].ci for one in found], truth)


def malliavin_rows(seeds: int) -> Iterator[Row]:
    """Where these are random they have no closed form, so the truth is that of all the seeds."""
    studies = _studies(Malliavin, seeds, f="2*u - 3*tanh(u)", m=8)
    batches = [study.compute(range(_SAMPLES)) for study in studies]
    gaps, norms = (np.concatenate([batch[name] for batch in batches]) for name in ("gap", "norm"))
    cells = [grid.n for grid in studies[0].grids]
    orders, inverses = [], []
    for study, batch in zip(studies, batches, strict=True):
        orders.append(study.measure(batch)["malliavin-convergence"].ci)
        inverse = study.exponent(cells, study.moment(1 / batch["norm"], 1), stays_bounded)
        inverses.append((inverse.points[-1].low, inverse.points[-1].high))
    truth = -_slope(cells[:-1], np.sqrt(np.mean(gaps**2, axis=0)))
    yield "malliavin-convergence", "Lipschitz f", _share(orders, truth)
    yield "E[1/|Du|]", "Lipschitz f", _share(inverses, float(np.mean(1 / norms[:, -1])))


def tail_rows() -> Iterator[Row]:
    """A lognormal tail is no power. Its truth is the mean power over the values that are used."""
    count, random = 256, np.random.default_rng(0)
    share = (math.isqrt(count - 1) + 1) / (count + 1)
    edge = stats.norm.ppf(share)
    for case, law, truth in (
        ("power law", stats.powerlaw(3), 3),
        ("half-normal", stats.halfnorm(), 1),
        ("Rayleigh", stats.rayleigh(), 2),
        ("lognormal", stats.lognorm(1), 1 / (edge + stats.norm.pdf(edge) / share)),
    ):
        draws = law.rvs((SYNTHETIC_SEEDS, count), random_state=random)
        estimates = filter(None, map(lower_tail_index, draws))
        yield "tail index", case, _share([interval for _, interval in estimates], truth)


def probability_rows() -> Iterator[Row]:
    """The coverage of Wilson's interval is a binomial sum, which needs no seeds."""
    for count in (100, 1024):
        hits = np.arange(count + 1)
        low, high = np.array([wilson_interval(int(number), count) for number in hits]).T
        chances = np.geomspace(1e-5, 0.5, 2000)[:, None]
        covered = stats.binom.pmf(hits, count, chances) * ((low <= chances) & (chances <= high))
        yield (
            "chance of leaving",
            f"{count} samples, worst chance",
            float(covered.sum(axis=1).min()),
        )
    ordered = np.sort(np.random.default_rng(0).random((SYNTHETIC_SEEDS, 256)))
    for rank in (1, 128):
        low, high = rank_interval(rank, 256)
        inside = (low <= ordered[:, rank - 1]) & (ordered[:, rank - 1] <= high)
        yield "distribution of |Du|", f"rank {rank} of 256", float(inside.mean())


def main() -> bool:
    well = True
    for rows in (
        holder_rows(_SEEDS),
        moment_rows(_SEEDS),
        malliavin_rows(_SEEDS),
        tail_rows(),
        probability_rows(),
    ):
        for name, case, coverage in rows:
            mark = "  SHORT" if coverage < _LEAST else ""
            print(f"{name:24}{case:30}{coverage:.1%}{mark}", flush=True)
            well &= coverage >= _LEAST
    return well
