"""Gathers the evidence for the chosen claims, and stores the verdicts as one result."""

from collections.abc import Callable, Mapping, Sequence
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
from chfdm_cli.studies.verify.claims import (
    NO_NOISE,
    Claim,
    Measurement,
    is_noiseless,
    unmet_assumptions,
)
from chfdm_cli.studies.verify.green import Green
from chfdm_cli.studies.verify.holder import Holder
from chfdm_cli.studies.verify.localisation import Localisation
from chfdm_cli.studies.verify.malliavin import Malliavin
from chfdm_cli.studies.verify.moments import Moments
from chfdm_cli.studies.verify.orders import density_measurements, strong_order_measurements
from chfdm_cli.studies.verify.rules import INCONCLUSIVE, NOT_APPLICABLE

_FAMILIES: dict[str, Callable[..., SchemeStudy]] = {
    "strong-order": StrongOrder,
    "density": DensityConvergence,
    **{study.family: study for study in (Moments, Holder, Green, Localisation, Malliavin)},
}
_ANOTHER = "the paper's claims do not apply to another problem or scheme than its own"
_FROM_LADDERS = {"strong-order": strong_order_measurements, "density": density_measurements}


def evidence_studies(
    config: Config, claims: Sequence[Claim]
) -> list[tuple[SchemeStudy, list[Claim]]]:
    """The studies that the applicable claims need, each with the claims that it serves."""
    studies = []
    applicable = [claim for claim in claims if not _unmeasurable(config, claim)]
    for family, make in _FAMILIES.items():
        if served := [claim for claim in applicable if claim.name.startswith(family)]:
            axes = tuple(
                axis for axis in AXES if any(claim.name.endswith(axis) for claim in served)
            )
            studies.append(
                (make(config, axes) if family in _FROM_LADDERS else make(config), served)
            )
    return studies


def gather(config: Config, claims: Sequence[Claim], runner: Runner) -> "Verification":
    found = {claim.name: _unmeasurable(config, claim) for claim in claims}
    studies = evidence_studies(config, claims)
    for study, _ in studies:
        runner.plan(study)  # so that a study that cannot fit is refused before any has run
    general = _config_warnings(config, claims)
    warnings = list(general)
    for study, served in studies:
        try:
            result = runner.run(study)
            measurements, raised = _measurements(result), result.summary["warnings"]
        except (StepError, PointMassError) as error:
            failure = Measurement(None, None, INCONCLUSIVE, str(error).rstrip("."))
            measurements, raised = {claim.name: failure for claim in served}, study.warnings()
        family = next(name for name in _FAMILIES if served[0].name.startswith(name))
        warnings += [f"{family}: {warning}" for warning in raised if warning not in general]
        found |= {claim.name: _weighed(config, claim, measurements[claim.name]) for claim in served}
    verdicts = tuple((claim, m) for claim in claims if (m := found[claim.name]))
    return Verification(config, verdicts, tuple(warnings))


def pending(config: Config, claims: Sequence[Claim]) -> "Verification":
    """What `gather` will return, without its verdicts: enough to name the result's file."""
    verdicts = tuple((claim, Measurement(None, None, INCONCLUSIVE)) for claim in claims)
    return Verification(config, verdicts, tuple(_config_warnings(config, claims)))


def _config_warnings(config: Config, claims: Sequence[Claim]) -> list[str]:
    if not _is_papers(config):
        return [f"{_ANOTHER}, so there is nothing to verify. Use strong-order or density instead."]
    if all(claim.name.startswith("green") for claim in claims):
        return []
    if is_noiseless(config.problem):
        return [f"sigma = {config.sigma} is zero wherever u goes, so {NO_NOISE}."]
    return problem_warnings(config.problem, [config.grid])


def _measurements(result: Result) -> dict[str, Measurement]:
    if "claims" in result.summary:
        return {name: Measurement(**fields) for name, fields in result.summary["claims"].items()}
    return _FROM_LADDERS[result.kind.removesuffix("-convergence")](result)


def _is_papers(config: Config) -> bool:
    return config.problem.is_papers and {
        config.grid.method,
        *map(config._reference_method, AXES),
    } == {Method()}


def _unmeasurable(config: Config, claim: Claim) -> Measurement | None:
    if not _is_papers(config):
        return Measurement(None, None, NOT_APPLICABLE, _ANOTHER)
    if breaches := unmet_assumptions(claim, config.problem, config.strong_order.zeta):
        return Measurement(None, None, NOT_APPLICABLE, "; ".join(breaches))
    if claim.name.startswith("density"):
        try:
            refuse_without_density(config)
        except InputError as error:
            return Measurement(None, None, INCONCLUSIVE, str(error).rstrip("."))
    return None


def _weighed(config: Config, claim: Claim, measurement: Measurement) -> Measurement:
    """No verdict rests on too few samples."""
    section = config.density if claim.name.startswith("density") else config.strong_order
    if claim.name.startswith("green") or section.samples >= FEWEST_SAMPLES:
        return measurement
    return replace(
        measurement, verdict=INCONCLUSIVE, reason=f"it needs {FEWEST_SAMPLES} samples or more"
    )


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
        for claim, found in self.verdicts:
            claims.append(
                {
                    "name": claim.name,
                    "predicted": claim.predicted,
                    "prediction": claim.prediction,
                    "rule": claim.rule,
                    **{key: getattr(found, key) for key in ("measured", "ci", "verdict", "reason")},
                }
            )
            if found.points:
                stem, (x, *curves) = claim.name.replace("-", "_"), np.array(found.points).T
                variables |= coordinate(f"{stem}_at", x)
                for suffix, curve in zip(("", "_low", "_high"), curves, strict=True):
                    variables[stem + suffix] = Variable((f"{stem}_at",), curve)
                claims[-1]["panel"] = {
                    key: getattr(claim, key)
                    for key in ("x_label", "y_label", "slope", "logarithmic")
                }
        return Findings({"claims": claims, "warnings": self.warnings()}, variables)
