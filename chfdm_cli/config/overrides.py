"""Settings from the command line or from Python, which win over the file."""

from dataclasses import replace

from chfdm_cli import limits
from chfdm_cli.config.decoding import tidy
from chfdm_cli.config.document import read_yaml
from chfdm_cli.config.entry import Entry, normal_key, written_entry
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
    if text[0] in "[{'\"":
        return key, read_yaml(text, lambda line: origin)
    return key, written_entry(text, origin)


def with_fallbacks(settings: dict[str, Entry], fallbacks: list[Override]) -> dict[str, Entry]:
    """Add those of `fallbacks` that are required or are parameters, where they are missing."""
    wanted = {"n", "t", "sigma", "u0", "samples", "parameters"}
    wanted |= set() if settings.keys() & {"m", "tau"} else {"m", "tau"}
    wanted |= {"spectrum"} if "noise" in settings else set()
    missing = {key: item for key, item in _nested(fallbacks).items() if key in wanted}
    merged, given = _merge(missing, settings), settings.get("parameters")
    if (
        given
        and isinstance(given.content, dict)
        and isinstance(every := merged["parameters"].content, dict)
    ):
        # One may use those above it: first those that only `vary` has, then the file's in order.
        added = {name: item for name, item in every.items() if name not in given.content}
        merged["parameters"] = replace(given, content=added | given.content)
    return merged


def _nested(overrides: list[Override]) -> dict[str, Entry]:
    changes: dict[str, Entry] = {}
    for dotted, value in overrides:
        # The keys under `vary` are dotted themselves.
        *sections, key = dotted.split(
            ".", 1 if dotted.lower().startswith("vary.") else limits.NESTING
        )
        change = {normal_key(key): replace(value, spelling=key)}
        for section in reversed(sections):
            change = {normal_key(section): Entry(change, value.origin, spelling=section)}
        changes = _merge(changes, change)
    return changes


def apply_overrides(settings: dict[str, Entry], overrides: list[Override]) -> dict[str, Entry]:
    changes = _nested(overrides)
    # A key that is given one value is no longer varied.
    pinned = [normal_key(key) for key, value in overrides if value.content is not None]
    settings = _without_inner(settings, "vary", *pinned)
    # A new step size or count replaces the old one in either form. A new T keeps the step size.
    if "tau" in changes or "m" in changes:
        settings = _without(settings, "tau", "m")
    elif "t" in changes and "tau" in settings:
        settings = _without(settings, "m")
    for key, other in (("f", "potential"), ("potential", "f")):
        if key in changes and changes[key].content is not None:
            settings = _without(settings, other)
    noise = changes["noise"].content if "noise" in changes else "colo"
    if not str(noise).strip().lower().startswith("colo"):
        settings = _without(settings, "spectrum")
    save = changes["save"].content if "save" in changes else None
    if isinstance(save, dict) and save.keys() & {"times", "every"}:
        settings = _without_inner(settings, "save", "times", "every")
    if "parameters" in settings and "parameters" in changes:
        changes["parameters"] = _spelt_as(settings["parameters"], changes["parameters"])
    return _merge(settings, changes)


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
