"""Equations on one node, whose laws are known by quadrature."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from chfdm_cli.config.schema import Config
from tests import oracles

SMOOTH = {"n": 2, "T": 1}
TWO_MODES = {"n": 2, "m": 32, "T": 2, "f": "6*(u^3 - u)", "u0": 0}
RARE_MODE = {"n": 2, "m": 32, "T": 2, "f": "6*(u^3 - u)", "sigma": "0.55"}
FOLDED = {"n": 2, "m": 4, "T": 1, "sigma": "1 + 0.8*sin(4*u)"}
SKEWED = {"n": 2, "f": 0, "sigma": "2*u"}
HEAVY_TAIL = {"n": 2, "f": 0, "sigma": "4*u"}
SPIKE = {"n": 2, "f": 0, "m": 32, "T": 1, "sigma": "4*u"}


@dataclass(frozen=True)
class Law:
    y: np.ndarray
    pdf: np.ndarray

    @classmethod
    def of(cls, config: Config, m: int | None = None) -> "Law":
        m = m or config.m
        if config.sigma(np.zeros(1))[0] == 0:
            strength = config.sigma(np.ones(1))[0]
            return cls(*oracles.proportional_noise_density(strength, m, config.T))
        y, start = np.linspace(-4, 4, 2001), config.u0(np.array([np.pi / 2]))[0]
        return cls(y, oracles.one_node_density(config.f, config.sigma, start, m, config.T, y))

    @property
    def mean(self) -> float:
        return np.trapezoid(self.y * self.pdf, self.y)

    def at(self, y: np.ndarray | float) -> np.ndarray:
        return np.interp(y, self.y, self.pdf, 0, 0)

    def quantiles(self, probabilities: tuple[float, ...]) -> np.ndarray:
        return np.interp(probabilities, cumulative_trapezoid(self.pdf, self.y, initial=0), self.y)

    def distance(self, other: "Law") -> float:
        y = np.union1d(self.y, other.y)
        return np.trapezoid(np.abs(self.at(y) - other.at(y)), y)
