"""Joins stored samples and the new checkpoints into one self-contained file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from chfdm_cli.errors import warn
from chfdm_cli.results.findings import Array, Findings
from chfdm_cli.results.layout import FIGURE_FORMATS, figure_path
from chfdm_cli.results.provenance import provenance
from chfdm_cli.results.result import Result, reading, reporting_damage, rows_of
from chfdm_cli.results.writer import ResultWriter, writing
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.stock import Piece, Stock
from chfdm_cli.runner.study import Study


class _StoredRows:
    """A dataset of an older result, whose damage must not pass for a failed write."""

    def __init__(self, dataset: Any, path: Path) -> None:
        self._dataset, self._path = dataset, path
        self.shape: tuple[int, ...] = dataset.shape

    def __getitem__(self, index: Any) -> Array:
        with reporting_damage(self._path):
            rows: Array = self._dataset[index]
        return rows


def reduce_stored(study: Study, stored: Result) -> Findings:
    with reading(stored.path) as file:
        rows = {name: _StoredRows(file[name], stored.path) for name in stored._batched}
        return study.reduce(rows).in_memory()


def assemble(study: Study, stock: Stock, batches: Sequence[range], doubt: str = "") -> None:
    """Raises Overtaken, rather than replace a result that has more samples by now.

    A `doubt` about a user's scheme joins the warnings, and its record is left out.
    """
    address, older = stock.address, stock.older
    checkpoints = Checkpoints(address.path, address.identity)
    origin = provenance(study.generator)
    if older is not None and older.samples == study.samples:
        origin = older.provenance  # only the analysis is new
    with writing(address.path, study.samples, lambda: address.samples() > study.samples) as writer:
        for piece in stock.pieces:
            _append(writer, study, piece)
        for samples in batches:
            for name, rows in checkpoints.load(samples).items():
                writer.append(name, study.axes[name], rows)
        attributes = {
            "kind": study.kind,
            "identity": address.identity,
            "config": study.config.to_yaml(),
            "config_name": study.config.name,
            **origin,
        }
        findings = study.reduce(writer.batched())
        if doubt:
            findings.summary["warnings"].append(doubt)
        elif address.record is not None:
            writer.add_scheme_record(address.record.to_bytes())
        writer.finish(findings, attributes)
        if address.path.exists():
            with reading(address.path) as file:
                writer.keep_additions(file)
    if older is not None:
        _date_figures(older, study.samples)


def _append(writer: ResultWriter, study: Study, piece: Piece) -> None:
    path = piece.source.path
    with reading(path) as file:
        for name in piece.source._batched:
            if name.startswith(piece.prefix) and name in study.axes:  # not a user's copy
                with reporting_damage(path):
                    rows, span = _StoredRows(file[name], path), rows_of(file, name, piece.samples)
                writer.append(name, study.axes[name], rows, span)


def _date_figures(older: Result, samples: int) -> None:
    """Older figures show fewer samples, or an older analysis, so name them so."""
    for file_format in (*FIGURE_FORMATS, "gif"):
        figure = figure_path(older.path, file_format)
        if older.samples < samples:
            dated = figure_path(older.path, file_format, older.samples)
        else:
            dated = figure.with_stem(f"{figure.stem}-revision-{older._revision}")
        try:
            if figure.exists():
                figure.replace(dated)
        except OSError as error:
            warn(f"{figure} is out of date, and cannot be renamed ({error.strerror}).")
