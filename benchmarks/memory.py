"""peak memory of whole commands on two threads, plots included"""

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
