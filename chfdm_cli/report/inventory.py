"""`chfdm info`: what a result, or a folder of them, holds."""

import json
import textwrap
from pathlib import Path

from chfdm_cli.errors import InputError
from chfdm_cli.problem.cell_counts import cells_text
from chfdm_cli.report.names import with_typed_names
from chfdm_cli.report.summary import answers_tolerance, equation_text, unshown_keys
from chfdm_cli.report.tables import tables_for
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.layout import EVIDENCE, SWEEP
from chfdm_cli.results.result import Result, read_result


def result_text(result: Result) -> str:
    versions = ", ".join(
        f"{name} {version}" for name, version in json.loads(result.provenance["versions"]).items()
    )
    facts = {
        "file": result.path,
        "kind": result.kind,
        "samples": result.samples,
        **result.provenance,
        "versions": versions,
        "arrays": ", ".join(result.keys()),
    }
    lines = [f"{name}: {value}" for name, value in facts.items()]
    lines += [f"warning: {warning}" for warning in result.summary["warnings"]]
    return "\n".join([*lines, "config:", textwrap.indent(result.config.to_yaml().rstrip(), "  ")])


def folder_text(folder: Path) -> str:
    rows: list[list[Cell]] = []
    notes = []
    for path in sorted(folder.rglob("[!.]*.h5")):  # macOS leaves a hidden twin of each file
        try:
            result = read_result(path)
        except InputError as error:
            notes.append(f"Unreadable: {error}")
            continue
        if result.kind != EVIDENCE:
            rows.append([str(path.relative_to(folder)), *_listing(result)])
    notes += [
        f"Unfinished: {path}. Run its command again to resume."
        for path in sorted(folder.rglob("[!.]*.partial"))
    ]
    if not rows:
        return "\n".join([f"There are no results in {folder}. `chfdm simulate` makes one.", *notes])
    headings = ["file", "samples", "n", "m", "T", "seed", "settings"]
    return Table(f"Results in {folder}:", headings, rows, notes).text()


def _listing(result: Result) -> list[Cell]:
    config = result.config
    if result.kind == SWEEP:
        subject = f"{result.summary['kind']} for each {', '.join(config.vary)}"
    else:
        subject = tables_for(result.kind).subject(with_typed_names(result))
    settings = "; ".join(filter(None, [equation_text(config, unshown_keys(result)), subject]))
    n, m = ("-", "-") if answers_tolerance(result) else (cells_text(config.n), str(config.m))
    return [result.samples, n, m, config.T, config.seed, settings]
