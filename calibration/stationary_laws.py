"""Random problems whose schemes have known invariant measures. Nothing here uses chfdm.

With one unknown, a scheme is a Markov chain on a line, and quadrature gives its stationary law.
With a linear f the law is Gaussian, and its covariance solves a discrete Lyapunov equation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space, solve_discrete_lyapunov
from scipy.stats import norm

SCHEMES = ("backward-euler", "crank-nicolson", "semi-implicit", "exponential")
_IMPLICIT_SHARE = {"backward-euler": 1.0, "crank-nicolson": 0.5}
_NODES = 301


@dataclass(frozen=True)
class Exact:
    settings: dict[str, Any]  # a config, but for its T and its samples
    relaxation_steps: float  # in which the slowest part of the chain's memory falls by e
    mean: float  # of the observable
    cdf: Callable[[np.ndarray], np.ndarray] | None  # of the observable, if it is known
    is_smooth: bool = True  # if not, the observable is an event or has a long tail


@dataclass(frozen=True)
class OneUnknown:
    """Allen–Cahn on (0, 2) with n = 2, so h = 1:  du = −(2κu + f(u)) dt + σ(u) dβ, with

    f = depth·(u³ − u) + tilt,    σ = strength·(1 + wobble·sin u).
    """

    scheme: str
    tau: float
    kappa: float
    depth: float
    tilt: float
    strength: float
    wobble: float = 0.0

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "equation": "allen-cahn",
            "length": 2,
            "n": 2,
            "scheme": self.scheme,
            "tau": self.tau,
            "kappa": self.kappa,
            "f": f"{self.depth!r}*(u^3 - u) + {self.tilt!r}",
            "sigma": f"{self.strength!r}*(1 + {self.wobble!r}*sin(u))",
        }

    def law(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Points u, the stationary density there, and the relaxation time in steps.

        Each scheme reads G(u⁺) = H(u) + s(u)ξ, so u⁺ has the density G′(u⁺)·N(G(u⁺); H, s²). The
        trapezoidal rule integrates that Gaussian kernel to round-off.
        """
        tau, linear = self.tau, 2 * self.kappa
        reach = 1.2 + (80 * self.strength**2 / self.depth) ** 0.25 / 1.6
        u = np.linspace(-reach, reach, _NODES)
        f, slope = self.depth * (u**3 - u) + self.tilt, self.depth * (3 * u**2 - 1)
        s = self.strength * (1 + self.wobble * np.sin(u)) * math.sqrt(tau)
        if share := _IMPLICIT_SHARE.get(self.scheme):
            G, G_slope = u + share * tau * (linear * u + f), 1 + share * tau * (linear + slope)
            H = u - (1 - share) * tau * (linear * u + f)
        elif self.scheme == "semi-implicit":
            G, G_slope, H = (1 + tau * linear) * u, 1 + tau * linear, u - tau * f
        else:
            z = tau * linear
            G, G_slope, H = u, 1.0, math.exp(-z) * u + tau * math.expm1(-z) / z * f
            s = s * math.sqrt(-math.expm1(-2 * z) / (2 * z))
        transition = G_slope * norm.pdf(G, H[:, None], s[:, None])  # (from, to)
        transition /= transition.sum(axis=1, keepdims=True)
        weights = np.linalg.solve((np.eye(_NODES) - transition + 1).T, np.ones(_NODES))
        second = np.sort(np.abs(np.linalg.eigvals(transition)))[-2]
        return u, weights / (u[1] - u[0]), -1 / math.log(min(second, 1 - 1e-15))

    def exact(self, observable: str, start: float = 0.0, level: float = 0.0) -> Exact:
        """The observable is u, its "square", its "fourth" power, or the "event" u > level."""
        u, density, relaxation = self.law()
        fine = np.linspace(u[0], u[-1], 40 * _NODES)
        cumulative = cumulative_trapezoid(CubicSpline(u, density)(fine), fine, initial=0)

        def cdf(y: np.ndarray) -> np.ndarray:
            return np.interp(y, fine, cumulative)

        def cdf_of_square(y: np.ndarray) -> np.ndarray:
            root = np.sqrt(np.maximum(y, 0))
            return cdf(root) - cdf(-root)

        text, mean, its_cdf = {
            "u": ("at(1)", np.trapezoid(u * density, u), cdf),
            "square": ("integral(u^2)", np.trapezoid(u**2 * density, u), cdf_of_square),
            "fourth": ("integral(u^4)", np.trapezoid(u**4 * density, u), None),
            "event": (f"at(1) > {level!r}", 1 - cdf(level), None),
        }[observable]
        settings = self.settings | {"u0": start, "equilibrium": {"of": text}}
        return Exact(settings, relaxation, float(mean), its_cdf, observable in ("u", "square"))


