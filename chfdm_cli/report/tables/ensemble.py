"""The mean and the standard deviation of an ensemble. One path has the tables of `one_path.py`."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from chfdm_cli.report.ensemble import (
    conservation_texts,
    conserved,
    conserved_by_all,
    is_one_path,
    last_profile,
)
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.one_path import observable_value, path_row, path_tables, path_value
from chfdm_cli.report.tables.shared import Record, Row, coordinates, estimate, stored_band
from chfdm_cli.report.typesetting import Cell, Estimate, Table, evenly_chosen, told_apart
from chfdm_cli.results.comparison import runs_of
from chfdm_cli.results.result import Result


def ensemble_tables(result: Result) -> list[Table]:
    if is_one_path(result):
        tables = path_tables(result)
    else:
        tables = [_profile_table(result)]
        if result.summary.get("observables"):
            tables.append(_observables_table(result))
    if "history_time" in result:
        tables.append(_coarsening_table(result))
    return tables


def _has_intervals(result: Result) -> bool:
    """Older files have no `mean_ci`, but their standard errors give intervals."""
    return "mean_ci" not in result.summary or result.summary["mean_ci"] is not None


def _caption(result: Result, subject: str) -> str:
    if _has_intervals(result):
        return f"{subject}, with 95% intervals."
    return f"{subject}. There are too few samples for intervals."


def _profile_table(result: Result) -> Table:
    profile = last_profile(result)
    # Only this line of each array is read, since the whole may not fit in memory.
    names = [name for name in result._axes if name.startswith(("u_mean", "u_std"))]
    lines = {name: result._part(name, profile.where) for name in names if name in result}
    mean, std = lines["u_mean"], lines["u_std"]
    band = stored_band(replace(result, _reduced=lines), "u_mean", mean, std / result.samples**0.5)
    shown = evenly_chosen(len(mean))
    rows: list[list[Cell]] = []
    for k, x in zip(shown, told_apart(result["x"][shown].tolist()), strict=True):
        interval = (band.low[k], band.high[k]) if _has_intervals(result) else None
        rows.append([x, Estimate(mean[k], interval, bool(band.reliable[k]), scale=std[k]), std[k]])
    return Table(_caption(result, profile.name), ["x", "mean", "std"], rows)


def _observables_table(result: Result) -> Table:
    changes = conserved(result)
    rows: list[list[Cell]] = []
    for name, entry in result.summary["observables"].items():
        if name in changes and not result.config.problem.starts_at_random:
            # Every path keeps the same value, and the standard deviation is only round-off.
            rows.append([name, observable_value(result, name), None])
        else:
            rows.append([name, estimate(entry, "mean"), entry["std"]])
    caption = _caption(result, f"Observables at t = {result.config.T:g}")
    notes = [f"{text} along every path." for text in conservation_texts(changes)]
    return Table(caption, ["observable", "mean", "std"], rows, notes)


def _coarsening_table(result: Result) -> Table:
    times, energies = result["history_time"], result["history_energy"]
    sizes = result["history_domain_size"]
    rows: list[list[Cell]] = [
        [
            Estimate(times[k], digits=6),
            path_value(result, energies[k]) if is_one_path(result) else _if_finite(energies[k]),
            _if_finite(sizes[k]),
        ]
        for k in evenly_chosen(len(times))
    ]
    notes = []
    if law := result.summary["coarsening"]:
        notes.append(
            f"The size goes as t^{law['exponent']:z.3f}, fitted over t = {law['from']:g} to "
            f"{law['to']:g}. The exponent depends on that range, so it has no interval."
        )
        lengths = [side.length for side in result.config.problem.domain.sides]
        if sizes[-1] > min(lengths) / 2:
            is_square = len(lengths) == 2 and lengths[0] == lengths[1]
            side = "square's side" if is_square else "shortest side"
            notes.append(f"The size is over half of the {side}, which limits its growth.")
    energy = "energy" if is_one_path(result) else "mean energy"
    caption = f"The {energy}, and the domain size: 2 pi over the mean wavenumber."
    return Table(caption, ["t", "energy", "domain size"], rows, notes)


def _if_finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _comparison(sweep: Result) -> list[Table]:
    runs = [run.result for run in runs_of(sweep) if run.result]
    notes = [f"{text}." for text in conservation_texts(conserved_by_all(runs))]
    if all(map(is_one_path, runs)):
        return [comparison_table(sweep, lambda run: [path_row(run)], notes, "One path")]
    return [comparison_table(sweep, lambda run: [_mean_row(run)], notes)]


def _mean_row(result: Result) -> Row:
    summary = result.summary
    interval, reliable = summary.get("mean_ci"), summary.get("mean_reliable", True)
    row: Row = {"t": summary["t"], **coordinates(summary)}
    row["mean of u"] = Estimate(summary["mean"], interval, reliable, scale=summary["std"])
    row["std"] = summary["std"]
    for name, entry in summary.get("observables", {}).items():
        row[f"mean of {name}"] = estimate(entry, "mean")
    return row


def _records(result: Result) -> Iterator[Record]:
    """Those of u at each saved time and point, then those of each observable at each time."""
    band_parts = ("low", "high", "reliable") if result.summary.get("mean_ci") else ()
    points = {name: result[name].tolist() for name in coordinates(result.summary)}
    for frame, t in enumerate(result["time"]):
        # One time is read at once, since the whole may not fit in memory.
        mean, std = result._part("u_mean", frame), result._part("u_std", frame)
        band = {f"mean_{part}": result._part(f"u_mean_{part}", frame) for part in band_parts}
        errors = {"mean_standard_error": std / result.samples**0.5, "std": std, **band}
        for k, place in enumerate(product(*points.values())):
            record = {"t": t, **dict(zip(points, place, strict=True)), "mean": mean.item(k)}
            for column, values in errors.items():
                record[column] = values.item(k) if result.samples > 1 else None
            yield record
    for name in result.summary.get("observables", {}):
        for k, t in enumerate(result["observable_time"]):
            record = {"observable": name, "t": t, "mean": result[f"mean_of_{name}"][k]}
            for part in band_parts:
                record[f"mean_{part}"] = result[f"{part}_of_{name}"][k]
            yield record


def _subject(result: Result) -> str:
    """None: the point in its summary is only an example of what it holds."""
    return ""


TABLES = Tables(ensemble_tables, _comparison, _records, _subject)
