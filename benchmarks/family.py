"""other problems and schemes per node-step, beside the paper's and beside NumPy's normals"""

from typing import Any, NamedTuple

from benchmarks.kernel import yardstick
from benchmarks.measure import one_core, report, solver_job, timings

_PAPERS, _NORMALS = "the paper's problem", "NumPy's normals"
_EVERY_STEP, _SEMI_IMPLICIT = {"save.observe_every": 1}, {"scheme": "semi-implicit"}


class _Case(NamedTuple):
    settings: dict[str, Any]
    baseline: str
    # For the ratio of times, at n = 64 and at 1,024.
    targets: tuple[float | None, float | None] = (None, None)


_CASES = {
    "neumann": _Case({"boundary": "neumann"}, _PAPERS, (1.1, 1.1)),
    "periodic": _Case({"boundary": "periodic"}, _PAPERS, (1.7, 1.7)),
    "conservative": _Case({"noise": "conservative"}, _PAPERS, (1.2, 1.2)),
    "coloured": _Case({"noise": "coloured", "spectrum": "(1 + lambda)^-1"}, _PAPERS, (2, 2)),
    "allen-cahn": _Case({"equation": "allen-cahn"}, _PAPERS),
    "with the mass": _Case(_EVERY_STEP | {"observables.mass": "mass"}, _PAPERS, (1.4, 1.4)),
    "with the energy": _Case(_EVERY_STEP | {"observables.energy": "energy"}, _PAPERS),
    "crank-nicolson": _Case({"scheme": "crank-nicolson"}, _PAPERS, (1.15, 1.15)),
    "spectral": _Case({"laplacian": "spectral"}, _PAPERS),
    "semi-implicit": _Case(_SEMI_IMPLICIT, _NORMALS, (0.45, 0.45)),
    "exponential": _Case({"scheme": "exponential"}, _NORMALS, (1.2, 2)),
    "exponential-2": _Case({"scheme": "exponential-2"}, _NORMALS),
    "a source": _Case({"source": "sin(x + t) - u"}, _PAPERS),
    "a wall value": _Case({"wall_value": 0.2}, _PAPERS),
    "stratonovich": _Case({"interpretation": "stratonovich"}, _PAPERS),
    "a mobility in u": _Case(_SEMI_IMPLICIT | {"mobility": "1/(1 + u^2)"}, "semi-implicit"),
}


def main() -> None:
    for column, (n, samples) in enumerate(((64, 256), (1024, 16))):
        jobs = {_PAPERS: solver_job(samples, n=n), _NORMALS: yardstick(n, samples)}
        for name, case in _CASES.items():
            jobs[name] = solver_job(samples, n=n, **case.settings)
        with one_core():
            times = timings(jobs, 9)
        print(f" n = {n}, one thread")
        report(f"{_PAPERS} / {_NORMALS}", times[_PAPERS] / times[_NORMALS])
        for name, case in _CASES.items():
            ratio = times[name] / times[case.baseline]
            report(f"{name} / {case.baseline}", ratio, at_most=case.targets[column])
