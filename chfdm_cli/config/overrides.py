"""Settings from the command line or from Python, which win over the file."""

from dataclasses import replace
from itertools import permutations

from chfdm_cli import limits
from chfdm_cli.config.decoding import tidy
from chfdm_cli.config.document import read_yaml
from chfdm_cli.config.entry import Entry, inner_entries, normal_key, written_entry
from chfdm_cli.config.keys import declared
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import quoted

Override = tuple[str, Entry]  # a dotted key, and its value


def parse_assignment(assignment: str) -> Override:
    """Read the KEY=VALUE of --set."""
    origin = f"--set {quoted(assignment)}"
    key, equals, text = (part.strip() for part in tidy(assignment).partition("="))
    if not key or not equals or not text:
        raise InputError(
            f"{origin}: a key or a value is missing. Write KEY=VALUE, as in --set n=128."
        )
    if len(assignment) > limits.FILE_BYTES:
        raise InputError(f"{origin}: the limit is {limits.FILE_BYTES:,} characters. Shorten it.")
    if text[0] in "[{'\"":  # a list, a mapping or quoted text
        return key, read_yaml(text, lambda line: origin)
    return key, written_entry(text, origin)


def with_fallbacks(settings: dict[str, Entry], fallbacks: list[Override]) -> dict[str, Entry]:
    """Add those of `fallbacks` that a config cannot do without, where they are missing."""
    needed = {normal_key(name) for name, key in declared(Config).items() if key.required}
    needed.update(("parameters", "start"))
    if "m" not in settings and "tau" not in settings:
        needed.update(("m", "tau"))
    if "noise" in settings:
        needed.add("spectrum")
    missing = {key: entry for key, entry in _nested(fallbacks).items() if key in needed}
    merged = _merge(missing, settings)
    if given := inner_entries(settings, "parameters"):
        # One may use those above it: first those that only `vary` has, then the file's in order.
        every = inner_entries(merged, "parameters")
        added = {name: entry for name, entry in every.items() if name not in given}
        merged["parameters"] = replace(settings["parameters"], content=added | given)
    return merged


def apply_overrides(settings: dict[str, Entry], overrides: list[Override]) -> dict[str, Entry]:
    changes = _nested(overrides)
    # A key that is given one value is no longer varied.
    pinned = [normal_key(key) for key, value in overrides if value.content is not None]
    settings = _without_inner(settings, "vary", *pinned)
    settings = _without_replaced(settings, changes)
    if "parameters" in settings and "parameters" in changes:
        changes["parameters"] = _spelt_as(settings["parameters"], changes["parameters"])
    return _merge(settings, changes)


def names_coloured_noise(written: object) -> bool:
    """Whether a value of `noise` that is not yet read means coloured, in either spelling."""
    return str(written).strip().lower().startswith("colo")


def _without_replaced(settings: dict[str, Entry], changes: dict[str, Entry]) -> dict[str, Entry]:
    """Drop the settings that would contradict the changes."""
    # A new step size or count replaces the old one in either form. A new T keeps the step size.
    if "tau" in changes or "m" in changes:
        settings = _without(settings, "tau", "m")
    elif "t" in changes and "tau" in settings:
        settings = _without(settings, "m")
    for key in declared(Config).values():
        if key.instead_of:
            for new, old in permutations([normal_key(key.name), normal_key(key.instead_of)]):
                if new in changes and changes[new].content is not None:
                    settings = _without(settings, old)
    if "noise" in changes and not names_coloured_noise(changes["noise"].content):
        settings = _without(settings, "spectrum")
    if inner_entries(changes, "save").keys() & {"times", "every"}:
        settings = _without_inner(settings, "save", "times", "every")
    return settings


def _nested(overrides: list[Override]) -> dict[str, Entry]:
    """Dotted keys as sections within sections. Of two values for a key, the later wins."""
    changes: dict[str, Entry] = {}
    for dotted, value in overrides:
        # The keys under `vary` are dotted themselves.
        most_splits = 1 if dotted.lower().startswith("vary.") else limits.NESTING
        *sections, key = dotted.split(".", most_splits)
        change = {normal_key(key): replace(value, spelling=key)}
        for section in reversed(sections):
            change = {normal_key(section): Entry(change, value.origin, spelling=section)}
        changes = _merge(changes, change)
    return changes


def _spelt_as(defined: Entry, changed: Entry) -> Entry:
    """A new value for w does not rename the parameter W."""
    if not isinstance(defined.content, dict) or not isinstance(changed.content, dict):
        return changed
    content = {}
    for name, entry in changed.content.items():
        old = defined.content.get(name, entry).spelling
        is_same = old.lower() == entry.spelling.lower()  # τ and tau differ in an expression
        content[name] = replace(entry, spelling=old) if is_same else entry
    return replace(changed, content=content)


def _merge(base: dict[str, Entry], changes: dict[str, Entry]) -> dict[str, Entry]:
    merged = dict(base)
    for key, change in changes.items():
        old = merged.get(key)
        if old and isinstance(old.content, dict) and isinstance(change.content, dict):
            change = replace(change, content=_merge(old.content, change.content))
        merged[key] = change
    return merged


def _without(settings: dict[str, Entry], *keys: str) -> dict[str, Entry]:
    return {key: entry for key, entry in settings.items() if key not in keys}


def _without_inner(settings: dict[str, Entry], section: str, *keys: str) -> dict[str, Entry]:
    entry = settings.get(section)
    if entry is None or not isinstance(entry.content, dict):
        return settings
    return settings | {section: replace(entry, content=_without(entry.content, *keys))}
