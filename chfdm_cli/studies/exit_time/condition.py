"""What the two methods for exit times share: the condition, and the refusal of a pointless one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.sections.exit_time import ExitTimeSection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.expressions.tree import COMPARISONS, Expression, Node, apply, number
from chfdm_cli.problem.cautions import observable_warnings
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.tracker import Measure
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.exit_time.reach import why_never
from chfdm_cli.studies.observations import observables_identity

_PROBED_STARTS = 16  # samples, at most, whose starts are looked at before a run


@dataclass(frozen=True)
class ExitStudy(SchemeStudy):
    """A method adds `axes`, `compute` and `reduce`. The experiment calls `check` before a run."""

    kind = "exit-time"

    @property
    def section(self) -> ExitTimeSection:
        return self.config.section(ExitTimeSection)

    @property
    def samples(self) -> int:
        return self.section.count(self.config.samples)

    @property
    def when(self) -> Expression:
        if self.section.when is None:
            raise InputError(
                'exit-time needs the condition that ends a path. Give it with --when "mass > 0", '
                "as when=… in Python, or as `when` under `exit_time` in the config."
            )
        return self.section.when

    @property
    def is_autonomous(self) -> bool:
        """Whether neither the problem nor the condition depends on t. If one does, no rate can
        be taken to last."""
        problem, when = self.config.problem, self.when
        given = (problem.sigma, problem.source, problem.wall_value, when)
        trees = [expression.tree for expression in given if expression is not None]
        trees += [argument for term in when.terms for argument in term.arguments]
        return not any("t" in tree.variables for tree in trees)

    def identity(self) -> dict[str, Any]:
        return super().identity() | observables_identity(self.config, {"when": self.when})

    def warnings(self) -> list[str]:
        problem, grid = self.config.problem, self.config.grid
        name = f"the condition {self.when}"
        return super().warnings() + observable_warnings(problem, grid, name, self.when)

    def summary_head(self) -> dict[str, Any]:
        """The entries with which either method's summary begins."""
        return {"samples": self.samples, "when": self.when.text, "method": self.section.method}

    def measure(self, tree: Node) -> Measure:
        """Any expression in the condition's observables and t, such as one of its sides."""
        observer = Observer(self.config.problem, self.config.grid, [replace(self.when, tree=tree)])
        return lambda u, t: observer(u, t)[..., 0]

    def condition(self) -> Measure:
        """1 where it holds, 0 where it does not, and NaN where it compares a NaN."""
        return self.measure(_keeping_nan(self.when.tree))

    def undefined(self, sample: int, t: float) -> RunError:
        """The error for a path on which the condition is NaN before it has held."""
        return RunError(
            f"the condition {self.when} is undefined for sample {sample} at t = {t:.6g}, since a "
            "side of it is NaN there. Use one that is always defined, such as sqrt(abs(u)) for "
            "sqrt(u)."
        )

    def starts(self) -> Iterator[tuple[float, Floats]]:
        """The time at which each of the first few samples starts, and its u there."""
        grid = self.config.grid
        for lanes, used in self.groups(range(min(self.samples, _PROBED_STARTS))):
            stepper = self.sheet(grid).stepper(lanes)
            for u in np.moveaxis(stepper.state, -1, 0)[:used]:
                yield stepper.step * grid.tau, u

    def check(self) -> None:
        """Refuse a condition that is no comparison, holds at the start, or can never hold."""
        when, problem, grid = self.when, self.config.problem, self.config.grid
        if not when.terms:
            raise InputError(
                f"when: {when} does not depend on u, so it is the same on every path. Compare an "
                "observable, as in `mass > 0` or `maximum(u) > 1`."
            )
        if not _is_condition(when.tree):
            raise InputError(
                f"when: {when} is a number, and no comparison. Say which values end a path, as in "
                f"`{when} > 0.5`. Comparisons may be joined by `and` and `or`."
            )
        t, first = next(self.starts())
        condition, always_holds, is_one_start = self.condition(), True, not problem.starts_at_random
        for sample, (_, u) in enumerate(self.starts()):
            holds = condition(u[None, None], np.array([[t]])).item()
            if np.isnan(holds):
                raise InputError(str(self.undefined(sample, t)))
            always_holds &= bool(holds)
            is_one_start &= np.array_equal(u, first)
        if always_holds:
            raise InputError(
                f"when: {when} holds at the start{self._values_in(first, t)}, so "
                "there is nothing to wait for. The condition says where a path ends, not where it "
                "stays. Reverse it, move its threshold, or start elsewhere."
            )
        if problem.is_noiseless and is_one_start:
            raise InputError(
                f"sigma: {problem.sigma} gives no noise, and all paths start alike, so they are "
                f"one path and {when} has no law. Use a sigma that is not 0, or follow that path "
                "with `chfdm simulate` and an observable."
            )
        if reason := why_never(when, problem, grid, first if is_one_start else None):
            proviso = "" if is_one_start else ", unless it does at the start"
            raise InputError(f"when: {when} can never hold{proviso}: {reason}.")

    def _values_in(self, u: Floats, t: float) -> str:
        """For a message: the two sides of a single comparison."""
        sides = self.when.tree.operands
        if self.when.tree.operation not in COMPARISONS or any(map(_is_condition, sides)):
            return ""
        left, right = (self.measure(side)(u[None, None], np.array([[t]])).item() for side in sides)
        return f", where its sides are {left:.6g} and {right:.6g}"


def _is_condition(tree: Node) -> bool:
    """The parser writes `and` as a product of comparisons, and `or` as their maximum."""
    if tree.operation in ("*", "max"):
        return all(_is_condition(part) or _is_truth_value(part) for part in tree.operands)
    return tree.operation in COMPARISONS


def _is_truth_value(tree: Node) -> bool:
    """What a comparison of two parameters is folded to."""
    return tree.is_number and tree.value in (0, 1)


def _keeping_nan(tree: Node) -> Node:
    """The same tree, except that a comparison with NaN is NaN. It would otherwise be false."""
    done: dict[int, Node] = {}
    for node in tree.walk():
        operands = tuple(done[id(operand)] for operand in node.operands)
        kept = replace(node, operands=operands)
        if node.operation in COMPARISONS:
            for side in operands:
                if not side.is_number:
                    kept = apply("where", apply("==", side, side), kept, number(np.nan))
        done[id(node)] = kept
    return done[id(tree)]
