"""The linear equation with piecewise constant data, by its series. It uses none of chfdm's code.

With f = c·u and σ = a(x)·b(t), or a(x)·a(y)·b(t) on a plane, u(T) is a Gaussian field. Mode j has
the mean u₀ⱼ exp(−rⱼT). A sum Σ pⱼuⱼ of the modes has the variance ∫ b²(t) gᵀSg dt, where gⱼ is
pⱼ exp(−rⱼ(T − t)) and S is the covariance of the modes' noises. Every integral in x is closed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

_COUPLED = {1: 801, 2: 129}  # the modes along an axis that a jump in σ mixes, by dimension
_ALL = {1: 200_001, 2: 1_201}


@dataclass(frozen=True)
class Steps:
    """A piecewise constant function."""

    values: tuple[float, ...] = (1.0,)
    jumps: tuple[float, ...] = ()

    def __call__(self, points):
        return np.array(self.values)[np.searchsorted(self.jumps, points)]

    def pieces(self, end: float):
        return zip(self.values, pairwise([0, *self.jumps, end]), strict=True)

    def text(self, name: str, style: str = "where") -> str:
        """As users would write it, in one of three ways."""
        if style == "where":
            inner = repr(self.values[-1])
            for value, jump in zip(self.values[-2::-1], self.jumps[::-1], strict=True):
                inner = f"where({name} < {jump!r}, {value!r}, {inner})"
            return inner
        step = "({} > {!r})" if style == "comparison" else "heaviside({} - {!r})"
        rises = zip(np.diff(self.values).tolist(), self.jumps, strict=True)
        terms = [f"{rise!r}*{step.format(name, jump)}" for rise, jump in rises]
        return f"({' + '.join([repr(self.values[0]), *terms])})"


@dataclass(frozen=True)
class Modes:
    """eⱼ(x) = sizeⱼ cos(kⱼx − phaseⱼ)."""

    size: np.ndarray
    k: np.ndarray
    phase: np.ndarray
    length: float

    @classmethod
    def of(cls, boundary: str, length: float, count: int) -> "Modes":
        j = np.arange(count)
        if boundary == "dirichlet":
            k, is_sine = (j + 1) * np.pi / length, j >= 0
        elif boundary == "neumann":
            k, is_sine = j * np.pi / length, j < 0
        else:
            k, is_sine = (j + 1) // 2 * 2 * np.pi / length, (j > 0) & (j % 2 == 0)
        return cls(np.sqrt((1 + (k > 0)) / length), k, np.pi / 2 * is_sine, length)

    def __call__(self, x):
        return self.size * np.cos(np.multiply.outer(x, self.k) - self.phase)

    def first(self, count: int) -> "Modes":
        return Modes(self.size[:count], self.k[:count], self.phase[:count], self.length)

    @property
    def derivatives(self) -> "Modes":
        return Modes(self.size * self.k, self.k, self.phase - np.pi / 2, self.length)

    def integrals(self, weight: Steps) -> np.ndarray:
        return self.size * _cosine_integrals(weight, self.length, self.k, self.phase)

    def products(self, weight: Steps) -> np.ndarray:
        """∫ weight·eᵢeⱼ."""
        halves = (
            _cosine_integrals(weight, self.length, way(self.k, self.k), way(self.phase, self.phase))
            for way in (np.add.outer, np.subtract.outer)
        )
        return np.outer(self.size, self.size) * sum(halves) / 2


def _cosine_integrals(weight: Steps, length: float, k, phase):
    return sum(
        value * (b - a) * np.cos(k * (a + b) / 2 - phase) * np.sinc(k * (b - a) / (2 * np.pi))
        for value, (a, b) in weight.pieces(length)
    )


def outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, vectors)


@dataclass(frozen=True)
class GaussianField:
    """u₀ is the product of `start` along the axes, plus `wave` times the product of mode 1."""

    equation: str
    boundary: str
    dimension: int
    length: float
    kappa: float
    mobility: float
    slope: float
    T: float
    noise: str
    spectrum: tuple[str, float]  # ("power", s) for (1 + λ)⁻ˢ, or ("cut-off", c) for exp(−λ/c)
    in_space: Steps
    in_time: Steps
    start: Steps
    wave: float

    @cached_property
    def modes(self) -> Modes:
        return Modes.of(self.boundary, self.length, _ALL[self.dimension])

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return reduce(np.add.outer, [self.modes.k**2] * self.dimension)

    @cached_property
    def rates(self) -> np.ndarray:
        conserved = self.eigenvalues if self.equation == "cahn-hilliard" else 1
        return self.mobility * conserved * (self.kappa * self.eigenvalues + self.slope)

    @cached_property
    def means(self) -> np.ndarray:
        initial = outer([self.modes.integrals(self.start)] * self.dimension)
        initial[(1,) * self.dimension] += self.wave / self.modes.size[1] ** self.dimension
        return initial * np.exp(-self.T * self.rates)

    @cached_property
    def forcing(self) -> np.ndarray:
        if self.noise != "coloured":
            return self.eigenvalues ** (self.noise == "conservative")
        kind, number = self.spectrum
        if kind == "power":
            return (1 + self.eigenvalues) ** -number
        return np.exp(-self.eigenvalues / number)

    @cached_property
    def gathered(self) -> np.ndarray:
        """∫ b²(t) exp(−2r(T − t)) dt, for each mode."""
        total = 0
        for value, (a, b) in self.in_time.pieces(self.T):
            z = 2 * self.rates * (b - a)
            relaxed = np.divide(-np.expm1(-z), z, out=np.ones(z.shape), where=z != 0)
            total += value**2 * (b - a) * relaxed * np.exp(-2 * self.rates * (self.T - b))
        return total

    def at(self, place: Sequence[float]) -> tuple[float, float]:
        """The mean and the variance of u there."""
        weights = outer([self.modes(x) for x in place])
        local = np.prod(self.in_space(place) ** 2)
        return np.sum(weights * self.means), self._variance(weights, local)

    def integral(self, weight: Steps) -> tuple[float, float]:
        """The same of ∫ weight·u."""
        weights = outer([self.modes.integrals(weight)] * self.dimension)
        return np.sum(weights * self.means), self._variance(weights, 0.0)

    def mean_square(self, of_gradient: bool = False) -> float:
        """E ∫u², or E ∫|∇u|². It needs a σ that is constant in x, or else white noise."""
        scale = self.eigenvalues if of_gradient else 1
        k, phase, size = self.modes.k, self.modes.phase, self.modes.size
        squares = Steps(tuple(np.square(self.in_space.values)), self.in_space.jumps)
        shares = sum(_cosine_integrals(squares, self.length, s * k, s * phase) for s in (0, 2))
        variances = outer([size**2 * shares / 2] * self.dimension) * self.forcing * self.gathered
        return self._summed(scale * (self.means**2 + variances))

    def field(self, lines: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance on a mesh, from so many modes, if σ is constant in x.

        The later modes' variance is spread evenly.
        """
        first = (slice(count),) * self.dimension
        variances = self.in_space.values[0] ** (2 * self.dimension) * self.forcing * self.gathered
        mean, variance = self.means[first], variances[first]
        rest = (self._summed(variances) - variance.sum()) / self.length**self.dimension
        for line in lines:
            shapes = self.modes.first(count)(line)
            mean = np.tensordot(mean, shapes, (0, 1))
            variance = np.tensordot(variance, shapes**2, (0, 1))
        return mean, variance + max(rest, 0)

    def _variance(self, weights: np.ndarray, local: float) -> float:
        """The modes past the coupled ones feel only the `local` a²."""
        terms = weights**2 * self.forcing * self.gathered
        if not self.in_space.jumps:
            return self.in_space.values[0] ** (2 * self.dimension) * self._summed(terms)
        coupled = (slice(_COUPLED[self.dimension]),) * self.dimension
        modes, rates = self.modes.first(coupled[0].stop), self.rates[coupled]
        if self.noise == "coloured":
            mixing = modes.products(self.in_space)
        else:
            squares = Steps(tuple(np.square(self.in_space.values)), self.in_space.jumps)
            mixing = (modes if self.noise == "white" else modes.derivatives).products(squares)
        variance = 0.0
        for age, span in zip(*self._ages(rates.max()), strict=True):
            g = weights[coupled] * np.exp(-np.minimum(rates * age, 100))
            mixed = mixing @ g if self.dimension == 1 else mixing @ g @ mixing
            square = self.forcing[coupled] * mixed**2 if self.noise == "coloured" else g * mixed
            variance += span * self.in_time(self.T - age) ** 2 * square.sum()
        return variance + local * (self._summed(terms) - terms[coupled].sum())

    def _summed(self, terms: np.ndarray) -> float:
        """With Aitken's extrapolation to all the modes."""
        count = len(terms)
        quarter, half, whole = (terms[(slice(count // k),) * terms.ndim].sum() for k in (4, 2, 1))
        ratio = (half - quarter) / (whole - half) if whole > half else 0
        return whole + (whole - half) / (ratio - 1) if ratio > 1.2 else whole

    def _ages(self, fastest: float) -> tuple[np.ndarray, np.ndarray]:
        edges = np.geomspace(min(0.1 / fastest, self.T / 64), self.T, 48)
        edges = np.unique([0, *edges, *(self.T - np.array(self.in_time.jumps))])
        points, weights = np.polynomial.legendre.leggauss(5)
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()
