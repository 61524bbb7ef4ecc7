"""What a command prints on the terminal."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.schema import METHOD_KEYS, OWN_SCHEME, Config
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.report.tables import tables
from chfdm_cli.report.tables.shared import is_sampled
from chfdm_cli.results.layout import SWEEP
from chfdm_cli.results.result import Result
from chfdm_cli.units import duration_text, size_text

_FORMS = {
    **dict.fromkeys(("equation", "boundary", "scheme", "laplacian"), "{}"),
    **{"dimension": "{}-D", "noise": "{} noise", "cutoff": "cut off at R = {}"},
    **{"potential": "F = {}", "spectrum": "q = {}"},
}


def equation_text(config: Config, varied: Collection[str] = ()) -> str:
    """The settings of the paper's problem and scheme go without saying, as do the `varied` keys."""
    usual = {
        **{"equation": "cahn-hilliard", "dimension": 1, "boundary": "dirichlet", "noise": "white"},
        **{"scheme": "backward-euler", "laplacian": "finite-difference"},
        **{
            "f": None,
            "potential": None,
            "cutoff": None,
            "sigma": None,
            "u0": None,
            "spectrum": None,
        },
        **{"length": math.pi, "kappa": 1, "mobility": 1, "stabilisation": 0},
    }
    found = {key: value for key in usual if (value := getattr(config, key)) != usual[key]}
    if found.keys() & {"dimension", "boundary", "noise"}:
        found = {"equation": config.equation} | found
    found |= {f"parameters.{name}": value for name, value in config.parameters.items()}
    left_out = {*map(normal_key, varied), *["f"] * ("potential" in found)}
    if any(key.startswith("parameters.") for key in left_out):  # others may follow them
        found |= {key: text for key, text in config._formulas.items() if key in found}
    found |= {key: one.cased_text for key, one in found.items() if isinstance(one, Expression)}
    return ", ".join(
        _FORMS.get(key, key.removeprefix("parameters.") + " = {}")
        .format(f"{value:.6g}" if isinstance(value, float) else value)
        .removeprefix(OWN_SCHEME)
        for key, value in found.items()
        if normal_key(key) not in left_out
    )


def grid_text(config: Config, varied: Collection[str] = (), keys: str = "n m T") -> str:
    left_out = {*map(normal_key, varied)}
    left_out |= {"m"} if left_out & {"tau", "t"} else set()
    shown = [key for key in keys.split() if key.lower() not in left_out]
    values = {"n": config.n, "m": config.m, "T": f"{config.T:g}", "seed": config.seed}
    return ", ".join(f"{key} = {values[key]}" for key in shown)


def is_limit(result: Result) -> bool:
    """Whether it answers a tolerance, so that the config's grid and scheme played no part."""
    runs = [run for run in result.summary.get("runs", [result.summary]) if "failure" not in run]
    return all("tolerance" in run for run in runs)


def unshown_keys(result: Result) -> list[str]:
    return [*result.summary.get("varied", ()), *METHOD_KEYS * is_limit(result)]


def count_text(result: Result) -> str:
    """As in 1,000 samples. It is empty if nothing is random."""
    if not is_sampled(result):
        return ""
    runs = result.summary.get("runs", [])
    counts = sorted({run["samples"] for run in runs if "samples" in run}) or [result.samples]
    if counts == [1]:
        return "one path"
    if len(counts) == 1:
        return f"{counts[0]:,} samples"
    return f"{counts[0]:,} to {counts[-1]:,} samples"


def setting_text(result: Result) -> str:
    config, varied = result.config, result.summary.get("varied", ())
    keys = "T" if is_limit(result) else "n m T"
    if is_sampled(result):
        keys += " seed"
    return f"{equation_text(config, unshown_keys(result))}; {grid_text(config, varied, keys)}"


def _work_text(result: Result) -> str:
    count, reused = count_text(result), result.samples - result.computed
    if count and result.samples > 1:
        return count + (f", of which {reused:,} were already stored." if reused else ".")
    return ("One path." if count else "Nothing is random.") + (
        "" if result.computed else " The result was already stored."
    )


def summary_text(result: Result) -> str:
    heading = [setting_text(result)]
    heading += result.summary.get("notes", [])
    if result.kind not in ("verify", SWEEP):
        heading.append(_work_text(result))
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