@dataclass(frozen=True)
class Linear:
    """f = slope·u on (0, π), with a constant σ. A mass that is conserved starts at 0."""

    scheme: str
    tau: float
    equation: str
    boundary: str
    noise: str
    n: int
    kappa: float
    slope: float
    sigma: float

    def covariance(self) -> tuple[np.ndarray, float]:
        """That of the unknowns, from C = PCPᵀ + RQRᵀ for the step U⁺ = PU + R·kick; and the
        relaxation time in steps."""
        h, tau = math.pi / self.n, self.tau
        size = self.n - (self.boundary == "dirichlet")
        one = np.eye(size)
        stiffness = 2 * one - np.eye(size, k=1) - np.eye(size, k=-1)
        if self.boundary == "neumann":
            stiffness[[0, -1], [0, -1]] = 1
        if self.boundary == "periodic":
            stiffness[[0, -1], [-1, 0]] = -1
        stiffness /= h**2
        is_conserved = self.equation == "cahn-hilliard"
        basis = one
        if is_conserved and self.boundary != "dirichlet":
            basis = null_space(np.ones((1, size)))
            stiffness, one = basis.T @ stiffness @ basis, np.eye(size - 1)
        mobility = stiffness if is_conserved else one
        kick = self.sigma**2 * tau / h * (stiffness if self.noise == "conservative" else one)
        linear, explicit = tau * self.kappa * mobility @ stiffness, tau * self.slope * mobility
        if share := _IMPLICIT_SHARE.get(self.scheme):
            R = np.linalg.inv(one + share * (linear + explicit))
            P = R @ (one - (1 - share) * (linear + explicit))
        elif self.scheme == "semi-implicit":
            R = np.linalg.inv(one + linear)
            P = R @ (one - explicit)
        else:
            z, modes = np.linalg.eigh(linear)
            z = np.maximum(z, 1e-100)
            P = (modes * np.exp(-z)) @ modes.T + (modes * np.expm1(-z) / z) @ modes.T @ explicit
            R = (modes * np.sqrt(-np.expm1(-2 * z) / (2 * z))) @ modes.T
        covariance = basis @ solve_discrete_lyapunov(P, R @ kick @ R.T) @ basis.T
        return covariance, -1 / math.log(np.abs(np.linalg.eigvals(P)).max())

    def exact(self, observable: str, amplitude: float = 0.0) -> Exact:
        """The observable is "u" at the second unknown, or the integral of its "square"."""
        (covariance, relaxation), h = self.covariance(), math.pi / self.n
        names = ("scheme", "tau", "equation", "boundary", "noise", "n", "kappa", "sigma")
        settings = {name: getattr(self, name) for name in names} | {"f": f"{self.slope!r}*u"}
        wave = {"dirichlet": "sin(x)", "neumann": "cos(x)", "periodic": "cos(2*x)"}[self.boundary]
        settings["u0"] = f"{amplitude!r}*{wave}"
        if observable == "square":
            return Exact(settings, relaxation, h * float(np.trace(covariance)), None)
        x = (2 if self.boundary == "dirichlet" else 1.5) * h
        settings["equilibrium"] = {"of": f"at({x!r})"}
        return Exact(settings, relaxation, 0.0, norm(0, math.sqrt(covariance[1, 1])).cdf)


def random_problem(random: np.random.Generator, family: str) -> Exact:
    """Of the family "linear", "one unknown", "deep wells" or "lopsided wells"."""

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def one_of(*options: Any) -> Any:
        return options[random.integers(len(options))]

    if family == "linear":
        equation = one_of("allen-cahn", "cahn-hilliard")
        boundary = one_of("dirichlet", "neumann", "periodic")
        noise = "white"
        if equation == "cahn-hilliard":
            noise = one_of("white", "conservative") if boundary == "dirichlet" else "conservative"
        linear = Linear(
            one_of(*SCHEMES),
            between(0.02, 0.1),
            equation,
            boundary,
            noise,
            n=one_of(4, 6, 8),
            kappa=between(0.3, 1),
            slope=between(0.2, 1),
            sigma=between(0.1, 3),
        )
        return linear.exact(one_of("u", "square"), amplitude=one_of(0, 1, 10) * linear.sigma)
    depth = between(0.5, 2)
    # The barrier is about depth/4, and the temperature is strength²/2.
    is_shallow = family == "one unknown"
    barrier = between(0.2, 2.5) if is_shallow else between(2.5, 12)
    tilt = float(random.uniform(-0.25, 0.25)) * one_of(1, 0.1)
    if family == "lopsided wells":  # chains soon leave the upper well, and seldom return
        barrier, tilt = between(3.5, 5.5), float(random.uniform(0.18, 0.25)) * one_of(-1, 1)
    strength = math.sqrt(depth / (2 * barrier))
    chain = OneUnknown(
        one_of(*SCHEMES),
        tau=between(0.02, 0.05) / depth,
        kappa=depth * (between(0.02, 1) if is_shallow else between(0.01, 0.05)),
        depth=depth,
        tilt=depth * tilt,
        strength=strength,
        wobble=float(random.uniform(-0.3, 0.3)),
    )
    start, level = random.uniform(-2, 2), random.uniform(-1.3, 1.3)
    return chain.exact(one_of("u", "u", "square", "fourth", "event"), float(start), float(level))
