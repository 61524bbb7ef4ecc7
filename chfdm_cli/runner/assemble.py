"""Joins an older result and the new checkpoints into one self-contained file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from chfdm_cli.results.findings import Array, Findings
from chfdm_cli.results.layout import FIGURE_FORMATS, figure_path
from chfdm_cli.results.provenance import provenance
from chfdm_cli.results.result import Result, reading, reporting_damage
from chfdm_cli.results.writer import writing
from chfdm_cli.runner.checkpoints import Checkpoints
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
        return study.reduce(
            {name: _StoredRows(file[name], stored.path) for name in stored._batched}
        )


def assemble(
    study: Study,
    identity: str,
    path: Path,
    older: Result | None,
    checkpoints: Checkpoints,
    batches: Sequence[range],
) -> None:
    with writing(path, study.samples) as writer:
        if older is not None:
            with reading(older.path) as file:
                for name in older._batched:
                    writer.append(name, study.axes[name], _StoredRows(file[name], older.path))
        for samples in batches:
            for name, rows in checkpoints.load(samples).items():
                writer.append(name, study.axes[name], rows)
        attributes = {
            "kind": study.kind,
            "identity": identity,
            "config": study.config.to_yaml(),
            "config_name": study.config.name,
            **provenance(study.generator),
        }
        writer.finish(study.reduce(writer.batched()), attributes)
        if older is not None:
            _date_figures(older)


def _date_figures(older: Result) -> None:
    """Figures drawn before an extension show only the first samples, so name them so."""
    for file_format in FIGURE_FORMATS:
        if (figure := figure_path(older.path, file_format)).exists():
            figure.replace(figure_path(older.path, file_format, older.samples))
