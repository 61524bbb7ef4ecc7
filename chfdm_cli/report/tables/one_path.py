"""An ensemble that is one path: its values, with no means and no standard deviations."""

import numpy as np

from chfdm_cli.report.ensemble import conservation_texts, conserved, last_profile
from chfdm_cli.report.tables.shared import Row, coordinates, path_digits, point_text
from chfdm_cli.report.typesetting import Cell, Estimate, Table, evenly_chosen, told_apart
from chfdm_cli.results.result import Result


def path_tables(result: Result) -> list[Table]:
    save = result.config.save
    tables = [_chosen_points(result) if save.x or save.y or save.z else _extremes(result)]
    if result.summary.get("observables"):
        tables.append(_observables(result))
    return tables


def path_value(result: Result, value: float) -> Estimate:
    return Estimate(value if np.isfinite(value) else None, digits=path_digits(result.config))


def path_row(result: Result) -> Row:
    """Its main numbers, for a table of several runs."""
    summary = result.summary
    row: Row = {key: Estimate(summary[key], digits=6) for key in ("t", *coordinates(summary))}
    row["u"] = path_value(result, summary["mean"])
    for name in summary.get("observables", {}):
        # An observable may share its name with a column, as u does.
        row[f"{name} " if name in row else name] = observable_value(result, name)
    return row


def observable_value(result: Result, name: str, time: int = -1) -> Estimate:
    """A conserved observable is shown as it started, and as 0 if that is only round-off."""
    values, change = result[f"mean_of_{name}"], conserved(result).get(name)
    if change is None:
        return path_value(result, values[time])
    return path_value(result, values[0] if abs(values[0]) > 10 * change else 0.0)


def _extremes(result: Result) -> Table:
    middle = tuple(
        np.abs(result[name] - at).argmin() for name, at in coordinates(result.summary).items()
    )
    shown = evenly_chosen(len(result["time"]))
    rows: list[list[Cell]] = []
    for k in shown:
        u = result._part("u_mean", k)
        values = (path_value(result, value) for value in (u.min(), u.max(), u[middle]))
        rows.append([Estimate(result["time"][k], digits=6), *values])
    headings = ["t", "minimum", "maximum", f"at {point_text(result.summary, 6)}"]
    return Table("The values of u.", headings, rows)


def _chosen_points(result: Result) -> Table:
    profile = last_profile(result)
    u = result._part("u_mean", profile.where)
    shown = evenly_chosen(len(u))
    points = told_apart(result["x"][shown].tolist())
    rows = [[x, path_value(result, u[k])] for k, x in zip(shown, points, strict=True)]
    return Table(f"{profile.name}.", ["x", "u"], rows)


def _observables(result: Result) -> Table:
    rows: list[list[Cell]] = [
        [name, observable_value(result, name), observable_value(result, name, 0)]
        for name in result.summary["observables"]
    ]
    notes = [f"{text}." for text in conservation_texts(conserved(result))]
    caption = f"Observables at t = {result.config.T:g}."
    start = f"at t = {result['observable_time'][0]:g}"
    return Table(caption, ["observable", "value", start], rows, notes)
