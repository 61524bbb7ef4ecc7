"""Reads YAML as text only. PyYAML's own typing would make 010 eight and 1e-3 a string."""

import re
from collections.abc import Callable

import yaml

from chfdm_cli.config.decoding import UNREADABLE, tidy
from chfdm_cli.config.entry import Budget, Entry, add_key, written_entry
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import quoted

_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "null", "seq", "map")
}
_COMMON_SLIPS = (
    (r"^ *\t", "this line is indented with a tab, which YAML forbids. Indent it with spaces"),
    (r"^ *[^\W\d]\w* *:[^\s#]", "there is no space after the colon. Write it as `key: value`"),
    (
        r"^ *[^\W\d]\w* *=(?!=)",  # a long value may go on with `t == 0`
        "YAML separates a key from its value with a colon. Write it as `key: value`",
    ),
)


def read_yaml(text: str, locate: Callable[[int], str]) -> Entry:
    """`locate` words a line number for messages."""
    text = tidy(text)
    lines = text.split("\n")
    for line_number, line in enumerate(lines, 1):
        for pattern, advice in _COMMON_SLIPS:
            if re.match(pattern, line):
                raise InputError(f"{locate(line_number)}: {quoted(line)}: {advice}.")
    try:
        return _Composer(text, locate).document()
    except yaml.reader.ReaderError as error:
        line_number = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{locate(line_number)}: it holds the control character {text[error.position]!r}. "
            "Remove it."
        ) from None
    except yaml.MarkedYAMLError as error:
        # An unclosed bracket or quote is noticed far below the line that opened it.
        opened_earlier = error.context_mark and "block" not in (error.context or "")
        mark = error.context_mark if opened_earlier else error.problem_mark
        index = min(mark.line if mark else 0, len(lines) - 1)
        raise InputError(
            f"{locate(index + 1)}: {quoted(lines[index])} is not valid YAML ({error.problem}). "
            "Write one `key: value` a line, check the indentation and the brackets, and put "
            "quotes around a value that starts with a symbol."
        ) from None
    except InputError:
        raise
    except (ValueError, OverflowError):  # PyYAML lets these out of escapes such as "\U99999999"
        raise InputError(
            f"{locate(1)} or below: an escape or a directive is not valid YAML. Remove it."
        ) from None


class _Composer:
    """Builds entries from parser events, which come lazily, so limits bite before the damage."""

    def __init__(self, text: str, locate: Callable[[int], str]) -> None:
        self._events = yaml.parse(text, Loader=yaml.BaseLoader)
        self._locate = locate
        self._budget = Budget()
        self._anchors: dict[str, tuple[Entry, int]] = {}  # each with its number of values

    def document(self) -> Entry:
        """The one document that has content. Empty ones, as a stray `---` makes, are skipped."""
        document = Entry(None, self._locate(1))
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                entry = self._node(event, 0)
                if document.content and entry.content:
                    raise InputError(
                        f"{entry.origin}: a second YAML document starts here. "
                        "Keep one config a file."
                    )
                if entry.content or (entry.placeholder and not document.content):
                    document = entry
        return document

    def _node(self, event: yaml.Event, depth: int, is_key: bool = False) -> Entry:
        assert isinstance(event, yaml.NodeEvent) and event.start_mark is not None
        origin = self._locate(event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(
                    f"{origin}: the alias *{event.anchor} has no finished anchor &{event.anchor} "
                    "above it. Write the value out."
                )
            entry, size = self._anchors[event.anchor]
            self._budget.spend(size, depth, origin)
            return entry
        if (tag := getattr(event, "tag", None)) and tag not in _PLAIN_TAGS:
            raise InputError(f"{origin}: the YAML tag {quoted(tag)} is not allowed. Remove it.")
        used_before = self._budget.used
        if isinstance(event, yaml.ScalarEvent):
            self._budget.spend(0 if is_key else 1, depth, origin)  # as a mapping is counted
            entry = _scalar(event, origin, is_key)
        elif isinstance(event, yaml.SequenceStartEvent):
            entry = Entry(self._children(depth, origin, has_keys=False), origin)
        else:
            entry = Entry(_mapping(self._children(depth, origin, has_keys=True)), origin)
        if event.anchor:
            self._anchors[event.anchor] = entry, self._budget.used - used_before
        return entry

    def _children(self, depth: int, origin: str, has_keys: bool) -> list[Entry]:
        self._budget.spend(1, depth, origin)
        children: list[Entry] = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            is_key = has_keys and len(children) % 2 == 0
            children.append(self._node(event, depth + 1, is_key))
        return children


def _scalar(event: yaml.ScalarEvent, origin: str, is_key: bool) -> Entry:
    text = event.value
    if UNREADABLE in text:
        raise InputError(
            f"{origin}: {quoted(text)} holds a character in an unknown encoding. "
            "Save the file as UTF-8."
        )
    if is_key and text.strip():  # even `null` is a name here
        return Entry(text, origin)
    return written_entry(text, origin, is_quoted=bool(event.style))


def _mapping(children: list[Entry]) -> dict[str, Entry]:
    """From keys and values in turn. Keys that are written out win over those that << merges."""
    merged: dict[str, Entry] = {}
    written: dict[str, Entry] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.content, str):
            raise InputError(f"{key.origin}: a key must be a name. Write it as `key: value`.")
        if key.content == "<<":
            for source in value.content if isinstance(value.content, list) else [value]:
                if not isinstance(source.content, dict):
                    raise InputError(
                        f"{key.origin}: << merges sections. Give it an alias of one, such as "
                        "*base, or a list of such aliases."
                    )
                merged = source.content | merged  # as in YAML, the earlier one wins
        else:
            add_key(written, key.content, value, key.origin)
    return merged | written
