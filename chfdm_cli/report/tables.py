"""The tables that a reader sees, for each kind of result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis
from chfdm_cli.errors import InputError
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result

Z_95 = 1.959964
_NORM_NAMES = {"l2": "L2 norm", "max": "maximum norm", "worst_x": "largest over x"}
_PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_MOST_POINTS = 9


def tables(result: Result) -> list[Table]:
    refuse_evidence(result)
    return _TABLES[result.kind](result)


def refuse_evidence(result: Result) -> None:
    if result.kind not in _TABLES:
        raise InputError(
            f"{result.path} holds samples behind `chfdm verify`, and has no table or figure of its "
            "own. Use the verify result in the folder above it."
        )


def ladders(result: Result) -> list[tuple[Axis, dict[str, Any]]]:
    return [(axis, result.summary[axis]) for axis in AXES if axis in result.summary]


def normal_estimate(value: float, standard_error: float | None) -> Estimate:
    if standard_error is None:
        return Estimate(value)
    return Estimate(value, (value - Z_95 * standard_error, value + Z_95 * standard_error))


def _against(axis: Axis, ladder: dict[str, Any]) -> str:
    varied, fixed = RESOLUTION_KEY[axis], "m" if axis == "space" else "n"
    reference = ladder["reference"]
    return f"against {varied} = {reference[varied]}, at {fixed} = {reference[fixed]}"


def _error(entry: dict[str, Any] | None) -> Estimate | None:
    return Estimate(entry["error"], entry["ci"]) if entry else None


def _order(entry: dict[str, Any]) -> Estimate:
    return Estimate(entry["order"], entry["ci"])


def _ensemble(result: Result) -> list[Table]:
    x, mean, std = result["x"], result["u_mean"][-1], result["u_std"][-1]
    shown = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(int))
    spread = result.samples > 1
    rows: list[list[Cell]] = [
        [
            float(x[k]),
            normal_estimate(mean[k], std[k] / result.samples**0.5 if spread else None),
            std[k] if spread else None,
        ]
        for k in shown
    ]
    return [
        Table(f"u at t = {result.summary['t']:g}, with 95% intervals.", ["x", "mean", "std"], rows)
    ]


def _strong_order(result: Result) -> list[Table]:
    found, summary = [], result.summary
    for axis, ladder in ladders(result):
        key, levels = RESOLUTION_KEY[axis], ladder["levels"]
        caption = (
            f"Strong error in {axis} at x = {summary['x']:.4g} {_against(axis, ladder)}, "
            f"zeta = {summary['zeta']:g}, with 95% intervals."
        )
        rows: list[list[Cell]] = [
            [
                level[key],
                _error(level),
                _error(level["next"]),
                Estimate(level["local_order"], level["local_order_ci"]),
            ]
            for level in levels
        ]
        order = (
            f"Order {_order(ladder)}. It and the local orders come from {ladder['fitted_to']}."
            if ladder["order"] is not None
            else "No order."
        )
        headings = [key, "error", "difference from next level", "local order"]
        found.append(Table(caption, headings, rows, [f"{order} Theory: {ladder['theory']:g}."]))
        if "exact_rms" in levels[0]:
            rows = [[level[key], _error(level["rms"]), level["exact_rms"]] for level in levels]
            found.append(
                Table(f"Root-mean-square error in {axis}.", [key, "measured", "exact"], rows)
            )
        rows = [[level[key], *(_error(level[norm]) for norm in _NORM_NAMES)] for level in levels]
        rows.append(["order", *(_order(ladder["norms"][norm]) for norm in _NORM_NAMES)])
        found.append(
            Table(f"The error in {axis} over the whole domain.", [key, *_NORM_NAMES.values()], rows)
        )
    return found


def _density(result: Result) -> list[Table]:
    summary, y = result.summary, result["y"]
    rows: list[list[Cell]] = []
    for probability in (p for p in _PROBABILITIES if result["cdf"][0] <= p <= result["cdf"][-1]):
        at = float(np.interp(probability, result["cdf"], y))
        pdf, error = (
            float(np.interp(at, y, result[name])) for name in ("pdf", "pdf_standard_error")
        )
        rows.append(
            [probability, at, Estimate(pdf, (max(0, pdf - Z_95 * error), pdf + Z_95 * error))]
        )
    mean = normal_estimate(summary["mean"], summary["mean_standard_error"])
    widths = [
        f", {key.replace('_', ' ')} {summary[key]:.4g}"
        for key in ("bandwidth", "bin_width")
        if key in summary
    ]
    source = f"{summary['solves']:,} solves" if summary["solves"] else "the stored samples"
    notes = [
        f"Mean {mean}, standard deviation {summary['std']:.4g}.",
        f"Estimated L1 error {summary['l1_error']:.2g}, from {source}{''.join(widths)}.",
    ]
    if exact := summary.get("exact"):
        notes.append(
            f"The exact law is normal, with mean {exact['mean']:.6g} and standard deviation "
            f"{exact['std']:.6g}."
        )
    name = f"u({summary['t']:g}, {summary['x']:.6g})"
    caption = f"Density of {name}, {summary['method']}, with 95% intervals."
    return [Table(caption, ["P(u <= y)", "y", "density"], rows, notes)]


def _density_convergence(result: Result) -> list[Table]:
    found, summary = [], result.summary
    for axis, ladder in ladders(result):
        key, levels = RESOLUTION_KEY[axis], ladder["levels"]
        exact = ["exact_l1"] if "exact_l1" in levels[0] else []
        rows: list[list[Cell]] = [
            [
                level[key],
                Estimate(level["l1"], level["ci"]),
                *(level[name] for name in [*exact, "noise_floor"]),
                "yes"
                if level["resolved"]
                else "no: saturated"
                if level["saturated"]
                else "no: hidden by the floor",
            ]
            for level in levels
        ]
        caption = (
            f"L1 distance between densities of u({summary['t']:g}, {summary['x']:.4g}) "
            f"{_against(axis, ladder)}, with 95% intervals."
        )
        order = (
            f"Observed order in {axis} {_order(ladder)}."
            if ladder["order"] is not None
            else "No order."
        )
        headings = [key, "L1 distance", *["exact"] * len(exact), "noise floor", "fitted"]
        found.append(
            Table(caption, headings, rows, [f"{order} The paper proves convergence, but no rate."])
        )
    return found


def _verify(result: Result) -> list[Table]:
    claims = result.summary["claims"]
    rows: list[list[Cell]] = [
        [
            claim["name"],
            claim["prediction"],
            Estimate(claim["measured"], claim["ci"]),
            claim["rule"],
            claim["verdict"],
        ]
        for claim in claims
    ]
    names: dict[str, list[str]] = {}
    for claim in claims:
        names.setdefault(claim["reason"], []).append(claim["name"])
    notes = [f"{', '.join(group)}: {reason}." for reason, group in names.items() if reason]
    notes.append(
        "A pass means that the measurements agree with the claim. It is evidence, not proof."
    )
    headings = ["claim", "predicted", "measured", "passes if", "verdict"]
    return [Table("The paper's claims, with 95% intervals.", headings, rows, notes)]


_TABLES: dict[str, Callable[[Result], list[Table]]] = {
    "ensemble": _ensemble,
    "strong-order": _strong_order,
    "density": _density,
    "density-convergence": _density_convergence,
    "verify": _verify,
}
