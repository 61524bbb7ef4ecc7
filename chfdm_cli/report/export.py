"""`chfdm table`: the reader's tables in Markdown or LaTeX, or every figure in one CSV table."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from chfdm_cli.report.summary import setting_text
from chfdm_cli.report.tables import refuse_evidence, tables
from chfdm_cli.report.tables.shared import ladders
from chfdm_cli.results.result import Result

Record = dict[str, Any]


def table_text(result: Result, table_format: str) -> str:
    refuse_evidence(result)
    if table_format == "csv":
        return _csv(list(_records(result)))
    facts = [f"{setting_text(result.config)}; {result.samples:,} samples"]
    facts += [f"Warning: {warning}" for warning in result.summary["warnings"]]
    if table_format == "latex":
        return "\n\n".join(
            [*(f"% {fact}" for fact in facts), *(table.latex() for table in tables(result))]
        )
    return "\n\n".join(
        [*(f"`{fact}`" for fact in facts), *(table.markdown() for table in tables(result))]
    )


def _records(result: Result) -> Iterator[Record]:
    if result.kind == "ensemble":
        for t, means, stds in zip(result["time"], result["u_mean"], result["u_std"], strict=True):
            for x, mean, std in zip(result["x"], means, stds, strict=True):
                spread = {"mean_standard_error": std / result.samples**0.5, "std": std}
                yield {"t": t, "x": x, "mean": mean} | (
                    spread if result.samples > 1 else dict.fromkeys(spread)
                )
    elif result.kind == "density":
        names = [
            name
            for name in ("y", "pdf", "cdf", "pdf_standard_error", "exact_pdf")
            if name in result
        ]
        for row in zip(*(result[name] for name in names), strict=True):
            yield dict(zip(names, row, strict=True))
    elif result.kind == "verify":
        for claim in result.summary["claims"]:
            yield _flat({key: value for key, value in claim.items() if key != "panel"})
    else:
        for axis, ladder in ladders(result):
            fit = {"order": ladder["order"]} | _flat({"ci": ladder["ci"]}, "order_")
            for level in ladder["levels"]:
                yield {"axis": axis} | _flat(level) | fit


def _flat(entry: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in entry.items():
        if key.endswith("ci"):
            flat[f"{prefix}{key}_low"], flat[f"{prefix}{key}_high"] = value or (None, None)
        elif key == "next" or isinstance(value, dict):
            flat |= _flat(value or {"error": None, "ci": None}, f"{key}_")
        else:
            flat[prefix + key] = value
    return flat


def _csv(records: list[Record]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().rstrip("\n")
