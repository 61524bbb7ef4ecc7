"""The grids of the levels: where they start, how they grow, and the orders expected on them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.fft import dctn

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.cautions import is_unstable
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import regularity
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import SCHEMES, Method, phi
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.statistics.multilevel import Rates
from chfdm_cli.studies.limit.coupling import Coupling
from chfdm_cli.studies.limit.series import SeriesGrid, continuum, initial_modes

METHOD = Method(SCHEMES["exponential"], spectral=True)
_FEWEST_CELLS, _FEWEST_STEPS = 8, 4
_UNRESOLVED, _ROUND_OFF = 0.25, 1e-14  # shares of a spectrum's power
_MOST_GAP = 0.02  # the mean square between a path and its coarser twin, over the path's own
_MOST_SHIFT = 0.25  # the same, over the variance of u
_POINT_MASS = 1e-22  # a smaller variance, over the mean square, is round-off
_SMOOTH = 2.9  # from this order in space, n doubles only at every second level


@dataclass(frozen=True)
class Hierarchy:
    """m doubles from level to level. `order` is the quantity's weak order in space."""

    problem: Problem
    t: float
    n: int
    m: int
    order: float

    @property
    def growth(self) -> float:
        """Of log₂ n, from level to level."""
        return 0.5 if self.order > _SMOOTH else 1.0

    def grid(self, level: int) -> Grid:
        doublings, half = divmod(self.growth * level, 1)
        n = round(self.n * 2**doublings * (1 + half))  # 1.5 for √2, which transforms like better
        return SeriesGrid(n, self.m * 2**level, self.t, self.problem.domain, METHOD)

    def coupling(self, level: int, seed: int, pilot: bool = False) -> Coupling:
        coarse = self.grid(level - 1) if level else None
        return Coupling(self.problem, seed, self.grid(level), coarse, pilot)

    def rates(self, smoothness: float) -> Rates:
        """`smoothness` is the number of derivatives that u has to spare for the quantity.

        The error in time has a term of order 1, and one from the modes that relax within a step.
        """
        stiff = (smoothness + 1) / (1 + self.problem.equation.conserved)
        space = self.order * self.growth
        orders = [1.0]
        for order in sorted({space, stiff, 2 * space, 2.0}):
            if all(abs(order - other) > 0.1 for other in orders):
                orders.append(order)
        orders.sort()
        removed = [order for order in orders if order <= 1][:2]
        return Rates(tuple(removed), orders[len(removed)])


def spare_derivatives(problem: Problem) -> float:
    return math.inf if problem.is_noiseless else regularity(problem, continuum(problem.domain))


def coarsest(problem: Problem, t: float, order: float, integrands: Sequence[Node]) -> Hierarchy:
    """It sees every feature of the data. Levels that all miss one would agree, and be wrong."""
    fine = replace(continuum(problem.domain), T=t, method=METHOD)
    z = -t * problem.mobilities(fine) * problem.kappa * fine.eigenvalues
    powers = [initial_modes(problem) ** 2 * phi(2 * z)]
    if t and not problem.is_noiseless:
        powers.append(problem.noise.mode_variances(fine) * phi(2 * z))
    steps = _FEWEST_STEPS
    for tree in (problem.sigma.tree, *integrands):
        along = {name: np.linspace(0, fine.domain.length, 512) for name in fine.mesh()}
        for name, power in _powers(tree, along | {"t": np.linspace(0, t, 512)}):
            if name == "t":
                steps = max(steps, _resolving(power, _FEWEST_STEPS))
            else:
                powers.append(power)
    cells = max(_resolving(power, _FEWEST_CELLS) for power in powers)
    return Hierarchy(problem, t, cells, steps, order)


def refined(hierarchy: Hierarchy, seed: int, overlapping: bool) -> Hierarchy:
    """The same, if its first grid is stable and follows pilot paths. Otherwise a finer one.

    With `overlapping`, its error must also be well within the width of u's law.
    """
    problem, coarse = hierarchy.problem, hierarchy.grid(0)
    coupling = Coupling(problem, seed, replace(coarse, m=2 * coarse.m), coarse, pilot=True)
    lanes = np.arange(2 * LANES if coarse.dimension == 1 else 4)
    steppers, slopes = coupling.steppers(lanes), [np.zeros(1)]
    for chunk in coupling.chunks(lanes):
        path = steppers[0].trace(chunk[0])
        steppers[1].advance(chunk[1])
        slopes.append(np.nanquantile(drift_slope(problem, path), [0.005, 0.995]))
    states = coupling.by_path([np.moveaxis(stepper.state, -1, 0) for stepper in steppers])
    gaps = ((states[:, 0] - states[:, 2]) ** 2).mean(axis=coarse.axes)
    size = max(np.mean(states**2), 1e-2 * np.mean(problem.initial(coarse) ** 2))
    allowed, variance = _MOST_GAP * size, np.var(states[:, 0], axis=0).mean()
    if overlapping and variance > _POINT_MASS * size:
        allowed = min(allowed, _MOST_SHIFT * variance)
    steepest, fall = np.concatenate(slopes).max(), -np.concatenate(slopes).min()
    if is_unstable(problem, coarse, steepest) or np.median(gaps) > allowed:
        return replace(hierarchy, m=2 * hierarchy.m)
    if 2 * fall > problem.kappa * coarse.wavenumbers[-1] ** 2 and hierarchy.t:
        return replace(hierarchy, n=2 * hierarchy.n)  # it must hold every mode that can grow
    return hierarchy


def _powers(tree: Node, along: dict[str, Floats]) -> Iterator[tuple[str, Floats]]:
    """The spectrum of an expression along each coordinate that it uses."""
    for name in sorted(tree.variables & along.keys()):
        others = [points[16::32] for key, points in along.items() if key != name]
        line = np.linspace(along[name][0], along[name][-1], 4096)
        u, *mesh = np.ix_(np.array([-0.7, 0.3, 1.1]), *others, line)
        names = [*(key for key in along if key != name), name]
        values = np.nan_to_num(tree(u, **dict(zip(names, mesh, strict=True))), posinf=0, neginf=0)
        yield name, (dctn(values, axes=-1) ** 2).reshape(-1, len(line)).sum(axis=0)


def _resolving(power: Floats, fewest: int) -> int:
    """How many modes hold most of the power, and reach the last octave in which it rises."""
    index = reduce(np.maximum.outer, [np.arange(len(power))] * power.ndim)
    octave = np.ceil(np.log2(np.maximum((index + 1) / fewest, 1))).astype(np.int64)
    bands = np.bincount(octave.ravel(), power.ravel())
    rises = (bands[1:] > 1.5 * bands[:-1]) & (bands[1:] > _ROUND_OFF * bands.sum())
    most = np.searchsorted(np.cumsum(bands), (1 - _UNRESOLVED) * bands.sum())
    return int(fewest * 2 ** max(most, np.flatnonzero(rises).max(initial=0)))
