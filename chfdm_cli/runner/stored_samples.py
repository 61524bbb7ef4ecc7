"""Finds the samples of a study that result files hold already, so that they are not computed again.

The first ones come from the study's own file. Further ones may come from the files of the studies
that it names in `sample_sources`.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from chfdm_cli.errors import ChfdmError
from chfdm_cli.results.result import Result
from chfdm_cli.runner.address import Address, stored_result
from chfdm_cli.runner.study import Study


@dataclass(frozen=True)
class Source:
    """These samples of the arrays in `result` whose names start with `prefix`."""

    result: Result
    prefix: str
    samples: range


@dataclass(frozen=True)
class StoredSamples:
    address: Address
    result: Result | None  # what is at that address
    sources: list[Source]  # in order, from sample 0; the study's own file comes first

    @property
    def in_result(self) -> int:
        """How many samples the study's own file holds."""
        return 0 if self.result is None else self.result.samples

    @property
    def count(self) -> int:
        """How many all the sources hold."""
        return self.sources[-1].samples.stop if self.sources else 0


def find_stored_samples(output: Path, study: Study, address: Address) -> StoredSamples:
    result = address.stored()
    if result is None:
        return StoredSamples(address, None, _other_sources(output, study, start=0))
    sources = [Source(result, prefix="", samples=range(result.samples))]
    if result.samples < study.samples:
        sources += _other_sources(output, study, start=result.samples)
    return StoredSamples(address, result, sources)


def _other_sources(output: Path, study: Study, start: int) -> list[Source]:
    """A sample can be copied only if every one of its arrays can."""
    results, stop = {}, study.samples
    for prefix, studies in study.sample_sources().items():
        result = _largest_result(output, studies)
        if result is None or result.samples <= start:
            return []
        results[prefix] = result
        stop = min(stop, result.samples)
    return [Source(result, prefix, range(start, stop)) for prefix, result in results.items()]


def _largest_result(output: Path, studies: list[Study]) -> Result | None:
    results = []
    for study in studies:
        with suppress(ChfdmError):  # a fault in another study's file need not stop this one
            if (result := stored_result(output, study)) is not None:
                results.append(result)
    return max(results, key=lambda result: result.samples, default=None)
