"""The last step of a run: joins the stored samples and the new checkpoints into one result file.

The file is always written anew, and then takes the old one's place. Nothing is appended to a file
that exists, so neither a kill nor a reader can meet one that is half written.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from chfdm_cli.errors import warn
from chfdm_cli.results.findings import Array, Findings
from chfdm_cli.results.layout import FIGURE_FORMATS, figure_path
from chfdm_cli.results.provenance import provenance
from chfdm_cli.results.result import Result, reading, reporting_damage, rows_of
from chfdm_cli.results.writer import ResultWriter, writing
from chfdm_cli.runner.stored_samples import Source, StoredSamples
from chfdm_cli.runner.study import Study


def assemble(
    study: Study, stored: StoredSamples, batches: Sequence[range], scheme_warning: str = ""
) -> None:
    """Write the result, from what is `stored` and then the checkpoints of these `batches`.

    It raises `Overtaken`, rather than replace a result that has more samples by now. With a
    `scheme_warning`, the record of the user's scheme is left out, so the result is never reused.
    """
    address, older = stored.address, stored.result
    checkpoints = address.checkpoints()
    if older is not None and older.samples == study.samples:
        origin = older.provenance  # only the analysis is new
    else:
        origin = provenance(study.generator)
    attributes = {
        "kind": study.kind,
        "identity": address.identity,
        "config": study.config.to_yaml(),
        "config_name": study.config.name,
        **origin,
    }

    def is_overtaken() -> bool:
        return address.samples() > study.samples

    with writing(address.path, study.samples, unless=is_overtaken) as writer:
        for source in stored.sources:
            _copy_samples(source, writer, study)
        for samples in batches:
            for name, rows in checkpoints.load(samples).items():
                writer.append(name, study.axes[name], rows)
        findings = study.reduce(writer.batched())
        if scheme_warning:
            findings.summary["warnings"].append(scheme_warning)
        elif address.record is not None:
            writer.add_scheme_record(address.record.to_bytes())
        writer.add_starts(study.config._starts)
        writer.finish(findings, attributes)
        if address.path.exists():
            with reading(address.path) as file:
                writer.keep_additions(file)
    if older is not None:
        _rename_outdated_figures(older, study.samples)


def reduce_stored(study: Study, result: Result) -> Findings:
    """The study's findings from a result's samples, in memory. The file stays as it is."""
    with reading(result.path) as file:
        rows = {name: _CheckedRows(file[name], result.path) for name in result._batched}
        return study.reduce(rows).in_memory()


class _CheckedRows:
    """A dataset of an older result, whose damage must not pass for a failed write."""

    def __init__(self, dataset: Any, path: Path) -> None:
        self._dataset, self._path = dataset, path
        self.shape: tuple[int, ...] = dataset.shape

    def __getitem__(self, index: Any) -> Array:
        with reporting_damage(self._path):
            rows: Array = self._dataset[index]
        return rows


def _copy_samples(source: Source, writer: ResultWriter, study: Study) -> None:
    path = source.result.path
    with reading(path) as file:
        for name in source.result._batched:
            # A user's copy of an array is marked as batched too, but the study does not know it.
            if name.startswith(source.prefix) and name in study.axes:
                with reporting_damage(path):
                    rows = _CheckedRows(file[name], path)
                    span = rows_of(file, name, source.samples)
                writer.append(name, study.axes[name], rows, span)


def _rename_outdated_figures(older: Result, samples: int) -> None:
    """They show fewer samples or an older analysis, and must not pass for the new result's."""
    for file_format in (*FIGURE_FORMATS, "gif"):
        figure = figure_path(older.path, file_format)
        if older.samples < samples:
            renamed = figure_path(older.path, file_format, older.samples)
        else:
            renamed = figure.with_stem(f"{figure.stem}-revision-{older._revision}")
        try:
            if figure.exists():
                figure.replace(renamed)
        except OSError as error:
            warn(f"{figure} is out of date, and cannot be renamed ({error.strerror}).")
