"""peak memory of whole commands on two threads, plots included"""

from benchmarks.measure import report, run_command

_RUNS = {
    "simulate, ten times the samples": "simulate --samples 100000",
    "simulate, ten times the steps": "simulate --set m=2560",
    "strong-order, references ten times finer": "strong-order --samples 128"
    " --set strong_order.space.reference=5120 --set strong_order.time.reference=81920",
    "density": "density",
}


def main() -> None:
    run_command("density", "--converge", "--samples", 3)  # compiles
    base = run_command("simulate", "--workers", 2).megabytes
    report("simulate", base, "MB", at_most=500)
    for label, command in _RUNS.items():
        megabytes = run_command(*command.split(), "--workers", 2).megabytes
        report(label, megabytes, "MB", at_most=500)
        if label.startswith("simulate"):
            report("  relative to the first", megabytes / base, at_most=1.1)
