"""Boxes: a rectangle's step beside a square's, and a step in 3-D beside exponax"""

import importlib.util
import math
from collections.abc import Callable

import numpy as np

from benchmarks.measure import one_core, report, solver_job, timings
from benchmarks.planes import SPINODAL, TAU, exponax_steps


def main() -> None:
    with one_core():
        rectangles(1024)
        if not importlib.util.find_spec("exponax"):
            print('  The step in 3-D needs exponax: pip install ".[bench]".')
            return
        import jax

        jax.config.update("jax_enable_x64", True)
        cube(64, 256)


def rectangles(m: int) -> None:
    """The rectangle's size lies between the two squares', so it is held against the quicker."""
    squares, oblongs = [(128, 128), (256, 256)], [(256, 128), (128, 256)]
    times = timings({cells: _path(cells, m) for cells in squares + oblongs}, 5)
    costs = {cells: 1e9 * seconds / (math.prod(cells) * m) for cells, seconds in times.items()}
    print(" periodic, semi-implicit, white noise, one core, a node-step")
    for (nx, ny), cost in costs.items():
        report(f"{nx} × {ny}", cost, "ns")
    quicker_square = min((costs[cells] for cells in squares), key=lambda cost: np.median(cost))
    for nx, ny in oblongs:
        report(f"{nx} × {ny} / the quicker square", costs[nx, ny] / quicker_square, at_most=1.2)


def cube(n: int, m: int) -> None:
    start = 0.1 * np.random.default_rng(0).standard_normal((1, n, n, n))
    rival = exponax_steps(3, n, n, TAU, m, order=1, diffusivity=1.0, gamma=1.0)
    jobs = {
        "chfdm, semi-implicit, white noise": _path((n, n, n), m),
        "exponax, first order, no noise": lambda: np.asarray(rival(start)),
    }
    times = timings(jobs, 5)
    ours, exponax = times.values()
    print(f" {n}³, periodic, one core, a node-step")
    for name, seconds in times.items():
        report(name, 1e9 * seconds / (n**3 * m), "ns")
    report("chfdm / exponax", ours / exponax, at_most=2.5)


def _path(cells: tuple[int, ...], m: int) -> Callable[[], object]:
    """One path, with h = 1. Its time includes all that `simulate` records by default."""
    box = {"dimension": len(cells), "n": list(cells), "length": list(cells)}
    return solver_job(1, **SPINODAL | box, m=m, T=m * TAU, u0="0.1*randn()")
