"""The mean and the spread of an ensemble."""

from dataclasses import replace
from typing import Any

import numpy as np

from chfdm_cli.report.tables.shared import estimate, stored_band
from chfdm_cli.report.typesetting import Cell, Estimate, Table, told_apart
from chfdm_cli.results.result import Result

_MOST_POINTS = 9


def ensemble_tables(result: Result) -> list[Table]:
    quoted = result.summary.get("mean_ci", True) is not None
    ending = ", with 95% intervals." if quoted else ". There are too few samples for intervals."
    caption = f"u at t = {result.summary['t']:g}"
    line: tuple[Any, ...] = (-1,)
    if "y" in result:  # along the line nearest the middle
        line = (-1, slice(None), np.abs(result["y"] - result.summary["y"]).argmin())
        caption += f" and y = {result.summary['y']:.4g}"
    names = [
        name for name in result if name.startswith(("u_mean", "u_std")) and name in result._axes
    ]
    profiles = replace(result, _reduced={name: result._part(name, line) for name in names})
    mean, std = profiles["u_mean"], profiles["u_std"]
    low, high, reliable = stored_band(profiles, "u_mean", mean, std / result.samples**0.5)
    shown = np.unique(np.linspace(0, len(mean) - 1, _MOST_POINTS).round().astype(int))
    rows: list[list[Cell]] = [
        [
            x,
            Estimate(mean[k], (low[k], high[k]) if quoted else None, bool(reliable[k]), std[k]),
            std[k] if result.samples > 1 else None,
        ]
        for k, x in zip(shown, told_apart(result["x"][shown].tolist()), strict=True)
    ]
    found = [Table(f"{caption}{ending}", ["x", "mean", "std"], rows)]
    if observables := result.summary.get("observables"):
        rows = [[name, estimate(one, "mean"), one["std"]] for name, one in observables.items()]
        caption = f"Observables at t = {result.config.T:g}{ending}"
        found.append(Table(caption, ["observable", "mean", "std"], rows))
    return found + ([_coarsening_table(result)] if "history_time" in result else [])


def _coarsening_table(result: Result) -> Table:
    times, sizes, energies = (
        result[f"history_{name}"] for name in ("time", "domain_size", "energy")
    )
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_POINTS).round().astype(int))
    rows: list[list[Cell]] = [
        [
            f"{times[k]:.4g}",
            *(float(values[k]) if np.isfinite(values[k]) else None for values in (energies, sizes)),
        ]
        for k in shown
    ]
    notes = []
    if law := result.summary["coarsening"]:
        notes.append(
            f"The size goes as t^{law['exponent']:z.3f}, fitted over t = {law['from']:.4g} to "
            f"{law['to']:.4g}. The exponent depends on that range, so it has no interval."
        )
    if law and sizes[-1] > result.config.length / 2:
        notes.append("The size is over half of the square's side, which limits its growth.")
    caption = "The mean energy, and the domain size: 2 pi over the mean wavenumber."
    return Table(caption, ["t", "energy", "domain size"], rows, notes)
