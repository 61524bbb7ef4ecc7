"""Runs one case over many seeds, in memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import chfdm_cli as chfdm
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.runner.study import Batch, Study
from chfdm_cli.studies.base import joined

TRUTH_SEED = 10**6  # no measured run has it
_BASE = {"n": 8, "m": 16, "T": 0.25, "sigma": "1 + 0.5*sin(u)", "u0": "sin(x)"}
_BATCH = 2048


@dataclass(frozen=True)
class Coverage:
    """One interval of one run. Those of one `kind` share a row, and `which` tells them apart."""

    kind: str
    which: object
    interval: Sequence[float]
    truth: float
    reliable: bool

    @property
    def covers(self) -> bool:
        return bool(self.interval[0] <= self.truth <= self.interval[1])


@dataclass(frozen=True)
class StatedError:
    """The error that one run states, and the error that it has."""

    kind: str
    stated: float
    truth: float
    reliable: bool


Check = Coverage | StatedError


@dataclass(frozen=True)
class Case(ABC):
    name: str
    samples: int
    settings: Mapping[str, Any]
    easy: bool = False
    seeds: int = 200

    def config(self, samples: int | None = None) -> Config:
        return chfdm.load_config(_BASE | {"samples": samples or self.samples}, self.settings)

    @abstractmethod
    def study(self, config: Config) -> Study: ...

    @abstractmethod
    def truth(self) -> Any:
        """Found once, without the code whose intervals are measured."""

    @abstractmethod
    def checks(self, findings: Findings, truth: Any) -> Iterator[Check]: ...

    def large_run(self, times: int) -> tuple[Study, Batch]:
        """Samples on other noise, for a truth that has no closed form."""
        study = self.study(replace(self.config(times * self.samples), seed=TRUTH_SEED))
        return study, solved(study)


def solved(study: Study) -> Batch:
    samples = range(study.samples)
    return joined([study.compute(samples[start : start + _BATCH]) for start in samples[::_BATCH]])


def measured(case: Case) -> list[list[Check]]:
    """The checks of each seed."""
    config, truth = case.config(), case.truth()
    studies = (case.study(replace(config, seed=seed)) for seed in range(case.seeds))
    return [list(case.checks(study.reduce(solved(study)), truth)) for study in studies]
