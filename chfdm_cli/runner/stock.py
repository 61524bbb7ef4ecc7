"""The samples of a study that result files already hold: its own file, and its relatives'."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from chfdm_cli.errors import ChfdmError
from chfdm_cli.results.result import Result
from chfdm_cli.runner.address import Address, stored_result
from chfdm_cli.runner.study import Study


@dataclass(frozen=True)
class Piece:
    """These samples, of the arrays in `source` whose names start with `prefix`."""

    source: Result
    prefix: str
    samples: range


@dataclass(frozen=True)
class Stock:
    address: Address
    older: Result | None
    pieces: list[Piece]  # in order, from sample 0

    @property
    def in_own_file(self) -> int:
        return 0 if self.older is None else self.older.samples

    @property
    def samples(self) -> int:
        return self.pieces[-1].samples.stop if self.pieces else 0


def take_stock(output: Path, study: Study, address: Address) -> Stock:
    older = address.stored()
    own = 0 if older is None else older.samples
    pieces = [] if older is None else [Piece(older, "", range(own))]
    if own < study.samples:
        lenders = {
            prefix: _largest(output, relatives)
            for prefix, relatives in study.sample_sources().items()
        }
        held = min((0 if found is None else found.samples for found in lenders.values()), default=0)
        if borrowed := range(own, min(held, study.samples)):
            pieces += [Piece(found, prefix, borrowed) for prefix, found in lenders.items() if found]
    return Stock(address, older, pieces)


def _largest(output: Path, studies: list[Study]) -> Result | None:
    results = []
    for study in studies:
        with suppress(ChfdmError):  # a fault in another study's file need not stop this one
            results.append(stored_result(output, study))
    return max(filter(None, results), key=lambda result: result.samples, default=None)
