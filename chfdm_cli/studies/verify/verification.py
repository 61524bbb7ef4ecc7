"""Gathers the evidence for the chosen claims, and stores the verdicts as one result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from chfdm_cli.config.schema import AXES, Config, PointSection
from chfdm_cli.errors import InputError
from chfdm_cli.problem.cautions import problem_warnings
from chfdm_cli.problem.method import Method
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.results.result import Result
from chfdm_cli.runner.run import Runner
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.base import FEWEST_SAMPLES, Conclusion, SchemeStudy
from chfdm_cli.studies.density.convergence import DensityConvergence
from chfdm_cli.studies.density.target import (
    PointMassError,
    density_time,
    refuse_without_density,
)
from chfdm_cli.studies.strong_order.study import StrongOrder
from chfdm_cli.studies.verify.claims import NO_NOISE, Claim, is_noiseless, unmet_assumptions
from chfdm_cli.studies.verify.evidence import Evidence
from chfdm_cli.studies.verify.green import Green
from chfdm_cli.studies.verify.holder import Holder
from chfdm_cli.studies.verify.localisation import Localisation
from chfdm_cli.studies.verify.malliavin import Malliavin
from chfdm_cli.studies.verify.measurement import Measurement
from chfdm_cli.studies.verify.moments import Moments
from chfdm_cli.studies.verify.orders import density_measurements, strong_order_measurements
from chfdm_cli.studies.verify.rules import NOT_APPLICABLE, Verdict, inconclusive

_EVIDENCE: tuple[type[Evidence], ...] = (Moments, Holder, Green, Localisation, Malliavin)
_ANOTHER = "the paper's claims do not apply to another problem or scheme than its own"


def evidence_studies(
    config: Config, claims: Sequence[Claim]
) -> list[tuple[SchemeStudy, list[Claim]]]:
    """The studies that the measurable claims need, each with the claims that it serves."""
    by_family: dict[str, list[Claim]] = {}
    for claim in claims:
        if _why_unmeasurable(config, claim) is None:
            by_family.setdefault(claim.family, []).append(claim)
    return [(_study(config, family, served), served) for family, served in by_family.items()]


def _study(config: Config, family: str, claims: Sequence[Claim]) -> SchemeStudy:
    axes = tuple(axis for axis in AXES if any(claim.name.endswith(axis) for claim in claims))
    if family == "strong-order":
        return StrongOrder(config, axes)
    if family == "density":
        return DensityConvergence(config, axes)
    (study,) = (study for study in _EVIDENCE if study.family == family)
    return study(config)


def _measurements(family: str, result: Result) -> dict[str, Measurement]:
    if family == "strong-order":
        return strong_order_measurements(result)
    if family == "density":
        return density_measurements(result)
    return {name: Measurement.from_json(one) for name, one in result.summary["claims"].items()}


def gather(config: Config, claims: Sequence[Claim], runner: Runner) -> "Verification":
    """Run the studies, or reuse their results, and reach a verdict on each claim."""
    by_name = {}
    for claim in claims:
        if verdict := _why_unmeasurable(config, claim):
            by_name[claim.name] = Measurement(verdict)
    studies = evidence_studies(config, claims)
    for study, _ in studies:
        runner.plan(study)  # so that a study that cannot fit is refused before any has run
    general = _config_warnings(config, claims)
    warnings = list(general)
    for study, served in studies:
        family = served[0].family
        try:
            result = runner.run(study)
            measurements, its_warnings = _measurements(family, result), result.summary["warnings"]
        except (StepError, PointMassError) as error:
            failure = Measurement(inconclusive(str(error).rstrip(".")))
            measurements, its_warnings = {claim.name: failure for claim in served}, study.warnings()
        warnings += [f"{family}: {warning}" for warning in its_warnings if warning not in general]
        for claim in served:
            by_name[claim.name] = _unless_few_samples(config, claim, measurements[claim.name])
    verdicts = tuple((claim, by_name[claim.name]) for claim in claims)
    return Verification(config, verdicts, tuple(warnings))


def pending(config: Config, claims: Sequence[Claim]) -> "Verification":
    """What `gather` will return, without its verdicts: enough to name the result's file."""
    verdicts = tuple((claim, Measurement(inconclusive(""))) for claim in claims)
    return Verification(config, verdicts, tuple(_config_warnings(config, claims)))


