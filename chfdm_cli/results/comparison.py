"""Several results of one kind, side by side: a sweep's file, or files that a user names.

Either is a result of the kind `sweep`. It holds each run's summary, and its arrays under the prefix
`run0_`, `run1_` and so on. Only the arrays with a row for each sample stay in the runs' own files.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from chfdm_cli.config.schema import OWN_SCHEME, Config
from chfdm_cli.errors import InputError
from chfdm_cli.problem.start import Start
from chfdm_cli.registry import BY_KIND
from chfdm_cli.results.findings import Findings, Variable
from chfdm_cli.results.layout import EVIDENCE, SWEEP, text_hash
from chfdm_cli.results.provenance import provenance
from chfdm_cli.results.result import Result, read_result, reading
from chfdm_cli.results.writer import writing

# Sections that shape every kind of result. Any other counts only for the experiment that reads it.
_COMMON_SECTIONS = ("parameters", "compare_with")


@dataclass(frozen=True)
class Run:
    """One run of a sweep: the settings that were varied, and its result or why it has none."""

    settings: Mapping[str, Any]
    result: Result | None
    failure: str = ""

    @property
    def label(self) -> str:
        return label_of(self.settings)


def label_of(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key.removeprefix('parameters.')} = {value_text(value)}"
        for key, value in settings.items()
    )


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def json_object(result: Result) -> dict[str, Any]:
    """What --json prints, and what a sweep stores of each run."""
    return {
        "file": str(result.path),
        "plots": [str(path) for path in result.plots],
        "computed": result.computed,
        **result.summary,
    }


def store_sweep(
    path: Path, identity: str, config: Config, runs: Sequence[Run], warnings: list[str]
) -> Result:
    findings = _joined(runs, warnings)
    results = [run.result for run in runs if run.result]
    if path.exists() and read_result(path)._identity != identity:
        raise InputError(f"{path} holds another result. Move it away, or choose another --output.")
    attributes = {
        "kind": SWEEP,
        "identity": identity,
        "config": config.to_yaml(),
        "config_name": config.name,
        **provenance(results[0].provenance["noise_generator"]),
    }
    with writing(path, max(result.samples for result in results)) as writer:
        writer.add_starts(config._starts)
        writer.finish(findings, attributes)
        if path.exists():
            with reading(path) as older:
                writer.keep_additions(older)
    return replace(read_result(path), config=config, computed=sum(r.computed for r in results))


def read_together(paths: Sequence[Path]) -> Result:
    """One result, or several as a sweep that exists only in memory."""
    results = [read_result(path) for path in paths]
    first = results[0]
    if len(results) == 1:
        return first
    for other in results:
        if other.kind != first.kind or other.kind in (SWEEP, EVIDENCE):
            raise InputError(
                f"{other.path} is of the kind {other.kind}, and cannot be compared with "
                f"{(results[1] if other is first else first).path}. Name single runs of one kind."
            )
    runs = list(map(Run, _distinguishing_settings(results), results))
    findings = _joined(runs, [])
    identity = text_hash(" ".join(f"{result._identity} {result.samples}" for result in results))
    name = f"comparison-{identity[:12]}.h5"  # it names only the figure
    return replace(
        first,
        kind=SWEEP,
        summary=findings.summary,
        _given_path=first.path.with_name(name),
        _absolute_path=first._absolute_path.with_name(name),
        _reduced={name: variable.values for name, variable in findings.variables.items()},
        _batched=(),
        _indices=(),
        _added=(),
    )


def run_summaries(result: Result) -> list[dict[str, Any]]:
    """Those of a sweep's runs, failed ones included, or else the result's own."""
    return list(result.summary["runs"]) if result.kind == SWEEP else [result.summary]


def runs_of(sweep: Result) -> Iterator[Run]:
    """Each has the sweep's own config, which differs from its own by its `settings`."""
    for index, summary in enumerate(sweep.summary["runs"]):
        if "failure" in summary:
            yield Run(summary["settings"], None, summary["failure"])
            continue
        prefix = f"run{index}_"
        arrays = {
            name.removeprefix(prefix): sweep[name] for name in sweep if name.startswith(prefix)
        }
        result = replace(
            sweep,
            kind=sweep.summary["kind"],
            samples=summary.get("samples", sweep.samples),
            summary=summary,
            _reduced=arrays,
            _indices=(),
        )
        yield Run(summary["settings"], result)


def _joined(runs: Sequence[Run], warnings: list[str]) -> Findings:
    entries: list[dict[str, Any]] = []
    variables, warnings = {}, list(warnings)
    for index, run in enumerate(runs):
        result = run.result
        if result is None:
            entries.append({"settings": dict(run.settings), "failure": run.failure})
            warnings.append(f"the run with {run.label} failed: {run.failure}")
            continue
        entries.append({"settings": dict(run.settings), **json_object(result)})
        warnings += [f"with {run.label}, {warning}" for warning in result.summary["warnings"]]
        for name, values in result._reduced.items():
            axes = tuple(f"run{index}_{axis}" for axis in result._axes[name])
            variables[f"run{index}_{name}"] = Variable(axes, values)
    kind = next(run.result.kind for run in runs if run.result)
    summary = {
        "kind": kind,
        "varied": list(runs[0].settings),
        "runs": entries,
        "warnings": warnings,
    }
    return Findings(summary, variables)


def _distinguishing_settings(results: Sequence[Result]) -> list[dict[str, Any]]:
    """For each result, the settings in which they differ. If those do not suffice, its path too."""
    described = [_relevant_settings(result) for result in results]
    keys = dict.fromkeys(key for settings in described for key in settings)
    differing = [
        key for key in keys if any(one.get(key) != described[0].get(key) for one in described)
    ]
    distinguishing = [{key: one.get(key) for key in differing} for one in described]
    if len({label_of(settings) for settings in distinguishing}) < len(results):
        for settings, result in zip(distinguishing, results, strict=True):
            settings["result"] = str(result.path)
    return distinguishing


def _relevant_settings(result: Result) -> dict[str, Any]:
    """By dotted key, the settings that may have shaped it, apart from sample counts."""
    sections = (*_COMMON_SECTIONS, *BY_KIND[result.kind].sections)
    relevant: dict[str, Any] = {}
    for key, value in result.config._settings().items():
        if isinstance(value, Start):  # a file of one name may have been edited
            relevant[key] = f"{value.name} ({value.digest[:6]})"
        elif isinstance(value, dict):
            if key in sections:
                for inner_key, item in value.items():
                    if inner_key != "samples":
                        relevant[f"{key}.{inner_key}"] = item
        elif key not in ("tau", "samples", "compare_with"):  # T and m already give tau
            relevant[key] = value.removeprefix(OWN_SCHEME) if isinstance(value, str) else value
    return relevant
