"""the cost of other sigmas, relative to the example's"""

from benchmarks.measure import report, solver_job, timings

_EXAMPLE = "1 + 0.5*sin(u)"
_SIGMAS = (
    "1",
    "1 + 0.5*cos(u)",
    "0.5 + exp(-u^2)",
    "1 + log(1 + u^2)",
    "1 + 0.5*tanh(u)",
    "sqrt(1 + u^2)",
    "1 + 0.5*sin(u)*exp(-u^2)*tanh(u)",
    "1 + 0.1*(sin(u) + cos(u) + exp(-u^2) + log(1 + u^2) + tanh(u) + sqrt(1 + u^2))",
)
_WITHOUT_TARGET = ("1 + 0.3*atan(u)",)  # it calls the C library, one lane at a time


def main() -> None:
    times = timings(
        {sigma: solver_job(128, sigma=sigma) for sigma in (_EXAMPLE, *_SIGMAS, *_WITHOUT_TARGET)},
        25,
    )
    for sigma in (*_SIGMAS, *_WITHOUT_TARGET):
        label = sigma if len(sigma) < 50 else "all six functions at once"
        report(label, times[sigma] / times[_EXAMPLE], at_most=1.5 if sigma in _SIGMAS else None)
