"""Writes the manual's table of keys from their declarations:

python -m chfdm_cli.config.manual docs/configuration.md
"""

import sys
from pathlib import Path

from chfdm_cli.config.keys import Key
from chfdm_cli.config.schema import DOTTED_KEYS

COMMAND = "python -m chfdm_cli.config.manual docs/configuration.md"
_START, _END = f"<!-- This table is written by: {COMMAND} -->", "<!-- End of the table -->"


def with_table_of_keys(page: str) -> str:
    """The page, with a fresh table between its two markers."""
    before, _, rest = page.partition(_START)
    _, end, after = rest.partition(_END)
    if not end:
        raise ValueError(f"the page needs the lines {_START} and {_END}")
    rows = ["| Key | Meaning | Default |", "|---|---|---|"]
    for dotted, key in DOTTED_KEYS.items():
        meaning = key.meaning.replace("|", r"\|")
        rows.append(f"| `{dotted}` | {meaning} | {_default(key)} |")
    return "\n".join([before + _START, "", *rows, "", _END + after])


def _default(key: Key) -> str:
    if key.required:
        return "required"
    if key.default_text:
        return key.default_text
    if callable(key.default):
        return "follows other keys"
    if key.default is None:
        return "none"
    if isinstance(key.default, tuple):
        return f"`{list(key.default)}`"
    return f"`{key.default}`"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(f"Usage: {COMMAND}")
    path = Path(sys.argv[1])
    path.write_text(with_table_of_keys(path.read_text(encoding="utf-8")), encoding="utf-8")
