"""Exit times by adaptive multilevel splitting, for exits that direct sampling would never see.

A sample is one replica. It stores the weight and the exit step of each of its particles, from which
the whole curve follows. estimators/splitting/ derives the method, and split_law.py reduces.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from chfdm_cli.errors import InputError
from chfdm_cli.estimators.splitting.estimates import ReplicaLaw
from chfdm_cli.estimators.splitting.paths import UndefinedScore, window_steps
from chfdm_cli.estimators.splitting.replicas import MOST_PARTICLES, Replicas, Splitting
from chfdm_cli.estimators.splitting.score import INEQUALITIES, Score
from chfdm_cli.expressions.tree import COMPARISONS
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.exit_time.condition import ExitStudy
from chfdm_cli.studies.exit_time.split_law import SplitLaw

# Replicas go side by side until they hold so many unknowns, which keeps the engine's chunks full.
_UNKNOWNS_TOGETHER = 2**18
_MOST_TOGETHER = 32
_TYPICAL_PATHS = 6  # whole paths for each particle, at a chance of about 1e-12
_CHECKPOINT_COPIES = 5  # of each particle, held at once during an iteration
_REDUCTION_COPIES = 6  # of the exit steps


@dataclass(frozen=True)
class SplittingExits(ExitStudy):
    setting_to_shrink = "n or exit_time.particles"
    takes_a_start_for_each_sample = False  # a replica is many paths

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        """The fields of `Replicas`."""
        return {
            "weights": ("sample", "particle"),
            "exit_steps": ("sample", "particle"),
            "iterations": ("sample",),
            "level": ("sample",),
        }

    @property
    def block(self) -> int:
        unknowns = self.section.particles * math.prod(self.config.grid.shape)
        return min(max(1, _UNKNOWNS_TOGETHER // unknowns), _MOST_TOGETHER)

    @property
    def efficient_batch(self) -> int:
        """The particles of one block already fill a group."""
        return self.block

    @property
    def width(self) -> int:
        """The lanes of a block hold particles, so it is not the block of replicas."""
        return super().block

    def check(self) -> None:
        super().check()
        tree = self.when.tree
        if tree.operation not in INEQUALITIES or any(
            side.operation in COMPARISONS for side in tree.operands
        ):
            raise InputError(
                f"when: {self.when} is not one comparison with <, <=, > or >=, whose two sides "
                "splitting needs to see how near a path is to the exit. Write `a > 1 or b > 2` as "
                "`max(a - 1, b - 2) > 0`, and `and` with `min`. Or use --method direct."
            )
        particles = self.section.particles
        if self.samples * particles > MOST_PARTICLES:
            raise InputError(
                f"{self.samples:,} replicas of {particles:,} particles are more than the "
                f"{MOST_PARTICLES:,} particles that one seed has noise for. Use at most "
                f"{MOST_PARTICLES // particles:,} replicas, and another --seed for more."
            )

    def cost(self) -> Cost:
        grid, particles = self.config.grid, self.section.particles
        checkpoint_bytes = 8 * (math.prod(grid.shape) + window_steps(grid) + 6)
        held_bytes = _CHECKPOINT_COPIES * self.block * particles * checkpoint_bytes
        return Cost(
            node_steps=_TYPICAL_PATHS * particles * grid.node_steps,
            stored_bytes=16 * (particles + 1),
            working_bytes=working_bytes(self.config.problem, self.grids) + held_bytes,
            reduction_bytes=8 * _REDUCTION_COPIES * self.samples * particles,
        )

    def prepare(self) -> None:
        super().prepare()
        t, u = next(self.starts())
        self.splitting().score(u[None, None], np.array([[t]]))

    def splitting(self) -> Splitting:
        problem, grid = self.config.problem, self.config.grid
        return Splitting(self.sheet(grid), Score(problem, grid, self.when), self.section.particles)

    def compute(self, samples: range) -> Batch:
        splitting, parts = self.splitting(), []
        for first in range(0, len(samples), self.block):
            try:
                parts.append(vars(splitting.run(samples[first : first + self.block])))
            except UndefinedScore as fault:
                raise self.undefined(splitting.replica_at(fault.address), fault.t) from None
        return joined(parts)

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        config, (start, _) = self.config, next(self.starts())
        first_step = round(start / config.tau)
        replicas = Replicas(*(stored[field.name][: self.samples] for field in fields(Replicas)))
        estimates = ReplicaLaw(replicas, first_step, config.m, config.tau)
        law = SplitLaw(estimates, self.when.text, self.is_autonomous)
        summary = self.summary_head() | {"particles": self.section.particles} | law.summary()
        if notes := self.notes().get("notes", []) + law.notes():
            summary["notes"] = notes
        summary["warnings"] = self.warnings() + law.warnings()
        return Findings(summary, law.curves())
