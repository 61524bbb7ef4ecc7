"""peak memory of whole commands on two threads, plots included"""

import json

from benchmarks.measure import report, run_command

_RUNS = {
    "simulate, ten times the samples": "simulate --samples 100000",
    "simulate, ten times the steps": "simulate --set m=2560",
    "strong-order, references ten times finer": "strong-order --samples 128"
    " --set strong_order.space.reference=5120 --set strong_order.time.reference=81920",
    "density": "density",
}
_ANOTHER_PROBLEM = (
    "--set boundary=periodic --set noise=coloured --set spectrum=1/lambda"
    " --set observables.energy=energy --samples=4000"
)
_BOX = (
    "simulate --set dimension=3 --set boundary=periodic --set scheme=semi-implicit --set kappa=4"
    " --set length=256 --set noise=conservative --set sigma=0.01 --set u0=0.1*randn()"
    " --set T=3 --set m=3 --samples 1 --workers 2"
)


def _box() -> None:
    """Conservative noise has three normals a cell, and so takes the most memory."""
    command = _BOX.split()
    small = run_command(*command, "--set=n=16", "--no-plot")  # compiles
    megabytes = run_command(*command, "--set=n=256").megabytes
    report("simulate, one noisy path on 256^3 cells", megabytes, "MB", at_most=3000)
    forecast = json.loads(run_command(*command, "--set=n=256", "--dry-run", "--json").output)
    report(
        "  its forecast, relative to that", forecast["memory_bytes"] / 1e6 / megabytes, at_least=1
    )
    refused = run_command(*command, "--set=n=2048", status=2)
    report(
        "refusing 2048^3 cells, relative to solving 16^3",
        refused.megabytes / small.megabytes,
        at_most=1,
    )


def main() -> None:
    run_command("density", "--converge", "--samples", 3)  # compiles
    base = run_command("simulate", "--workers", 2).megabytes
    report("simulate", base, "MB", at_most=500)
    for label, command in _RUNS.items():
        megabytes = run_command(*command.split(), "--workers", 2).megabytes
        report(label, megabytes, "MB", at_most=500)
        if label.startswith("simulate"):
            report("  relative to the first", megabytes / base, at_most=1.1)
    other = f"simulate {_ANOTHER_PROBLEM} --workers 2".split()
    run_command(*other, "--samples", 3)  # compiles
    base = run_command(*other).megabytes
    for label, option in (("samples", "--samples=40000"), ("steps", "--set=m=2560")):
        ratio = run_command(*other, option).megabytes / base
        report(f"periodic, coloured, with the energy: ten times the {label}", ratio, at_most=1.1)
    _box()
