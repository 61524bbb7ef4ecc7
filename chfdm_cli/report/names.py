"""Users' names as they typed them. Expressions are read, and stored, in lower case."""

import re
from dataclasses import replace
from typing import Any

from chfdm_cli.config.schema import Config
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.results.result import Result

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")  # not the e of 1e-3


def as_typed(expression: Expression, config: Config) -> str:
    """Its text, with each parameter spelt as it was defined."""
    spellings = {plain_mathematics(name): name for name in config.parameters}
    used = {name: spellings[name] for name in expression.constants if name in spellings}
    return _NAME.sub(lambda found: used.get(found[0], found[0]), expression.text)


def with_typed_names(result: Result) -> Result:
    """The same for the observable that its summary names, for a table or a figure to show."""
    config = result.config
    typed = {one.text: as_typed(one, config) for one in (config.weak_order.of, config.expect.of)}

    def respelt(summary: dict[str, Any]) -> dict[str, Any]:
        if "runs" in summary:
            return summary | {"runs": list(map(respelt, summary["runs"]))}
        return summary | {"of": typed[summary["of"]]} if summary.get("of") in typed else summary

    return replace(result, summary=respelt(result.summary))
