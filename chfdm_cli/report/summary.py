"""A result's setting in words, and the summary that a command prints on the terminal."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.schema import METHOD_KEYS, OWN_SCHEME, Config
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.cell_counts import cells_text
from chfdm_cli.report.tables import tables, tables_for
from chfdm_cli.report.tables.shared import is_sampled
from chfdm_cli.results.comparison import run_summaries
from chfdm_cli.results.layout import SWEEP
from chfdm_cli.results.result import Result
from chfdm_cli.units import duration_text, size_text

# The keys that describe the equation and the method, in the order in which they are shown. Each
# has the value that goes without saying, which is the paper's, or None if there is none.
_UNSAID_VALUES = {
    "equation": "cahn-hilliard",
    "dimension": 1,
    "boundary": "dirichlet",
    "noise": "white",
    "interpretation": "ito",
    "scheme": "backward-euler",
    "laplacian": "finite-difference",
    "f": None,
    "potential": None,
    "cutoff": None,
    "sigma": None,
    "source": "0",
    "u0": None,
    "start": None,
    "wall_value": "0",
    "spectrum": None,
    "length": math.pi,
    "kappa": 1,
    "mobility": 1,
    "stabilisation": 0,
}
# Any other key is shown as "KEY = VALUE".
_WORDING = {
    "equation": "{}",
    "dimension": "{}-D",
    "boundary": "{}",
    "noise": "{} noise",
    "interpretation": "{}",
    "scheme": "{}",
    "laplacian": "{}",
    "potential": "F = {}",
    "cutoff": "cut off at R = {}",
    "wall_value": "u = {} on the walls",
    "spectrum": "q = {}",
}


def equation_text(config: Config, hidden: Collection[str] = ()) -> str:
    """As in "allen-cahn, neumann, f = u^3 - u, sigma = 1", without the `hidden` keys."""
    settings = _unusual_settings(config)
    left_out = {normal_key(key) for key in hidden}
    if "potential" in settings:  # f is its derivative
        left_out.add("f")
    if "start" in settings or "start" in left_out:
        left_out.add("u0")
    # If a parameter is varied, a number that follows it has no one value. Its formula is shown.
    varies_parameter = any(key.startswith("parameters.") for key in left_out)
    formulas = config._formulas if varies_parameter else {}
    return ", ".join(
        _setting_phrase(key, formulas.get(key, value))
        for key, value in settings.items()
        if normal_key(key) not in left_out
    )


def _unusual_settings(config: Config) -> dict[str, Any]:
    unusual = [key for key, value in _UNSAID_VALUES.items() if _plain(config, key) != value]
    if {"dimension", "boundary", "noise"}.intersection(unusual):
        unusual.insert(0, "equation")  # these words qualify the equation's name
    settings = {key: getattr(config, key) for key in unusual}
    for name, value in config.parameters.items():
        settings[f"parameters.{name}"] = value
    return settings


def _plain(config: Config, key: str) -> Any:
    value = getattr(config, key)
    return value.text if isinstance(value, Expression) else value


def _value_text(value: Any) -> str:
    """A value for each axis is written as a product, as in "periodic × dirichlet"."""
    if isinstance(value, tuple | list):
        return " × ".join(map(_value_text, value))
    if isinstance(value, Expression):
        return value.cased_text
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _setting_phrase(key: str, value: Any) -> str:
    wording = _WORDING.get(key, key.removeprefix("parameters.") + " = {}")
    return wording.format(_value_text(value)).removeprefix(OWN_SCHEME)


def grid_text(config: Config, varied: Collection[str], keys: Sequence[str]) -> str:
    """As in "n = 64, m = 100, T = 1": those of `keys` that have one value in all runs."""
    left_out = {normal_key(key) for key in varied}
    if left_out & {"tau", "t"}:  # m may follow either
        left_out.add("m")
    values = {"n": cells_text(config.n), "m": config.m, "T": f"{config.T:g}", "seed": config.seed}
    return ", ".join(f"{key} = {values[key]}" for key in keys if key.lower() not in left_out)


def answers_tolerance(result: Result) -> bool:
    """If so, chfdm chose the grids and the method, and the config's played no part."""
    return all("tolerance" in run for run in run_summaries(result) if "failure" not in run)


def unshown_keys(result: Result) -> list[str]:
    """Those whose value in its config would mislead."""
    keys = list(result.summary.get("varied", ()))
    if answers_tolerance(result):
        keys += METHOD_KEYS
    return keys


def count_text(result: Result) -> str:
    """As in "1,000 samples". It is empty if nothing is random."""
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
    keys = ["T"] if answers_tolerance(result) else ["n", "m", "T"]
    if is_sampled(result):
        keys.append("seed")
    return f"{equation_text(config, unshown_keys(result))}; {grid_text(config, varied, keys)}"


def _work_text(result: Result) -> str:
    count, reused = count_text(result), result.samples - result.computed
    if count and result.samples > 1:
        return f"{count}, of which {reused:,} were already stored." if reused else f"{count}."
    text = "One path." if count else "Nothing is random."
    return text if result.computed else f"{text} The result was already stored."


def summary_text(result: Result) -> str:
    heading = [setting_text(result)]
    heading += result.summary.get("notes", [])
    if result.kind != SWEEP and tables_for(result.kind).counts_samples:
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
