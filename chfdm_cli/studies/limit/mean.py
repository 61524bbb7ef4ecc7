"""The equation's own mean of an observable."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import ExpectSection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.expressions.tree import COMPARISONS, Expression, Node
from chfdm_cli.results.findings import Findings
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.statistics.multilevel import Limit
from chfdm_cli.studies.limit.coupling import Coupling
from chfdm_cli.studies.limit.hierarchy import Hierarchy
from chfdm_cli.studies.limit.level import Summand
from chfdm_cli.studies.limit.question import Question
from chfdm_cli.studies.observations import observables_identity

_JUMPS = {*COMPARISONS, "sign", "heaviside", "where"}
_PRECISION = {1: 1e-8, 2: 1e-6}  # relative, of the series of u₀ and of a point, by dimension
_MARGIN = 1e-3


@dataclass(frozen=True)
class Observed(Summand):
    of: Expression
    names: dict[str, Any] = field(compare=False)

    columns = 1

    @property
    def solves(self) -> float:
        return 1

    def identity(self) -> dict[str, Any]:
        return self.names

    def add(self, coupling: Coupling, lanes: Integers, rows: Integers, sums: Floats) -> None:
        steppers = coupling.steppers(lanes)
        for chunk in coupling.chunks(lanes):
            for stepper, normals in zip(steppers, chunk, strict=True):
                stepper.advance(normals)
        values = coupling.by_path(
            [
                Observer(one.problem, one.grid, [self.of])(np.moveaxis(one.state, -1, 0))[:, 0]
                for one in steppers
            ]
        )[: len(rows)]
        if not (np.abs(values) < 1e150).all():
            raise RunError(
                f"{self.of} is not finite, or is huge, for a sample at n = {coupling.fine.n}, m = "
                f"{coupling.fine.m}, so it has no mean. Use an observable that is always defined."
            )
        np.add.at(sums[:, 0], rows, (values * coupling.weights).sum(axis=1))


@dataclass(frozen=True)
class MeanQuestion(Question):
    kind = "expect"
    error_key = "error"
    solves = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.goal.tolerance is None:
            raise InputError("expect needs the error to aim at. Add --tolerance 1e-3 or so.")
        if self.smoothness < _MARGIN:
            raise InputError(
                f"with this {self.config.noise} noise u has no derivative in x, so the energy "
                "grows without bound as h -> 0. Use the potential's part alone, such as "
                "integral((u^2 - 1)^2/4), or a smoother noise."
            )

    @property
    def goal(self) -> ExpectSection:
        return self.config.expect

    @property
    def _names(self) -> set[str]:
        return {term.name for term in self.goal.of.terms}

    @property
    def smoothness(self) -> float:
        return super().smoothness - ("energy" in self._names) if self.t else np.inf

    @property
    def order(self) -> float:
        if self._names & {"maximum", "minimum"}:  # the nodes miss the peak
            return min(super().order, super().smoothness, 2)
        return super().order if self._names <= {"at"} else min(super().order, 2)  # by quadrature

    @property
    def integrands(self) -> Sequence[Node]:
        return [argument for term in self.goal.of.terms for argument in term.arguments]

    @property
    def jumps(self) -> bool:
        trees = (self.goal.of.tree, *self.integrands)
        found = any(node.operation in _JUMPS for tree in trees for node in tree.walk())
        return found and not self.config.problem.is_noiseless

    def asked(self) -> dict[str, Any]:
        return {"of": str(self.goal.of), "t": self.t}

    def identity(self) -> dict[str, Any]:
        return self.asked() | observables_identity(self.config, {"of": self.goal.of})

    def summand(self, hierarchy: Hierarchy) -> Summand:
        return Observed(self.goal.of, observables_identity(self.config, {"of": self.goal.of}))

    def other_errors(self, summand: Any, value: Floats) -> dict[str, float]:
        return {"precision": _PRECISION[self.config.dimension] * abs(float(value[0]))}

    def findings(self, summand: Any, limit: Limit, other_error: float) -> Findings:
        return Findings({"value": float(limit.estimate.value[0])})
