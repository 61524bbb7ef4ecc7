"""Finds a study's file, also under a name that another processor gave it.

Release 0.1.0 folded constants such as 10^-5 with the processor's own arithmetic, so one config
has several hashes. A file is taken only if rounding the identity's numbers another way gives its
very hash. Comparing configs would not do: an identity also holds what no config says.

One config may also have several files because a user's scheme has changed. Their names begin
alike, and each holds a record by which to tell whether it is of the scheme as it is now.
"""

import hashlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import combinations, islice, product
from pathlib import Path

from chfdm_cli.errors import ChfdmError, InputError
from chfdm_cli.results.layout import identity_text, result_path, text_hash
from chfdm_cli.results.result import Result, read_result, stored_samples
from chfdm_cli.runner.replay import first_steps, is_current, needs_replay, scheme_hashes, surprise
from chfdm_cli.runner.scheme_record import SchemeRecord, read_record
from chfdm_cli.runner.study import Study

_FLOAT = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?|\d+e[-+]\d+)")
# How many numbers are off, and by up to how many units in the last place. Likeliest first.
_ROUNDINGS = ((1, 4), (2, 2), (3, 1), (4, 1), (2, 8), (3, 2), (1, 2048))
_SEARCHED_BYTES = 6e6  # of hashed text: a few hundredths of a second
_CONFIG_DIGITS = 6  # of the twelve in the name of a user's scheme's file


@dataclass(frozen=True)
class Address:
    path: Path
    identity: str
    record: SchemeRecord | None = field(default=None, compare=False)  # of a user's scheme
    reason: str = ""  # why it is a new one, if the user may not expect that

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
    if needs_replay(study):
        return _locate_by_replay(output, study)
    address, text = partial(_address, output, study), identity_text(study.kind, study.identity())
    if study.own_scheme_grids():  # it solves nothing, and is named by the samples that it is given
        rows = b"".join(part.tobytes() for part in study.compute(range(study.samples)).values())
        return address(text_hash(text + hashlib.sha256(rows).hexdigest()))
    own = address(text_hash(text))
    if own.samples() >= study.samples or not study.in_first_release:
        return own
    siblings = own.path.parent.glob(f"{study.kind}-{'?' * 12}.*")
    hashes = {path.stem[-12:] for path in siblings if path.suffix in (".h5", ".partial")}
    others = map(address, _roundings_among(text, frozenset(hashes - {own.identity[:12]})))
    return max([own, *(other for other in others if _holds_same_config(other, study))], key=_work)


def stored_result(output: Path, study: Study) -> Result | None:
    if not needs_replay(study):
        return locate(output, study).stored()
    current = _current(study, _records(output, study))
    return current.stored() if current else None


def config_hash(study: Study) -> str:
    return text_hash(identity_text(study.kind, study.identity()))


def _address(output: Path, study: Study, identity: str) -> Address:
    return Address(result_path(output, study.config.name, study.kind, identity), identity)


def _work(address: Address) -> tuple[int, bool]:
    return address.samples(), address.path.with_suffix(".partial").exists()


def _locate_by_replay(output: Path, study: Study) -> Address:
    """A file that the scheme still reproduces, or else a name that nothing is stored under."""
    hashes, traces = first_steps(study)
    records = _records(output, study)
    if current := _current(study, records):
        return current
    reasons = (surprise(study, record, hashes, _place(path)) for path, record in records.items())
    reason, config = next(filter(None, reasons), ""), config_hash(study)
    code = sorted((name, value) for name, value in hashes.items() if value)
    scheme = text_hash(f"{config} {code} {[trace.tolist() for trace in traces]}")
    while True:
        address = _address(output, study, config[:_CONFIG_DIGITS] + scheme[_CONFIG_DIGITS:])
        checkpoints = address.path.with_suffix(".partial").glob("[0-9]*.npz")
        if not any(checkpoints) and address.stored() is None:
            return replace(address, reason=reason)
        scheme = text_hash(scheme)


def _records(output: Path, study: Study) -> dict[Path, SchemeRecord]:
    """Of this config's results, finished or not, whichever scheme of the user's made them."""
    config = config_hash(study)
    pattern = _address(output, study, config[:_CONFIG_DIGITS].ljust(12, "?")).path
    found = [*pattern.parent.glob(f"{pattern.stem}.partial"), *pattern.parent.glob(pattern.name)]
    paths = sorted({path.with_suffix(".h5") for path in found})
    records = {path: read_record(path) for path in paths}
    return {path: one for path, one in records.items() if one and one.config_hash == config}


def _current(study: Study, records: dict[Path, SchemeRecord]) -> Address | None:
    hashes = scheme_hashes(study)
    addresses = (
        Address(path, record.identity, record)
        for path, record in records.items()
        if is_current(study, record, hashes)
    )
    return max(addresses, key=_work, default=None)


def _place(path: Path) -> Path:
    return path if path.exists() else path.with_suffix(".partial")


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
