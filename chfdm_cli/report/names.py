"""Expressions as the user typed them. A summary holds them in lower case."""

from dataclasses import replace
from typing import Any

from chfdm_cli.expressions.tree import Expression
from chfdm_cli.registry import BY_KIND
from chfdm_cli.results.layout import SWEEP
from chfdm_cli.results.result import Result


def with_typed_names(result: Result) -> Result:
    """Restore the capitals of each text in its summary that is a setting of its experiment's
    section, as `of` is of `weak_order`."""
    is_sweep = result.kind == SWEEP
    experiment = BY_KIND[result.summary["kind"] if is_sweep else result.kind]
    if not experiment.has_section:
        return result
    section = getattr(result.config, experiment.name)
    if is_sweep:
        runs = [_as_typed(run, section) for run in result.summary["runs"]]
        return replace(result, summary=result.summary | {"runs": runs})
    return replace(result, summary=_as_typed(result.summary, section))


def _as_typed(summary: dict[str, Any], section: object) -> dict[str, Any]:
    typed = dict(summary)
    for key, value in summary.items():
        setting = getattr(section, key, None)
        if isinstance(setting, Expression) and value == setting.text:
            typed[key] = setting.cased_text
    return typed
