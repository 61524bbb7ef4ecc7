"""The bias of `weak-order`'s reference, on linear problems that are drawn at random."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import chfdm_cli as chfdm
from calibration.measure import Coverage, solved
from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.studies.weak_order.study import ReferenceLadder, WeakOrder

_SCHEMES = ("backward-euler", "crank-nicolson", "semi-implicit", "exponential")
_LEAST_SHARE = 0.9
_LIMIT_CELLS = 2**16
_SEEDS = range(1000, 1200)  # the estimate was designed on lower ones


def random_problem(seed: int) -> tuple[Config, Axis]:
    rng = np.random.default_rng(seed)

    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    axis, boundary = one_of("time", "time", "space"), one_of("dirichlet", "neumann", "periodic")
    equation, noise = one_of(
        ("cahn-hilliard", "white"),
        ("cahn-hilliard", "conservative"),
        ("cahn-hilliard", "coloured"),
        ("allen-cahn", "white"),
        ("allen-cahn", "coloured"),
    )
    length, first = rng.uniform(1.5, 5), one_of(2, 4, 8)
    wave = {"dirichlet": "sin(pi", "neumann": "cos(pi", "periodic": "cos(2*pi"}[boundary]
    x = rng.uniform(0.15, 0.85) * length
    settings = {
        "equation": equation,
        "boundary": boundary,
        "noise": noise,
        "spectrum": f"(1 + lambda)^-{rng.uniform(0.3, 3):.2f}" if noise == "coloured" else None,
        "length": length,
        "kappa": rng.uniform(0.3, 1.5),
        "f": f"{rng.uniform(-0.5, 1.5):.2f}*u",
        "sigma": rng.uniform(0.3, 1.5),
        "u0": f"{one_of(0, 0.5, 2)}*{wave}*x/length)",
        "T": rng.uniform(0.05, 0.5),
        "n": one_of(8, 16, 32),
        "m": one_of(8, 32, 128),
        "scheme": one_of(*_SCHEMES),
        "laplacian": one_of("finite-difference", "finite-difference", "spectral"),
        "compare_with": one_of(None, {"scheme": one_of(*_SCHEMES)}),
        "samples": one_of(200, 1000, 4000),
        "seed": seed,
        "weak_order": {
            "of": one_of("integral(u^2)", "integral(u^2)", f"at({x})^2", f"cos(at({x}))"),
            "time": {"m": [first * 2**k for k in range(4)], "reference": first * one_of(32, 128)},
            "space": {"n": [4, 8, 16], "reference": 64},
        },
    }
    return chfdm.load_config(settings), axis


def exact_mean(config: Config, n: int, m: int | None, scheme: str) -> float:
    """From the law of each mode. Without m, the limit as τ → 0."""
    (side,) = config.problem.domain.sides
    L, h, slope = side.length, side.length / n, float(config.f(1.0))
    dirichlet, periodic = side.boundary.name == "dirichlet", side.boundary.name == "periodic"
    index = np.arange(1 if dirichlet else 0, n)
    k = 2 * np.pi / L * ((index + 1) // 2) if periodic else np.pi / L * index
    lam = k**2 if config.laplacian == "spectral" else (2 / h * np.sin(k * h / 2)) ** 2
    q = lam if config.noise == "conservative" else np.ones(len(k))
    sawtooth = periodic & (index == n - 1)
    if config.spectrum is not None:
        q = np.where(sawtooth, 0, config.spectrum(k**2))
    mobility = lam if config.equation == "cahn-hilliard" else np.ones(len(k))
    decay, variance = _mode_law(
        mobility * config.kappa * lam, mobility * slope, config.T, m, scheme
    )
    variance *= q * float(config.sigma(0.0)) ** 2
    amplitude = float(config.u0(L / 2 if dirichlet else 0.0))
    mean = np.where(index == 1, amplitude * np.sqrt(L / 2) * decay, 0)
    of = config.weak_order.of
    if of.terms[0].name == "integral":
        return float(np.sum(mean**2 + variance))

    # Each mode's value at x, as the interpolant between two nodes sees it.
    is_sine = (index % 2 == 0) & (index > 0) | sawtooth if periodic else dirichlet
    norms = np.sqrt(np.where((k == 0) | sawtooth, 1, 2) / L)
    offset = 0 if dirichlet else 0.5
    below, share = divmod(of.terms[0].arguments[0].value / h - offset, 1)
    phases = np.outer(h * (below + offset + np.arange(2)), k)
    seen = [1 - share, share] @ (norms * np.where(is_sine, np.sin(phases), np.cos(phases)))
    mean_at_x, variance_at_x = seen @ mean, seen**2 @ variance
    if "cos" in of.text:
        return float(np.cos(mean_at_x) * np.exp(-variance_at_x / 2))
    return float(mean_at_x**2 + variance_at_x)


def _mode_law(
    stiff: np.ndarray, soft: np.ndarray, T: float, m: int | None, scheme: str
) -> tuple[np.ndarray, np.ndarray]:
    """The decay and the variance at T of du = −(stiff + soft)u dt + dβ, where soft comes from f."""

    def phi(z: np.ndarray) -> np.ndarray:
        return -np.expm1(-z - 1e-300) / (z + 1e-300)

    if m is None:
        return np.exp(-(stiff + soft) * T), T * phi(2 * (stiff + soft) * T)
    z, w = stiff * T / m, soft * T / m
    amplification, noise_factor = {
        "backward-euler": (1 / (1 + z + w), 1 / (1 + z + w)),
        "crank-nicolson": ((2 - z - w) / (2 + z + w), 2 / (2 + z + w)),
        "semi-implicit": ((1 - w) / (1 + z), 1 / (1 + z)),
        "exponential": (np.exp(-z) - phi(z) * w, np.sqrt(phi(2 * z))),
    }[scheme]
    steps = sum(amplification ** (2 * step) for step in range(m))
    return amplification**m, T / m * noise_factor**2 * steps


def checks(config: Config, axis: Axis) -> Iterator[Coverage]:
    study = WeakOrder(config, (axis,))
    if study.other_methods():
        other = ReferenceLadder.of(study, axis)
        bias = other.reduce(solved(other)).summary[axis]["reference"]["bias"]
        study = replace(study, biases={axis: bias})
    ladder = study.reduce(solved(study)).summary[axis]
    *means, reference = (
        exact_mean(config, grid.n, grid.m, grid.method.scheme.name) for grid in study.ladder(axis)
    )
    n, m = (config.grid.n, None) if axis == "time" else (_LIMIT_CELLS, config.m)
    limit, round_off = exact_mean(config, n, m, config.scheme), 1e-11 * abs(reference)

    def check(kind: str, entry: dict[str, Any], truth: float) -> Coverage:
        low, high = entry["ci"]
        return Coverage(kind, axis, (low - round_off, high + round_off), truth, entry["reliable"])

    yield check("reference's bias", ladder["reference"]["bias"], reference - limit)
    for level, mean in zip(ladder["levels"], means, strict=True):
        yield check("error", level, mean - reference)
        yield check("corrected error", level["corrected"], mean - limit)
        if level["resolved"]:
            side = (0, np.inf) if level["error"] > 0 else (-np.inf, 0)
            yield Coverage("sign of a resolved error", axis, side, mean - limit, level["reliable"])


def main() -> bool:
    shares, found = [], [one for seed in _SEEDS for one in checks(*random_problem(seed))]
    for kind, axis in sorted({(one.kind, str(one.which)) for one in found}):
        trusted = [one for one in found if (one.kind, one.which) == (kind, axis) and one.reliable]
        shares.append(np.mean([one.covers for one in trusted]))
        print(f"{kind}, {axis}: {shares[-1]:.1%} of {len(trusted)} hold")
    return bool(min(shares) >= _LEAST_SHARE)
