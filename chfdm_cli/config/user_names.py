"""Finds the user's own parameters and observables where their names could be read otherwise."""

from collections.abc import Sequence
from dataclasses import replace

from chfdm_cli.config.entry import Entry, add_key, inner_entries, normal_key
from chfdm_cli.config.overrides import Override, apply_overrides
from chfdm_cli.config.start import looks_like_start
from chfdm_cli.errors import warn

# In an override these win over a parameter of the same name. Any later key yields to one, since
# there may be configs and scripts with such a parameter already. So never add to this list.
_FIRST_KEYS = """
    n tau m T sigma u0 samples seed f potential cutoff equation length boundary dimension kappa
    mobility noise spectrum scheme stabilisation laplacian parameters observables vary compare_with
    save strong_order weak_order density expect
"""
_OUR_KEYS = {normal_key(key): key for key in _FIRST_KEYS.split()}


def with_null_words_as_names(settings: Entry) -> Entry:
    """`none`, or a quoted 'null', is a name where a parameter or an observable has it."""
    content = settings.content if isinstance(settings.content, dict) else {}
    parameters, observables = (
        inner_entries(content, "parameters"),
        inner_entries(content, "observables"),
    )

    def resolved(entry: Entry, key: str) -> Entry:
        if isinstance(entry.content, list):
            return replace(entry, content=[resolved(item, key) for item in entry.content])
        if isinstance(entry.content, dict):
            inner = {name: resolved(item, name) for name, item in entry.content.items()}
            return replace(entry, content=inner)
        word = normal_key(entry.placeholder or "")
        takes_observable = key.split(".")[-1] == "of"
        if word and (word in parameters or (takes_observable and word in observables)):
            return replace(entry, content=entry.placeholder, placeholder=None)
        return entry

    return resolved(settings, "")


def with_parameter_keys(
    settings: dict[str, Entry], overrides: Sequence[Override]
) -> tuple[dict[str, Entry], list[Override]]:
    """Write a parameter `eps` as `parameters.eps`, among the overrides and the varied keys."""
    parameters = inner_entries(apply_overrides(settings, list(overrides)), "parameters")
    spellings = {name: entry.spelling for name, entry in parameters.items()}

    def full_key(key: str, value: Entry) -> str:
        if normal_key(key) == "start" and looks_like_start(value):
            return key
        is_parameter = normal_key(key) in spellings and normal_key(key) not in _OUR_KEYS
        return f"parameters.{key}" if is_parameter else key

    def with_full_keys(section: Entry) -> Entry:
        if not isinstance(section.content, dict):
            return section
        renamed: dict[str, Entry] = {}
        for values in section.content.values():
            add_key(renamed, full_key(values.spelling, values), values, values.origin)
        return replace(section, content=renamed)

    changed, swept = [], {}
    for key, value in overrides:
        section, _, name = key.partition(".")
        if normal_key(section) != "vary":
            _warn_if_hidden(key, value, spellings)
            changed.append((full_key(key, value), value))
        elif name:  # one varied key
            swept[normal_key(name)] = replace(value, spelling=name)
            changed.append((f"{section}.{full_key(name, value)}", value))
        else:  # the whole section
            changed.append((key, with_full_keys(value)))
    with_full_keys(Entry(swept, ""))  # refuses eps beside parameters.eps
    if "vary" in settings:
        settings = settings | {"vary": with_full_keys(settings["vary"])}
    return settings, changed


def _warn_if_hidden(key: str, value: Entry, spellings: dict[str, str]) -> None:
    """With a parameter M, `--set M=2` still sets the step count m."""
    ours = _OUR_KEYS.get(normal_key(key), key)
    if key != ours and key == spellings.get(normal_key(key)):
        warn(
            f"{value.origin}: this sets the key {ours}, and not the parameter {key}. "
            f"For that, write parameters.{key}."
        )
