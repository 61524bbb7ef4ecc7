"""What a command prints on the terminal."""

from collections.abc import Mapping
from typing import Any

from chfdm_cli.config.schema import Config
from chfdm_cli.report.tables import tables
from chfdm_cli.results.result import Result
from chfdm_cli.units import duration_text, size_text


def equation_text(config: Config) -> str:
    cutoff = "" if config.cutoff is None else f" cut off at R = {config.cutoff:g}"
    return f"f = {config.f}{cutoff}, sigma = {config.sigma}, u0 = {config.u0}"


def setting_text(config: Config) -> str:
    grid = f"n = {config.n}, m = {config.m}, T = {config.T:g}"
    return f"{equation_text(config)}; {grid}, seed = {config.seed}"


def summary_text(result: Result) -> str:
    heading = [setting_text(result.config)]
    if result.kind != "verify":
        reused = result.samples - result.computed
        heading.append(
            f"{result.samples:,} sample{'s' * (result.samples > 1)}"
            + (f", of which {reused:,} were already stored." if reused else ".")
        )
    files = [f"Result: {result.path}", *(f"Figure: {path}" for path in result.plots)]
    if result.samples < result._stored_samples:
        files[0] += f" (unchanged: it holds, and reports on, {result._stored_samples:,} samples)"
    return "\n\n".join(
        ["\n".join(heading), *(table.text() for table in tables(result)), "\n".join(files)]
    )


def forecast_text(figures: Mapping[str, Any]) -> str:
    return "\n".join(
        [
            f"Work:   {figures['to_compute']:,} samples to compute, "
            f"{figures['node_steps']:.3g} node-steps",
            f"Time:   about {duration_text(figures['seconds'])} of solving on this machine",
            f"Memory: about {size_text(figures['memory_bytes'])}",
            f"Disk:   about {size_text(figures['disk_bytes'])} while running, "
            f"{size_text(figures['result_bytes'])} kept",
            f"Result: {figures['file']}",
        ]
    )