def _config_warnings(config: Config, claims: Sequence[Claim]) -> list[str]:
    if not _is_papers(config):
        return [f"{_ANOTHER}, so there is nothing to verify. Use strong-order or density instead."]
    if all(claim.family == "green" for claim in claims):
        return []
    if is_noiseless(config.problem):
        return [f"sigma = {config.sigma} is zero wherever u goes, so {NO_NOISE}."]
    return problem_warnings(config.problem, [config.grid])


def _is_papers(config: Config) -> bool:
    methods = [config.grid.method, *(config._reference_method(axis) for axis in AXES)]
    return config.problem.is_papers and all(method == Method() for method in methods)


def _why_unmeasurable(config: Config, claim: Claim) -> Verdict | None:
    """The verdict on a claim for which nothing need be run."""
    if not _is_papers(config):
        return Verdict(NOT_APPLICABLE, _ANOTHER)
    if breaches := unmet_assumptions(claim, config.problem, config.strong_order.zeta):
        return Verdict(NOT_APPLICABLE, "; ".join(breaches))
    if claim.family == "density":
        try:
            refuse_without_density(config)
        except InputError as error:
            return inconclusive(str(error).rstrip("."))
    return None


def _unless_few_samples(config: Config, claim: Claim, measurement: Measurement) -> Measurement:
    section = config.density if claim.family == "density" else config.strong_order
    if claim.family == "green" or section.samples >= FEWEST_SAMPLES:
        return measurement
    return measurement.judged(inconclusive(f"it needs {FEWEST_SAMPLES} samples or more"))


def _settings(section: PointSection) -> dict[str, Any]:
    return {key: value for key, value in asdict(section).items() if value is not None}


@dataclass(frozen=True)
class Verification(Conclusion):
    """Verdicts that are already reached. It solves nothing, and lets the runner store them."""

    verdicts: tuple[tuple[Claim, Measurement], ...]
    study_warnings: tuple[str, ...]

    kind = "verify"
    axes = {}
    setting_to_shrink = "the number of claims, with --only"

    @property
    def samples(self) -> int:
        return self.config.strong_order.samples

    def identity(self) -> dict[str, Any]:
        return super().identity() | {
            "claims": [claim.name for claim, _ in self.verdicts],
            "strong_order": _settings(replace(self.config.strong_order, samples=0)),
            "density": _settings(
                replace(self.config.density, samples=0, t=density_time(self.config), method="")
            ),
            # With this fixed, one count stands for both, and a larger one extends the result.
            "sample_ratio": self.config.density.samples / self.samples,
        }

    def warnings(self) -> list[str]:
        return list(self.study_warnings)

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        claims: list[dict[str, Any]] = []
        variables: dict[str, Variable] = {}
        for claim, measurement in self.verdicts:
            entry = {
                "name": claim.name,
                "predicted": claim.predicted,
                "prediction": claim.prediction,
                "rule": claim.rule,
                **measurement.entry(),
            }
            if measurement.points:
                entry["panel"] = claim.panel._asdict()
                name = claim.name.replace("-", "_")
                x, y, low, high = np.array(measurement.points).T
                variables |= coordinate(f"{name}_at", x)
                for suffix, curve in (("", y), ("_low", low), ("_high", high)):
                    variables[name + suffix] = Variable((f"{name}_at",), curve)
            claims.append(entry)
        return Findings({"claims": claims, "warnings": self.warnings()}, variables)
