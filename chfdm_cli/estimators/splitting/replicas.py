"""The iteration of adaptive multilevel splitting, for several replicas side by side.

They share only the lanes of the engine, so a replica's numbers are the same in any company.

Each path has noise of its own, as one sample of the sheet. With N particles, the path that is made
in iteration j, in place i of replica r, has the address

    j·MOST_PARTICLES + r·N + i,

which fits the generator's 32 bits. Iteration 0 makes the first paths. Choices are drawn from the
pilot sheet: a branch's roulette at its address in step 0, and the parents at sample r in step j.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.splitting.paths import Checkpoints, Crossings, PathSolver
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.solvers.tracker import Measure

# Each iteration divides the weights by about 4, so these reach chances of about 1e-76.
MOST_ITERATIONS = 127
MOST_PARTICLES = 2**32 // (MOST_ITERATIONS + 1)  # in all the replicas of a run
# With the best score, keeping a share p costs (1 − p)²/(p log² p) in variance times work. That is
# 1.04 for a half and 1.17 for a quarter, which needs half the iterations and far less retracing.
_SURVIVING_SHARE = 1 / 4
_ROULETTE_ODDS = 8  # one in so many fallen branches goes on
# After S survivors, the next one comes back from below them all with a chance of about 1/S. With
# fewer than this, roulette would end too many good branches, and is not played.
_FEWEST_FOR_ROULETTE = 32


@dataclass(frozen=True)
class Replicas:
    """Finished ones. Each estimates P(exit by t) as the mean of weights × (exit_steps ≤ t/τ)."""

    weights: Floats  # (replica, particle)
    exit_steps: Integers  # likewise: NEVER for a particle that did not exit
    iterations: Integers
    level: Floats  # the last one, or −∞ if there was none


def surviving_count(particles: int) -> int:
    """How many particles survive an iteration, if none are tied."""
    return max(1, int(_SURVIVING_SHARE * particles))


@dataclass(frozen=True)
class Splitting:
    sheet: Sheet
    score: Measure  # +∞ at a state that has exited
    particles: int
    most_iterations: int = MOST_ITERATIONS

    def run(self, replicas: range) -> Replicas:
        count, size = len(replicas), self.particles
        assert replicas.stop * size <= MOST_PARTICLES and self.most_iterations <= MOST_ITERATIONS
        solver = PathSolver(self.sheet, self.score)
        numbers = np.arange(replicas.start * size, replicas.stop * size)
        paths = solver.start(numbers)
        heights, exit_steps, final_weights = solver.to_the_end(paths)
        iterations, last_levels = np.zeros(count, np.int64), np.full(count, -np.inf)
        is_running = np.ones(count, bool)

        for iteration in range(1, self.most_iterations + 1):
            by_replica = heights.reshape(count, size)
            levels = np.sort(by_replica, axis=1)[:, -1 - surviving_count(size)]
            is_running &= levels < np.inf
            iterations[is_running], last_levels[is_running] = iteration, levels[is_running]
            survives = self.survives(by_replica, levels[:, None])
            is_extinct = is_running & ~survives.any(axis=1)
            final_weights.reshape(count, size)[is_extinct] = 0
            is_running &= ~is_extinct
            if not is_running.any():
                break

            survivors = np.flatnonzero(survives & is_running[:, None])
            killed = np.flatnonzero(~survives & is_running[:, None])
            crossings = solver.to_crossings(paths.rows(survivors), levels[survivors // size])
            parents, copies, floors = self._choose(crossings, survivors, replicas, iteration)
            crossings.paths.weight[:] /= copies
            final_weights[survivors] /= copies
            paths.set_rows(survivors, crossings.paths)  # a higher level is crossed no sooner

            addresses = self.addresses(iteration, numbers[killed])
            branches = self._branches(crossings, parents, addresses, floors[killed // size])
            paths.set_rows(killed, branches)
            heights[killed], exit_steps[killed], final_weights[killed] = solver.to_the_end(branches)

        shape = count, size
        return Replicas(
            final_weights.reshape(shape), exit_steps.reshape(shape), iterations, last_levels
        )

    def survives(self, heights: Floats, levels: Floats) -> NDArray[np.bool_]:
        """Ties are common, as a branch may never exceed its start. Sparing any would be a bias."""
        return heights > levels

    def floor(self, lowest_scores: Floats) -> float:
        """For roulette, from the lowest score of each survivor on its way to the level."""
        return lowest_scores.min() if len(lowest_scores) >= _FEWEST_FOR_ROULETTE else -np.inf

    def addresses(self, iteration: int, numbers: Integers) -> Integers:
        """Of the noise of new branches. `numbers` is r·N + i."""
        return iteration * MOST_PARTICLES + numbers

    def replica_at(self, address: int) -> int:
        return address % MOST_PARTICLES // self.particles

    def _choose(
        self, crossings: Crossings, survivors: Integers, replicas: range, iteration: int
    ) -> tuple[Integers, Floats, Floats]:
        """Each branch's parent among the survivors, their mean 1 + b, and each replica's floor.

        This is systematic resampling: b is in proportion to the weight, which evens the weights
        out, and a survivor's number of branches is within 1 of b.
        """
        uniforms = self._uniforms(np.array(replicas), iteration)
        replica_of = survivors // self.particles
        parents, copies = [], np.empty(len(survivors))
        floors = np.full(len(replicas), -np.inf)
        for replica in np.unique(replica_of):
            (own,) = np.nonzero(replica_of == replica)
            weights, branches = crossings.paths.weight[own], self.particles - len(own)
            expected = branches * weights / weights.sum()
            marks = np.arange(branches) + uniforms[replica]
            parents.append(own[np.cumsum(expected)[:-1].searchsorted(marks)])
            copies[own] = 1 + expected
            floors[replica] = self.floor(crossings.lowest_scores[own])
        return np.concatenate(parents), copies, floors

    def _branches(
        self, crossings: Crossings, parents: Integers, addresses: Integers, floors: Floats
    ) -> Checkpoints:
        branches = crossings.paths.rows(parents)
        is_after_crossing = (
            np.arange(branches.addresses.shape[1]) >= crossings.offsets[parents, None]
        )
        np.copyto(branches.addresses, addresses[:, None], where=is_after_crossing)
        is_spared = self._uniforms(addresses, 0) < 1 / _ROULETTE_ODDS
        return branches._replace(floor=floors, roulette=np.where(is_spared, _ROULETTE_ODDS, 0.0))

    def _uniforms(self, samples: Integers, step: int) -> Floats:
        """Φ of the pilot sheet's first normal, for each of these samples in this step."""
        pilot, width = replace(self.sheet, pilot=True), block_width(self.sheet.grid, LANES)
        ((_, lanes),) = groups(len(samples), len(samples), width)
        normals = next(pilot.chunks(samples[lanes], step + 1, step, even_unused=True))
        return np.asarray(ndtr(normals[0, :, 0].ravel()[: len(samples)]))
