"""One mapping of a config as it was written: its top level, or a section such as `save`."""

from collections.abc import Iterator, Sequence

from chfdm_cli import limits
from chfdm_cli.config.advice import NO_NOISE_ADVICE, unknown_key
from chfdm_cli.config.entry import Entry, normal_key
from chfdm_cli.config.given import Context, Given
from chfdm_cli.errors import InputError


class Section:
    """Refuses any key but the `keys`, and hands out their values. `path` is as in "save."."""

    def __init__(self, entry: Entry, keys: Sequence[str], context: Context, path: str = "") -> None:
        self.context = context
        self._entry = entry
        self._path = path
        if entry.content is not None and not isinstance(entry.content, dict):
            Given(path.rstrip(".") or "the config", entry, context).refuse(
                f"it must hold `key: value` pairs. Its keys are {', '.join(keys)}"
            )
        self._entries = entry.content or {}
        known = {normal_key(key): key for key in keys}
        for key, value in self._entries.items():
            if key not in known:
                message = unknown_key(path, value.spelling, keys, context.other_names)
                raise InputError(f"{value.origin}: {message}")
            if value.content is not None:
                context.given_keys.add(path + known[key])
            if value.placeholder is not None:
                context.blanks[path + known[key]] = value

    def optional(self, key: str) -> Given | None:
        entry = self._entries.get(normal_key(key))
        if entry is None or entry.content is None:
            return None
        return Given(self._path + key, entry, self.context)

    def required(self, key: str, example: str) -> Given:
        given = self.optional(key)
        if given is None:
            origin = self._entries.get(normal_key(key), self._entry).origin
            raise InputError(f"{origin}: {key} is missing. Add a line such as `{key}: {example}`.")
        return given

    def with_default(self, key: str, default: object) -> Given:
        """The given value, or else `default`, which is read as if the user had written it."""
        origin = f"{self._entry.origin} (by default)"
        if isinstance(default, tuple):  # it stands for a list
            fallback = Entry([Entry(str(item), origin) for item in default], origin)
            self.note_default(key, f"`{key}: {list(default)}`")
        else:
            fallback = Entry(str(default), origin)
            self.note_default(key, f"`{key}: {default}`")
        return self.optional(key) or Given(self._path + key, fallback, self.context)

    def note_default(self, key: str, default: str) -> None:
        """Say what is used if `key` has no value, for `blank_warnings`."""
        self.context.defaults[self._path + key] = default

    def section(self, key: str, keys: Sequence[str]) -> "Section":
        self.context.blanks.pop(self._path + key, None)  # an empty section lacks nothing
        entry = self._entries.get(normal_key(key), Entry(None, self._entry.origin))
        return Section(entry, keys, self.context, f"{self._path}{key}.")

    def named(
        self, key: str, example: str, most: int = limits.LIST_LENGTH
    ) -> list[tuple[str, Given]]:
        """A section whose keys the user names, each as it was spelt. Blank ones are left out."""
        self.context.blanks.pop(self._path + key, None)
        section = self.optional(key)
        if section is None:
            return []
        entries = section.entry.content
        if not isinstance(entries, dict):
            section.refuse(f"it must hold `name: value` pairs, such as {example}")
        if len(entries) > most:
            section.refuse(f"it has {len(entries):,} entries. Keep up to {most:,}")
        pairs = []
        for entry in entries.values():
            name = entry.spelling.strip()
            given = Given(f"{section.key}.{name}", entry, self.context)
            if entry.placeholder is not None:
                self.context.blanks[given.key] = entry
            if entry.content is not None:
                pairs.append((name, given))
        return pairs


def blank_warnings(top: Section) -> Iterator[str]:
    """For keys left blank, and for `none` where the default is not none. Ask after reading all."""
    swept = {normal_key(key): values.entry.content for key, values in top.named("vary", "")}
    blanks = [
        (key, entry) for key, entry in top.context.blanks.items() if normal_key(key) not in swept
    ]
    for key, items in swept.items():
        if isinstance(items, list):
            blanks += [(key, item) for item in items if item.placeholder is not None]
    for key, entry in blanks:
        word = (entry.placeholder or "").strip()
        default = top.context.defaults.get(key)
        if not word or (default and word.lower() == "none"):
            fault = f"cannot be {word}" if word else "has no value"
            outcome = f"the default is used: {default}" if default else "it is left out"
            advice = NO_NOISE_ADVICE if key == "noise" else "Give it a value, or remove it"
            yield f"{entry.origin}: {key} {fault}, so {outcome}. {advice}."
