"""The mean and the spread of an ensemble."""

from dataclasses import replace

import numpy as np

from chfdm_cli.report.paths import conservation_text, conserved, is_one_path
from chfdm_cli.report.tables.one_path import observable_value, path_tables, path_value
from chfdm_cli.report.tables.shared import estimate, evenly_chosen, profile_index, stored_band
from chfdm_cli.report.typesetting import Cell, Estimate, Table, told_apart
from chfdm_cli.results.result import Result


def ensemble_tables(result: Result) -> list[Table]:
    found = path_tables(result) if is_one_path(result) else _mean_tables(result)
    return found + ([_coarsening_table(result)] if "history_time" in result else [])


def _mean_tables(result: Result) -> list[Table]:
    quoted = result.summary.get("mean_ci", True) is not None
    ending = ", with 95% intervals." if quoted else ". There are too few samples for intervals."
    line, caption = profile_index(result)
    names = [
        name for name in result if name.startswith(("u_mean", "u_std")) and name in result._axes
    ]
    profiles = replace(result, _reduced={name: result._part(name, line) for name in names})
    mean, std = profiles["u_mean"], profiles["u_std"]
    low, high, reliable = stored_band(profiles, "u_mean", mean, std / result.samples**0.5)
    shown = evenly_chosen(len(mean))
    rows: list[list[Cell]] = [
        [
            x,
            Estimate(mean[k], (low[k], high[k]) if quoted else None, bool(reliable[k]), std[k]),
            std[k],
        ]
        for k, x in zip(shown, told_apart(result["x"][shown].tolist()), strict=True)
    ]
    found = [Table(f"{caption}{ending}", ["x", "mean", "std"], rows)]
    if observables := result.summary.get("observables"):
        kept = conserved(result)
        rows = []
        for name, one in observables.items():
            if name in kept and not result.config.problem.starts_at_random:
                # Every path keeps the same value, and the spread is only round-off.
                rows.append([name, observable_value(result, name), None])
            else:
                rows.append([name, estimate(one, "mean"), one["std"]])
        caption = f"Observables at t = {result.config.T:g}{ending}"
        notes = [f"{conservation_text(*one)} along every path." for one in kept.items()]
        found.append(Table(caption, ["observable", "mean", "std"], rows, notes))
    return found


def _coarsening_table(result: Result) -> Table:
    times, sizes, energies = (
        result[f"history_{name}"] for name in ("time", "domain_size", "energy")
    )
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
    if law and sizes[-1] > result.config.length / 2:
        notes.append("The size is over half of the square's side, which limits its growth.")
    energy = "energy" if is_one_path(result) else "mean energy"
    caption = f"The {energy}, and the domain size: 2 pi over the mean wavenumber."
    return Table(caption, ["t", "energy", "domain size"], rows, notes)


def _if_finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
