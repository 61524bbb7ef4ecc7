"""The iteration of adaptive multilevel splitting, for several replicas side by side.

They share only the lanes of the engine, so a replica's numbers are the same in any company.

Each path has noise of its own, as one sample of the sheet. With N particles, the path that is made
in iteration j, in place i of replica r, has the address

    j·MOST_PARTICLES + r·N + i,

which fits the generator's 32 bits. Iteration 0 makes the first paths. The parents are chosen by the
pilot sheet's first normal of sample r in step j.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.splitting.paths import PathSolver
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.tracker import Measure

# Each iteration divides the weight by about 4, so these reach chances of about 1e-76.
MOST_ITERATIONS = 127
MOST_PARTICLES = 2**32 // (MOST_ITERATIONS + 1)  # in all the replicas of a run
# With the best score, keeping a share p costs (1 − p)²/(p log² p) in variance times work. That is
# 1.04 for a half and 1.17 for a quarter, which needs half the iterations and far less retracing.
SURVIVING_SHARE = 1 / 4


@dataclass(frozen=True)
class Replicas:
    """Finished replicas. Each estimates P(exit by t) as weight × mean(exit_steps ≤ t/τ)."""

    weight: Floats
    exit_steps: Integers  # (replica, particle): NEVER for a particle that did not exit
    iterations: Integers
    level: Floats  # the last one, or −∞ if there was none


def surviving_count(particles: int) -> int:
    """How many particles survive an iteration, if none are tied."""
    return max(1, int(SURVIVING_SHARE * particles))


@dataclass(frozen=True)
class Splitting:
    sheet: Sheet
    score: Measure  # +∞ at a state that has exited
    particles: int

    def run(self, replicas: range) -> Replicas:
        count, size = len(replicas), self.particles
        assert replicas.stop * size <= MOST_PARTICLES
        solver = PathSolver(self.sheet, self.score)
        numbers = np.arange(replicas.start * size, replicas.stop * size)
        paths = solver.start(numbers, numbers)
        heights, exit_steps = solver.heights(paths)
        weight, last_level = np.ones(count), np.full(count, -np.inf)
        iterations = np.zeros(count, np.int64)

        for iteration in range(1, MOST_ITERATIONS + 1):
            by_replica = heights.reshape(count, size)
            levels = np.sort(by_replica, axis=1)[:, -1 - surviving_count(size)]
            (active,) = np.nonzero((levels < np.inf) & (weight > 0))
            killed, parents = [], []
            for replica in active:
                survives = self.survives(by_replica[replica], levels[replica])
                weight[replica] *= survives.mean()
                iterations[replica], last_level[replica] = iteration, levels[replica]
                if survives.any():
                    uniform = self._uniform(replicas[replica], iteration)
                    killed.append(replica * size + np.flatnonzero(~survives))
                    parents.append(replica * size + _parents(survives, uniform))
            if not killed:
                break

            branching, parent = np.unique(np.concatenate(parents), return_inverse=True)
            crossed, offsets = solver.at_crossings(paths.rows(branching), levels[branching // size])
            paths.set_rows(branching, crossed)  # a higher level is crossed no sooner
            places, branches = np.concatenate(killed), crossed.rows(parent)
            is_after_crossing = np.arange(branches.addresses.shape[1]) >= offsets[parent, None]
            fresh = self.address(iteration, numbers[places])
            np.copyto(branches.addresses, fresh[:, None], where=is_after_crossing)
            paths.set_rows(places, branches)
            heights[places], exit_steps[places] = solver.heights(branches)

        return Replicas(weight, exit_steps.reshape(count, size), iterations, last_level)

    def survives(self, heights: Floats, level: float) -> NDArray[np.bool_]:
        """Ties are common, as a branch may never exceed its start. Sparing any would be a bias."""
        return heights > level

    def address(self, iteration: int, numbers: Integers) -> Integers:
        """Of the noise of new branches. `numbers` is r·N + i."""
        return iteration * MOST_PARTICLES + numbers

    def replica_at(self, address: int) -> int:
        return address % MOST_PARTICLES // self.particles

    def _uniform(self, replica: int, iteration: int) -> float:
        pilot = replace(self.sheet, pilot=True)
        chunks = pilot.chunks(np.array([replica]), iteration + 1, iteration, even_unused=True)
        return float(ndtr(next(chunks).flat[0]))


def _parents(survives: NDArray[np.bool_], uniform: float) -> Integers:
    """One for each killed particle, by systematic resampling.

    Every survivor gets the same number of branches on average, and they differ by one at most.
    """
    survivors = np.flatnonzero(survives)
    killed = len(survives) - len(survivors)
    return survivors[((np.arange(killed) + uniform) * len(survivors) / killed).astype(np.int64)]
