"""`chfdm info`: what a result, or a folder of them, holds."""

import json
import textwrap
from pathlib import Path

from chfdm_cli.errors import InputError
from chfdm_cli.report.names import with_typed_names
from chfdm_cli.report.summary import equation_text, is_limit, unshown_keys
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.layout import EVIDENCE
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
            config, summary = result.config, with_typed_names(result).summary
            question = ", ".join(
                f"{key} = {value if isinstance(value, str) else format(value, '.6g')}"
                for key in ("of", "x", "y", "t", "zeta", "method", "tolerance")
                if result.kind != "ensemble" and (value := summary.get(key)) is not None
            )
            if 0 < len(claims := result.summary.get("claims", [])) <= 4:
                question = ", ".join(claim["name"] for claim in claims)
            if config.vary:
                question = f"{result.summary['kind']} for each {', '.join(config.vary)}"
            settings = "; ".join(
                filter(None, [equation_text(config, unshown_keys(result)), question])
            )
            rows.append(
                [
                    str(path.relative_to(folder)),
                    result.samples,
                    *(("-", "-") if is_limit(result) else (config.n, config.m)),
                    config.T,
                    config.seed,
                    settings,
                ]
            )
    notes += [
        f"Unfinished: {path}. Run its command again to resume."
        for path in sorted(folder.rglob("[!.]*.partial"))
    ]
    if not rows:
        return "\n".join([f"There are no results in {folder}. `chfdm simulate` makes one.", *notes])
    return Table(
        f"Results in {folder}:", ["file", "samples", "n", "m", "T", "seed", "settings"], rows, notes
    ).text()
