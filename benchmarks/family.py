"""other problems and schemes per node-step, beside the paper's and beside NumPy's normals"""

from benchmarks.kernel import yardstick
from benchmarks.measure import one_core, report, solver_job, timings

_PAPERS, _NORMALS = "the paper's problem", "NumPy's normals"
# The settings, what they are held against, and the target at n = 64 and at n = 1,024.
_CASES = {
    "neumann": ({"boundary": "neumann"}, _PAPERS, (1.1, 1.1)),
    "periodic": ({"boundary": "periodic"}, _PAPERS, (1.7, 1.7)),
    "conservative": ({"noise": "conservative"}, _PAPERS, (1.2, 1.2)),
    "coloured": ({"noise": "coloured", "spectrum": "(1 + lambda)^-1"}, _PAPERS, (2, 2)),
    "allen-cahn": ({"equation": "allen-cahn"}, _PAPERS, (None, None)),
    "with the energy": ({"observables.energy": "energy"}, _PAPERS, (None, None)),
    "crank-nicolson": ({"scheme": "crank-nicolson"}, _PAPERS, (1.15, 1.15)),
    "spectral": ({"laplacian": "spectral"}, _PAPERS, (None, None)),
    "semi-implicit": ({"scheme": "semi-implicit"}, _NORMALS, (0.45, 0.45)),
    "exponential": ({"scheme": "exponential"}, _NORMALS, (1.2, 2)),
}


def main() -> None:
    for column, (n, samples) in enumerate(((64, 256), (1024, 16))):
        jobs = {_PAPERS: solver_job(samples, n=n), _NORMALS: yardstick(n, samples)}
        jobs |= {name: solver_job(samples, n=n, **case[0]) for name, case in _CASES.items()}
        with one_core():
            times = timings(jobs, 9)
        print(f" n = {n}, one thread")
        report(f"{_PAPERS} / {_NORMALS}", times[_PAPERS] / times[_NORMALS])
        for name, (_, base, targets) in _CASES.items():
            report(f"{name} / {base}", times[name] / times[base], at_most=targets[column])
