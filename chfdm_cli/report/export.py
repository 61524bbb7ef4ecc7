"""`chfdm table`: the reader's tables in Markdown or LaTeX, or every figure in one CSV table."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from chfdm_cli.report.summary import count_text, setting_text
from chfdm_cli.report.tables import refuse_evidence, tables
from chfdm_cli.report.tables.shared import ladders
from chfdm_cli.results.comparison import runs_of, value_text
from chfdm_cli.results.layout import SWEEP
from chfdm_cli.results.result import Result

Record = dict[str, Any]
_DENSITY_ARRAYS = (
    "y",
    "pdf",
    "cdf",
    "pdf_standard_error",
    "exact_pdf",
    "pdf_low",
    "pdf_high",
    "pdf_reliable",
)


def table_text(result: Result, table_format: str) -> str:
    refuse_evidence(result)
    if table_format == "csv":
        return _csv(list(_records(result)))
    count = "" if result.kind == SWEEP else count_text(result)
    facts = ["; ".join(filter(None, [setting_text(result), count]))]
    facts += result.summary.get("notes", [])
    facts += [f"Warning: {warning}" for warning in result.summary["warnings"]]
    if table_format == "latex":
        return "\n\n".join(
            [*(f"% {fact}" for fact in facts), *(table.latex() for table in tables(result))]
        )
    return "\n\n".join(
        [*(f"`{fact}`" for fact in facts), *(table.markdown() for table in tables(result))]
    )


def _records(result: Result) -> Iterator[Record]:
    if result.kind == SWEEP:
        for run in runs_of(result):
            settings = {key: value_text(value) for key, value in run.settings.items()}
            for record in _records(run.result) if run.result else [{"failure": run.failure}]:
                # A varied key may share its name with a column, as n does.
                yield settings | {
                    f"{key}_" if key in settings else key: value for key, value in record.items()
                }
    elif result.kind == "ensemble":
        yield from _ensemble_records(result)
    elif result.kind == "density":
        names = [name for name in _DENSITY_ARRAYS if name in result]
        for values in zip(*(result[name] for name in names), strict=True):
            yield dict(zip(names, values, strict=True))
    elif result.kind == "expect":
        answer = {key: result.summary[key] for key in ("of", "t", "value", "error", "reached")}
        yield from (answer | level for level in result.summary["levels"])
    elif result.kind == "verify":
        for claim in result.summary["claims"]:
            yield _flat({key: value for key, value in claim.items() if key != "panel"})
    else:
        for axis, ladder in ladders(result):
            fit = {"order": ladder["order"]} | _flat(
                {key: ladder[key] for key in ("ci", "reliable") if key in ladder}, "order_"
            )
            for level in ladder["levels"]:
                if level.get("next", {}) is None:
                    level = level | {"next": {"l1" if "l1" in level else "error": None, "ci": None}}
                record = {"axis": axis} | _flat(level) | fit
                # Programs may read columns by their place, so the newer ones stand last.
                newer = ("next_", "fitted") if "l1" in level else ()
                yield dict(
                    sorted(
                        record.items(),
                        key=lambda item: item[0].endswith("reliable") or item[0].startswith(newer),
                    )
                )


def _ensemble_records(result: Result) -> Iterator[Record]:
    """Those of u, then those of each observable."""
    ends = [name for name in ("low", "high", "reliable") if result.summary.get("mean_ci")]
    axes = {
        name: result[axis]
        for name, axis in (("t", "time"), ("x", "x"), ("y", "y"))
        if axis in result
    }
    for index in np.ndindex(result["u_mean"].shape):
        std = result["u_std"][index]
        spread = {"mean_standard_error": std / result.samples**0.5, "std": std}
        spread |= {f"mean_{name}": result[f"u_mean_{name}"][index] for name in ends}
        place = {name: along[k] for (name, along), k in zip(axes.items(), index, strict=True)}
        yield (
            place
            | {"mean": result["u_mean"][index]}
            | (spread if result.samples > 1 else dict.fromkeys(spread))
        )
    for name in result.summary.get("observables", {}):
        for k, t in enumerate(result["observable_time"]):
            spread = {f"mean_{end}": result[f"{end}_of_{name}"][k] for end in ends}
            yield {"observable": name, "t": t, "mean": result[f"mean_of_{name}"][k]} | spread


def _flat(entry: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in entry.items():
        if key.endswith("ci"):
            flat[f"{prefix}{key}_low"], flat[f"{prefix}{key}_high"] = value or (None, None)
        elif isinstance(value, dict):
            flat |= _flat(value, f"{key}_")
        else:
            flat[prefix + key] = value
    return flat


def _csv(records: list[Record]) -> str:
    text = io.StringIO()
    columns = dict.fromkeys(key for record in records for key in record)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().rstrip("\n")
