"""equilibrium: its memory as T grows, and its time beside that of the bare steps"""

import yaml

import chfdm_cli as chfdm
from benchmarks.measure import report, run_command, timings
from chfdm_cli.config.load import example_text
from chfdm_cli.studies.ensemble import Ensemble
from chfdm_cli.studies.equilibrium.study import Equilibrium


def main() -> None:
    command = ["equilibrium", "--set", "tau=0.01", "--set", "n=16", "--samples", 64, "--workers", 2]
    run_command(*command, "--set", "T=1")  # compiles
    short, long = (run_command(*command, "--set", f"T={T}").megabytes for T in (200, 2000))
    report("memory at ten times the steps, relative to the first", long / short, at_most=1.1)

    example = yaml.safe_load(example_text("double-well")) | {"T": 100, "observables": {}}
    config = chfdm.load_config(example, {"save.paths": 0})
    chains, paths = Equilibrium(config), Ensemble(config)
    samples = range(config.samples)
    jobs = {"chains": lambda: chains.compute(samples), "paths": lambda: paths.compute(samples)}
    seconds = timings(jobs)
    report("time, relative to paths that measure nothing", seconds["chains"] / seconds["paths"])
