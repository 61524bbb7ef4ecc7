"""the example per node-step, beside NumPy's normals and the same scheme in NumPy and JAX"""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec

import numpy as np

import chfdm_cli as chfdm
from benchmarks.measure import one_core, report, solver_job, timings
from benchmarks.rivals import TAU, M, jax_solver, numpy_solver
from chfdm_cli.runner.machine import usable_cores

_YARDSTICK_TARGETS = {64: 0.55, 1024: 1.2}  # for chfdm's time over the yardstick's, by n
_NODES = 8192  # in a batch: the rivals are quickest near this size, which fits the cache


def main() -> None:
    rivals = {"NumPy": numpy_solver}
    if find_spec("jax"):
        rivals["JAX"] = jax_solver
    for n in (16, 64, 256, 1024):
        samples = max(16, _NODES // n)
        with one_core():
            solvers = {name: make(n, samples) for name, make in rivals.items()}
            _check_same_scheme(n, samples, solvers)
            jobs = {"chfdm": solver_job(samples, n=n), "normals": yardstick(n, samples), **solvers}
            times = timings(jobs)
        print(f" n = {n}, one thread")
        for name, seconds in times.items():
            report(name, 1e9 * seconds / (samples * M * (n - 1)), "ns")
        report(
            "chfdm / normals", times["chfdm"] / times["normals"], at_most=_YARDSTICK_TARGETS.get(n)
        )
        for name in rivals:
            report(
                f"{name} / chfdm",
                times[name] / times["chfdm"],
                at_least=4 if (n, name) == (64, "NumPy") else None,
            )
        if usable_cores() > 1:
            _threads(n, 64 * samples)  # long enough for the system to spread the threads
    times = timings({samples: solver_job(samples, m=4096) for samples in (1, 16)})
    report("time of a single sample / of a block of 16", times[1] / times[16])


def _threads(n: int, samples_each: int) -> None:
    cores = usable_cores()
    samples = cores * samples_each
    jobs = {("chfdm", workers): solver_job(samples, workers, n=n) for workers in {1, 2, cores}}
    for workers in (1, 2):
        jobs["control", workers] = partial(_control, workers)
    times = timings(jobs, 4)
    report(
        f"chfdm on all {cores} threads", 1e9 * times["chfdm", cores] / (samples * M * (n - 1)), "ns"
    )
    report("speed on two threads / on one", times["chfdm", 1] / times["chfdm", 2], at_least=1.8)
    report("  the same for two independent hashes", times["control", 1] / times["control", 2])


def _control(workers: int) -> None:
    """Work that shares nothing shows what a second core of this machine is worth just now."""
    with ThreadPoolExecutor(workers) as pool:
        list(
            pool.map(lambda salt: hashlib.pbkdf2_hmac("sha256", b"", salt, 3_000_000), [b"a", b"b"])
        )


def yardstick(n: int, samples: int) -> Callable[[], None]:
    """NumPy drawing the normals of a run, and doing nothing with them."""
    random, buffer = np.random.default_rng(0), np.empty((samples, n - 1))

    def draw() -> None:
        for _ in range(M):
            random.standard_normal(out=buffer)

    return draw


def _check_same_scheme(n: int, samples: int, solvers: dict[str, Callable[..., np.ndarray]]) -> None:
    normals = np.random.default_rng(0).standard_normal((M, samples, n - 1))
    ours = chfdm.solve(chfdm.load_config(None, {"n": n}), np.sqrt(TAU) * normals.transpose(1, 0, 2))
    for solve in solvers.values():
        np.testing.assert_allclose(solve(normals), ours[:, -1, 1:-1], rtol=0, atol=M * 1e-10)
