"""Users' names as they typed them. A summary names its observable in lower case."""

from dataclasses import replace
from typing import Any

from chfdm_cli.results.result import Result


def with_typed_names(result: Result) -> Result:
    """With the observable of its summary as it was typed, for a table or a figure to show."""
    config = result.config
    typed = {one.text: one.cased_text for one in (config.weak_order.of, config.expect.of)}

    def respelt(summary: dict[str, Any]) -> dict[str, Any]:
        if "runs" in summary:
            return summary | {"runs": list(map(respelt, summary["runs"]))}
        return summary | {"of": typed[summary["of"]]} if summary.get("of") in typed else summary

    return replace(result, summary=respelt(result.summary))
