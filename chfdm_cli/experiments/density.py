"""The density of u(t, x): on the config's grid, along a ladder, or to a tolerance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.experiment import Experiment, run_study
from chfdm_cli.experiments.ladders import with_solver_times
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source, load_for_density
from chfdm_cli.runner.address import locate
from chfdm_cli.runner.checkpoints import checkpoint_folder
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.studies.density.choice import density_study
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.sampling import possible_starts, window_start


@dataclass(frozen=True)
class DensityExperiment(Experiment):
    source: Source  # what the config came from. If that is an ensemble, its samples may be used.
    converge: bool
    axis: str | None
    samples_given: bool

    def study(self, config: Config) -> Study:
        if self._has_tolerance(config):
            return self._multilevel().study(config)
        return density_study(config, self.source, self.converge, self.axis)

    def run(self, config: Config, runner: Runner) -> Result:
        if self._has_tolerance(config):
            return self._multilevel().run(config, runner)
        return run_study(_with_window(self.study(config), runner), runner)

    def planned_studies(self, config: Config, runner: Runner) -> Sequence[Study]:
        if self._has_tolerance(config):
            return self._multilevel().planned_studies(config, runner)
        return [_with_window(self.study(config), runner)]

    def falls_short(self, summary: Mapping[str, Any]) -> bool:
        return not summary.get("reached", True)

    def for_sweep(self, config: Config, result: Result) -> Result:
        return with_solver_times(config, result)

    def _has_tolerance(self, config: Config) -> bool:
        """A sweep may vary it. Beside --converge or --axis, `density_study` refuses it."""
        return config.density.tolerance is not None and not self.converge and not self.axis

    def _multilevel(self) -> Experiment:
        """It is imported only now, so that a plain density does not wait for it."""
        from chfdm_cli.experiments.multilevel import MultilevelExperiment
        from chfdm_cli.studies.multilevel.density import Density

        return MultilevelExperiment(Density, self.samples_given)


def _with_window(study: Study, runner: Runner) -> Study:
    """Let a pilot confine the conditional estimator's direction to the last steps of the path.

    If samples are already stored, they are carried on instead, whichever window they have.
    """
    if not isinstance(study, ConditionalDensity):
        return study
    if isinstance(study.config.grid.method.scheme, OwnScheme):
        return study  # a branch would lose the user's `step.memory`
    for start in possible_starts(study.config):
        path = locate(runner.output, replace(study, start=start)).path
        if path.exists() or checkpoint_folder(path).exists():
            return replace(study, start=start)
    runner.plan(study)  # a run that cannot fit is refused now, and not after its pilot
    return replace(study, start=window_start(study.config))


def density(
    config: Source = None,
    *,
    x: float | str | None = None,
    y: float | str | None = None,
    z: float | str | None = None,
    t: float | str | None = None,
    method: str | None = None,
    converge: bool = False,
    axis: str | None = None,
    tolerance: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Estimate the density of u(t, x), as `result["y"]` and `result["pdf"]`, or its convergence.

    With a `tolerance`, it is the density of the equation itself, to that error in L¹.
    """
    samples_given = options.get("samples") is not None
    return run_experiment(
        DensityExperiment(config, converge, axis, samples_given),
        config,
        options,
        "density",
        loader=partial(load_for_density, converge=converge),
        x=x,
        y=y,
        z=z,
        t=t,
        method=method,
        tolerance=tolerance,
    )
