"""Finds a study's file, also under a name that another processor gave it.

Release 0.1.0 folded constants such as 10^-5 with the processor's own arithmetic, so one config
has several hashes. A file is taken only if rounding the identity's numbers another way gives its
very hash. Comparing configs would not do: an identity also holds what no config says.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, islice, product
from pathlib import Path

from chfdm_cli.errors import ChfdmError, InputError
from chfdm_cli.results.layout import identity_text, result_path, text_hash
from chfdm_cli.results.result import Result, read_result, stored_samples
from chfdm_cli.runner.study import Study

_FLOAT = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?|\d+e[-+]\d+)")
# How many numbers are off, and by up to how many units in the last place. Likeliest first.
_ROUNDINGS = ((1, 4), (2, 2), (3, 1), (4, 1), (2, 8), (3, 2), (1, 2048))
_SEARCHED_BYTES = 6e6  # of hashed text: a few hundredths of a second


@dataclass(frozen=True)
class Address:
    path: Path
    identity: str

    def stored(self) -> Result | None:
        if not self.path.exists():
            return None
        result = read_result(self.path)
        if result._identity != self.identity:
            raise InputError(
                f"{self.path} holds the result of another config, and was left as it is. "
                "Move it away, or choose another --output."
            )
        return result

    def samples(self) -> int:
        return stored_samples(self.path) if self.path.exists() else 0


def locate(output: Path, study: Study) -> Address:
    """Of the study's names, the one with the most work under it."""

    def address(identity: str) -> Address:
        return Address(result_path(output, study.config.name, study.kind, identity), identity)

    text = identity_text(study.kind, study.identity())
    own = address(text_hash(text))
    if own.samples() >= study.samples:
        return own
    siblings = own.path.parent.glob(f"{study.kind}-{'?' * 12}.*")
    hashes = {path.stem[-12:] for path in siblings if path.suffix in (".h5", ".partial")}
    others = map(address, _roundings_among(text, frozenset(hashes - {own.identity[:12]})))
    return max(
        [own, *(other for other in others if _holds_same_config(other, study))],
        key=lambda found: (found.samples(), found.path.with_suffix(".partial").exists()),
    )


def _holds_same_config(address: Address, study: Study) -> bool:
    """Not so if the user changed a last digit on purpose."""
    try:
        if (stored := address.stored()) is None:
            return True  # checkpoints carry no config, and theirs differs by round-off at most
        theirs, ours = replace(study, config=stored.config).identity(), study.identity()
    except ChfdmError:
        return False
    if stored._revision:
        return theirs == ours
    # A config stores expressions as written, but a number such as T as it was folded.
    return all(theirs.get(key) == value for key, value in ours.items() if isinstance(value, str))


@lru_cache(maxsize=16)
def _roundings_among(text: str, hashes: frozenset[str]) -> list[str]:
    if not hashes:
        return []
    tried = map(text_hash, islice(_roundings(text), int(_SEARCHED_BYTES / len(text))))
    return sorted({identity for identity in tried if identity[:12] in hashes})


def _roundings(text: str) -> Iterator[str]:
    parts = _FLOAT.split(text)
    numbers = {place: float(parts[place]) for place in range(1, len(parts), 2)}
    # Such numbers as 3 and 0.5 are seldom rounded, so only the first search moves them.
    inexact = [place for place, value in numbers.items() if not (1024 * value).is_integer()]
    for search, (count, reach) in enumerate(_ROUNDINGS):
        shifts = [sign * size for size in range(1, reach + 1) for sign in (1, -1)]
        for moves in product(shifts, repeat=count):
            for places in combinations(inexact if search else numbers, count):
                moved = parts.copy()
                for place, move in zip(places, moves, strict=True):
                    moved[place] = repr(_shifted(numbers[place], move))
                yield "".join(moved)


def _shifted(value: float, move: int) -> float:
    return value + abs(move) * (math.nextafter(value, move * math.inf) - value)
