"""The paper's claims, each held against the measurements of a study of its own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.experiment import Experiment, run_study
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study
from chfdm_cli.studies.verify.claims import select_claims
from chfdm_cli.studies.verify.verification import evidence_studies, gather, pending


class VerifyExperiment(Experiment):
    def __init__(self, only: Sequence[str]) -> None:
        self.claims = select_claims(only)

    def study(self, config: Config) -> Study:
        return self._studies(config)[-1]

    def run(self, config: Config, runner: Runner) -> Result:
        return run_study(gather(config, self.claims, runner), runner)

    def planned_studies(self, config: Config, runner: Runner) -> Sequence[Study]:
        return self._studies(config)

    def falls_short(self, summary: Mapping[str, Any]) -> bool:
        return any(claim["verdict"] == "fail" for claim in summary["claims"])

    def _studies(self, config: Config) -> list[Study]:
        """The evidence, any of which may refuse the config, and then the verdicts."""
        evidence = [study for study, _ in evidence_studies(config, self.claims)]
        return [*evidence, pending(config, self.claims)]


def verify(
    config: Source = None, *, only: str | Iterable[str] = (), **options: Unpack[RunOptions]
) -> Result:
    """Check the paper's claims. The verdicts are in `result.summary["claims"]`."""
    names = [only] if isinstance(only, str) or not isinstance(only, Iterable) else list(only)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"only is {only!r:.60}. Give a claim's name or a list, or leave it out.")
    return run_experiment(VerifyExperiment(names), config, options)
