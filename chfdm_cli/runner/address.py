"""Finds the file in which a study's result is stored, or will be.

Its name is the hash of the study's identity, so the same config always leads to the same file.

A user's scheme is not part of that identity, so one config may have a file for each version of the
scheme. Their names begin with the config's hash and end with one of the scheme. Only the beginning
is used to find them again: the record in each file says whether it is of the scheme as it is now.
"""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from chfdm_cli.errors import InputError
from chfdm_cli.results.layout import identity_text, result_path, text_hash
from chfdm_cli.results.result import Result, read_result, read_sample_count
from chfdm_cli.runner.checkpoints import CHECKPOINTS_SUFFIX, Checkpoints, checkpoint_folder
from chfdm_cli.runner.replay import (
    first_steps,
    is_current,
    needs_replay,
    scheme_hashes,
    why_not_reused,
)
from chfdm_cli.runner.scheme_record import SchemeRecord, read_record
from chfdm_cli.runner.study import Study

# A file's name shows twelve digits of a hash. With a user's scheme, the first six are the config's.
_NAME_DIGITS, _CONFIG_DIGITS = 12, 6


@dataclass(frozen=True)
class Address:
    path: Path
    identity: str  # the whole hash, which the file holds too
    record: SchemeRecord | None = field(default=None, compare=False)  # of a user's scheme
    reason: str = ""  # why this is a new file, if the user may not expect one

    def stored(self) -> Result | None:
        """The result that is there now, if any."""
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
        """How many it holds."""
        return read_sample_count(self.path) if self.path.exists() else 0

    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.path, self.identity)


def locate(output: Path, study: Study) -> Address:
    if needs_replay(study):
        return _locate_by_replay(output, study)
    text = identity_text(study.kind, study.identity())
    if study.own_scheme_grids():
        # It solves nothing, but is given samples of a user's scheme. They tell its versions apart.
        batch = study.compute(range(study.samples))
        text += hashlib.sha256(b"".join(rows.tobytes() for rows in batch.values())).hexdigest()
    return _address(output, study, text_hash(text))


def stored_result(output: Path, study: Study) -> Result | None:
    """The study's result, if it has one. Unlike `locate`, it does no work to name a new file."""
    if not needs_replay(study):
        return locate(output, study).stored()
    address = _of_current_scheme(study, _scheme_records(output, study))
    return address.stored() if address else None


def config_hash(study: Study) -> str:
    return text_hash(identity_text(study.kind, study.identity()))


def _address(output: Path, study: Study, identity: str) -> Address:
    return Address(result_path(output, study.config.name, study.kind, identity), identity)


def _locate_by_replay(output: Path, study: Study) -> Address:
    """A file that the scheme still reproduces, or else a name that nothing is stored under."""
    hashes, traces = first_steps(study)
    records = _scheme_records(output, study)
    if address := _of_current_scheme(study, records):
        return address

    reason = ""
    for path, record in records.items():
        stored_in = path if path.exists() else checkpoint_folder(path)
        if reason := why_not_reused(study, record, hashes, stored_in):
            break

    config = config_hash(study)
    code = sorted((name, value) for name, value in hashes.items() if value)
    scheme = text_hash(f"{config} {code} {[trace.tolist() for trace in traces]}")
    while True:
        address = _address(output, study, config[:_CONFIG_DIGITS] + scheme[_CONFIG_DIGITS:])
        if address.checkpoints().is_empty() and address.stored() is None:
            return replace(address, reason=reason)
        scheme = text_hash(scheme)  # another version has the same code and the same first steps


def _scheme_records(output: Path, study: Study) -> dict[Path, SchemeRecord]:
    """The records of this config's results, finished or not, whichever scheme made them."""
    config = config_hash(study)
    pattern = _address(output, study, config[:_CONFIG_DIGITS].ljust(_NAME_DIGITS, "?")).path
    # A run that finishes meanwhile writes its file and then removes its checkpoints. Looking in
    # the opposite order cannot miss both.
    unfinished = pattern.parent.glob(pattern.stem + CHECKPOINTS_SUFFIX)
    paths = {folder.with_suffix(pattern.suffix) for folder in unfinished}
    paths.update(pattern.parent.glob(pattern.name))
    records = {}
    for path in sorted(paths):
        record = read_record(path)
        if record is not None and record.config_hash == config:
            records[path] = record
    return records


def _of_current_scheme(study: Study, records: dict[Path, SchemeRecord]) -> Address | None:
    """Of the files that the scheme still reproduces, the one with the most work in it."""
    hashes = scheme_hashes(study)
    addresses = [
        Address(path, record.identity, record)
        for path, record in records.items()
        if is_current(study, record, hashes)
    ]
    return max(addresses, key=_stored_work, default=None)


def _stored_work(address: Address) -> tuple[int, bool]:
    return address.samples(), checkpoint_folder(address.path).exists()
