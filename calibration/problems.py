"""Draws problems for a tolerance at random, each with its exact answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from scipy.stats import norm

from calibration.finite_volumes import Relaxation
from calibration.gaussian_field import GaussianField, Steps, outer
from calibration.gibbs_law import gibbs_marginal
from calibration.laws import Law

_BOUNDARIES = ("dirichlet", "neumann", "periodic")
_WAVES = {"dirichlet": "sin(2*pi*{}/length)", "neumann": "cos(pi*{}/length)"}
_WAVES["periodic"] = "cos(2*pi*{}/length)"


@dataclass(frozen=True)
class Problem:
    settings: dict[str, Any]  # a config
    of: str | None  # None for the density
    tolerance: float
    truth: Law | float
    features: tuple[str, ...]  # by which the results are grouped


def random_problem(seed: int) -> Problem:
    draw = _Draw(seed)
    families = {
        draw.gaussian: 0.56,
        draw.noiseless: 0.16,
        draw.gibbs: 0.16,
        draw.relaxation: 0.06,
        draw.multiplicative: 0.06,
    }
    problem = draw.one_of(*families, chances=list(families.values()))()
    settings = problem.settings
    features = (settings["equation"], settings["boundary"], f"{settings['dimension']}-D")
    return replace(
        problem,
        settings=settings | {"n": 8, "m": 8, "samples": 8, "seed": seed},
        features=(*features, *draw.features, *problem.features),
    )


class _Draw:
    def __init__(self, seed: int) -> None:
        self.random, self.features = np.random.default_rng(seed), []

    def one_of(self, *options, chances=None):
        return options[self.random.choice(len(options), p=chances)]

    def chance(self, probability: float, feature: str = "") -> bool:
        if (happens := self.random.random() < probability) and feature:
            self.features.append(feature)
        return happens

    def between(self, low: float, high: float) -> float:
        return float(f"{self.random.uniform(low, high):.3g}")

    def log_between(self, low: float, high: float) -> float:
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def steps(self, end: float, low: float, high: float, most: int = 2) -> Steps:
        jumps = {
            self.between(0.08 * end, 0.97 * end) for _ in range(self.random.integers(most) + 1)
        }
        values = [self.between(low, high) for _ in range(len(jumps) + 1)]
        if self.chance(0.5):
            values[self.random.integers(len(values))] = 0.0
        return Steps(tuple(values), tuple(sorted(jumps)))

    def text(self, steps: Steps, names: str) -> str:
        style = self.one_of("where", "comparison", "heaviside")
        return "*".join(steps.text(name, style) for name in names)

    def field(self, noisy: bool) -> tuple[GaussianField, dict[str, Any]]:
        dimension, length = self.one_of(1, 2, chances=[0.8, 0.2]), self.between(1, 4)
        equation = self.one_of("cahn-hilliard", "allen-cahn")
        half_order = 2 if equation == "cahn-hilliard" else 1
        noises = ["coloured"] + ["white"] * (half_order >= dimension)
        noise = self.one_of(*noises, *["conservative"] * (half_order > dimension))
        spectrum = self.one_of(
            ("power", self.between(dimension / 2, 2.5)),
            ("cut-off", self.log_between(10, 1e4 if dimension == 1 else 100)),
        )
        kappa, mobility = self.log_between(0.1, 2), self.log_between(0.5, 2)
        # The first wave relaxes in the time `unit`.
        wavenumber = np.pi / length
        unit = 1 / (mobility * kappa * wavenumber ** (2 * half_order))
        T = self.log_between(unit * (0.02 if noisy else 1e-3), unit)
        slope = self.one_of(0.0, self.between(-kappa * wavenumber**2, 2 * kappa * wavenumber**2))
        in_space, in_time, start = (
            Steps(),
            Steps((self.log_between(0.2, 2) * noisy,)),
            Steps((0.0,)),
        )
        if noisy and self.chance(0.35, "σ jumps in x"):
            in_space = self.steps(length, 0.4, 1.5, 3 - dimension)
        if noisy and self.chance(0.3, "σ jumps in t"):
            in_time = self.steps(T, 0.4, 1.5)
        if self.chance(0.5 if noisy else 0.7, "u₀ jumps"):
            start = self.steps(length, -1, 1.5, 3 - dimension)
        boundary, wave, axes = self.one_of(*_BOUNDARIES), self.between(0.2, 1), "xy"[:dimension]
        field = GaussianField(
            equation=equation,
            boundary=boundary,
            dimension=dimension,
            length=length,
            kappa=kappa,
            mobility=mobility,
            slope=slope,
            T=T,
            noise=noise,
            spectrum=spectrum,
            in_space=in_space,
            in_time=in_time,
            start=start,
            wave=wave,
        )
        waves = "*".join(map(_WAVES[boundary].format, axes))
        keys = ("equation", "boundary", "dimension", "length", "kappa", "mobility", "T")
        settings = {key: getattr(field, key) for key in keys} | {
            "f": f"{slope}*u",
            "u0": f"{self.text(start, axes)} + {wave}*{waves}",
            "sigma": f"{self.text(in_space, axes)}*{self.text(in_time, 't')}" if noisy else 0,
        }
        if noisy:
            self.features.append(f"{noise} noise")
            form = {"power": "(1 + lambda)^-{}", "cut-off": "exp(-lambda/{})"}[spectrum[0]]
            settings["noise"] = noise
            settings["spectrum"] = form.format(spectrum[1]) if noise == "coloured" else None
        return field, settings

    def place(self, field: GaussianField) -> tuple[float, ...]:
        """One that the noise reaches: a point far from it has next to no variance."""
        while True:
            place = [self.between(0.1 * field.length, 0.9 * field.length) for _ in "xy"]
            if near := self.chance(0.2):
                least = 0.002 if field.dimension == 1 else 0.02
                place[0] = self.log_between(least * field.length, 0.05 * field.length)
            place = place[: field.dimension]
            apart = np.abs(np.subtract.outer(place, field.in_space.jumps)) > 0.01 * field.length
            if apart.all() and (field.in_space(place).all() or self.chance(0.1)):
                self.features += ["near a wall"] * near
                return tuple(place)

    def gaussian(self) -> Problem:
        field, settings = self.field(noisy=True)
        if self.chance(0.3):
            return self.over_domain(field, settings)
        if self.chance(0.15, "a weight that jumps"):
            weight = self.steps(field.length, 0.5, 1.5, 1)
            mean, variance = field.integral(weight)
            term, place = f"integral(u*{self.text(weight, 'xy'[: field.dimension])})", None
        else:
            place = self.place(field)
            (mean, variance), term = field.at(place), f"at({', '.join(map(str, place))})"
        if not variance > 1e-10:  # as for a mass that is conserved
            return self.over_domain(field, settings)
        y = mean + np.sqrt(variance) * np.linspace(-9, 9, 90_001)
        return self.of_law(
            settings, Law(y, norm.pdf(y, mean, np.sqrt(variance))), term, place, 2e-3
        )

    def of_law(
        self, settings: dict[str, Any], law: Law, term: str, place: tuple | None, tightest: float
    ) -> Problem:
        """The density of a value whose law is known, or the mean of a function of that value."""
        if place and self.chance(0.55):
            point = {"density": dict(zip("xy", place, strict=False))}
            return Problem(
                settings | point, None, self.log_between(tightest, 3e-2), law, ("density",)
            )
        rare = self.chance(0.3, "a rare event")
        tail = self.log_between(1e-4, 1e-2) if rare else self.between(0.05, 0.6)
        level = float(f"{law.quantiles((1 - tail,))[0]:.6g}")
        width = float(f"{np.ptp(law.quantiles((0.25, 0.75))) / 50:.2g}")
        forms: dict[str, tuple[str, Callable]] = {
            "(TERM) > LEVEL": (
                "a step",
                lambda y: np.clip((y - level) / (y[1] - y[0]) + 0.5, 0, 1),
            ),
            "max(TERM - LEVEL, 0)": ("a kink", lambda y: np.maximum(y - level, 0)),
            f"1 + tanh((TERM - LEVEL)/{width})": (
                "a step",
                lambda y: 1 + np.tanh((y - level) / width),
            ),
        }
        if not rare:
            forms["abs(TERM - LEVEL)"] = ("a kink", lambda y: np.abs(y - level))
            forms["(TERM - LEVEL)^2"] = ("smooth", lambda y: (y - level) ** 2)
        form = self.one_of(*forms)
        feature, function = forms[form]
        mean, square = (np.trapezoid(function(law.y) ** k * law.pdf, law.y) for k in (1, 2))
        scale = mean * self.log_between(0.15, 1) if rare else np.sqrt(square - mean**2)
        tolerance = float(f"{scale:.2g}") * (1 if rare else self.log_between(3 * tightest, 6e-2))
        of = form.replace("TERM", term).replace("LEVEL", f"({level})")
        return Problem(settings, of, tolerance, mean, (f"a mean, {feature}",))

    def over_domain(self, field: GaussianField, settings: dict[str, Any]) -> Problem:
        if field.in_space.jumps and field.noise != "white":
            self.features.remove("σ jumps in x")
            field = replace(field, in_space=Steps())
            settings["sigma"] = self.text(field.in_time, "t")
        share, square = self.log_between(4e-3, 4e-2), field.mean_square()
        spare = {"white": 0, "conservative": -1, "coloured": field.spectrum[1]}[field.noise]
        spare += (field.equation == "cahn-hilliard") - field.dimension / 2  # derivatives beyond one
        if spare >= 0.5 and self.chance(0.3):
            gradient = field.kappa / 2 * field.mean_square(of_gradient=True)
            energy = gradient + field.slope / 2 * square
            return Problem(settings, "energy", share * gradient, energy, ("a mean, smooth",))
        if field.in_space.jumps or self.chance(0.3):
            return Problem(settings, "integral(u^2)", share * square, square, ("a mean, smooth",))
        self.features.append("a weight that jumps")
        weight = self.steps(field.length, 0.5, 1.5, 1)
        points, weights = np.polynomial.legendre.leggauss(400 if field.dimension == 1 else 100)
        pieces = [
            (v * (b - a) / 2, a + (b - a) * (points + 1) / 2)
            for v, (a, b) in weight.pieces(field.length)
        ]
        line = np.concatenate([nodes for _, nodes in pieces])
        volumes = outer(
            [np.concatenate([scale * weights for scale, _ in pieces])] * field.dimension
        )
        mean, variance = field.field(
            [line] * field.dimension, 4001 if field.dimension == 1 else 301
        )
        level, std = self.between(mean.min(), mean.max()), np.sqrt(variance)
        z = (mean - level) / std
        integrand, feature, values = self.one_of(
            (f"(u > {level})", "a step", ndtr(z)),
            (f"max(u - {level}, 0)", "a kink", std * (z * ndtr(z) + norm.pdf(z))),
            (f"(u - {level})^2", "smooth", variance * (1 + z**2)),
        )
        of = f"integral({integrand}*{self.text(weight, 'xy'[: field.dimension])})"
        scale = np.sum(volumes) * np.mean(values)
        return Problem(
            settings, of, share * scale, np.sum(volumes * values), (f"a mean, {feature}",)
        )

    def noiseless(self) -> Problem:
        field, settings = self.field(noisy=False)
        axes, length = "xy"[: field.dimension], field.length
        count = int(np.searchsorted(field.T * field.rates.ravel()[: len(field.rates)], 40)) + 3
        line = (np.arange(cells := 2**17 if len(axes) == 1 else 2**11) + 0.5) * length / cells
        u = field.field([line] * len(axes), count)[0]
        size, kind = (
            np.sqrt(np.mean(u**2)),
            self.one_of("at", "weight", "level", "maximum", "energy"),
        )
        if kind == "at":
            place = self.place(field)
            of, truth = f"at({', '.join(map(str, place))})", field.at(place)[0]
        elif kind == "weight":
            self.features.append("a weight that jumps")
            weight = self.steps(length, 0.5, 1.5, 1)
            of, truth = f"integral(u*{self.text(weight, axes)})", field.integral(weight)[0]
        elif kind == "level":
            level = float(f"{np.quantile(u, self.between(0.2, 0.8)):.3g}") + 0.01 * np.ptp(u)
            rise = sum(np.abs(np.gradient(u, axis=axis)) for axis in range(u.ndim)) + 1e-300
            size = length ** len(axes)
            of = f"integral(u > {level})"
            truth = size * np.mean(np.clip(0.5 + (u - level) / rise, 0, 1))
        elif kind == "maximum":
            best = minimize(
                lambda place: -field.field(place[:, None], count)[0].item() / size,
                line[list(np.unravel_index(u.argmax(), u.shape))],
                bounds=[(0, length)] * len(axes),
                tol=1e-14,
            )
            of, truth = "maximum(u)", -best.fun * size
        else:
            size = field.kappa / 2 * field.mean_square(of_gradient=True)
            of, truth = "energy", size + field.slope / 2 * field.mean_square()
        tolerance = max(size, 1e-4) * self.log_between(1e-6 if len(axes) == 1 else 2e-5, 1e-3)
        return Problem(settings, of, tolerance, truth, ("no noise",))

    def gibbs(self) -> Problem:
        """Started at u = 0, where the odd modes, which are the slowest, are already in balance."""
        boundary, length = self.one_of(*_BOUNDARIES), self.between(1, 2.5)
        conserved = boundary == "dirichlet" and self.chance(0.4)
        kappa, sigma = self.between(0.5, 1.5), self.between(0.9, 1.4)
        cubic, linear = self.between(0.5, 1.5), self.between(-1, 1)
        first = (np.pi / length) ** 2
        # An even mode relaxes at twice the rate of the first wave, or else faster than 2.
        rate = max(kappa * first + linear, 1) if boundary == "dirichlet" else 1
        settings = {
            "equation": "cahn-hilliard" if conserved else "allen-cahn",
            "noise": "conservative" if conserved else "white",
            "boundary": boundary,
            "dimension": 1,
            "length": length,
            "kappa": kappa,
            "f": f"{cubic}*u^3 + {linear}*u",
            "sigma": sigma,
            "u0": 0,
            "T": float(f"{4.5 / (rate * (first if conserved else 1)):.2g}"),
        }
        self.features += ["nonlinear", f"{settings['noise']} noise"]
        near = self.chance(0.15, "near a wall")
        x = self.between(0.02, 0.05) * length if near else self.between(0.1 * length, 0.9 * length)

        def potential(u):
            return cubic * u**4 / 4 + linear * u**2 / 2

        law = gibbs_marginal(potential, 2 / sigma**2, kappa, boundary, length, x)
        return self.of_law(settings, law, f"at({x})", (x,), 5e-3)

    def relaxation(self) -> Problem:
        """A double well without noise, from a u₀ that jumps."""
        conserved, periodic, length = self.chance(0.5), self.chance(0.5), 2.0
        jump, edge, x = (length * self.random.integers(3, 38, 3) / 40).tolist()
        start = Steps((self.between(-1, 1), self.between(-1, 1)), (jump,))
        kappa, depth = self.log_between(0.02, 0.3), self.between(1, 3)
        T = self.between(0.015, 0.3) if conserved else self.between(0.05, 1)
        observables = {
            f"at({x})": lambda points, u, _: np.interp(x, points, u),
            f"integral(u^2*(x < {edge}))": lambda points, u, _: (
                length * np.mean(u**2 * (points < edge))
            ),
            "energy": lambda _, u, bend: (
                length * np.mean(depth * (u**4 / 4 - u**2 / 2) - kappa / 2 * u * bend)
            ),
        }
        of = self.one_of(*observables)
        truth = Relaxation(conserved, periodic, length, kappa, depth, T, start).limit(
            observables[of]
        )
        settings = {
            "equation": "cahn-hilliard" if conserved else "allen-cahn",
            "boundary": "periodic" if periodic else "neumann",
            "dimension": 1,
            "length": length,
            "kappa": kappa,
            "f": f"{depth}*(u^3 - u)",
            "sigma": 0,
            "u0": self.text(start, "x"),
            "T": T,
        }
        features = "no noise", "nonlinear", "u₀ jumps"
        return Problem(settings, of, self.log_between(1e-5, 1e-2), truth, features)

    def multiplicative(self) -> Problem:
        """With a linear f, the mean of u does not feel an Itô noise."""
        field, settings = self.field(noisy=True)
        place, typical = (
            self.place(field),
            np.sqrt(field.mean_square() / field.length**field.dimension),
        )
        factor = self.one_of("(1 + 0.5*sin(u/{}))", "tanh(u/{})", "(1 + 0.5*(u > {}/4))")
        settings["sigma"] += "*" + factor.format(f"{typical:.2g}")
        of, tolerance = f"at({', '.join(map(str, place))})", typical * self.log_between(3e-3, 3e-2)
        return Problem(settings, of, tolerance, field.at(place)[0], ("σ depends on u",))
