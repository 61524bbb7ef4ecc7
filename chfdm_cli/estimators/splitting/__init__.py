"""Adaptive multilevel splitting, for the chance of an exit that is too rare to wait for.

A *score* says how near a state is to the exit, and a path's *height* is the highest score that it
has by T, or +∞ if it exits. A *replica* is N paths, its *particles*, with the weight w = 1. It
repeats this until more than a quarter of them exit:

1. The *level* is the height that a quarter of the particles exceed. They survive, and the others
   are killed. Ties with the level are all killed, so the number S of survivors may be smaller.
2. w is multiplied by S/N. If S = 0 the replica is extinct, and its estimate is 0.
3. Each killed particle is replaced by a *branch* of a survivor. It is the survivor's path up to
   the first step with a score above the level, and goes on from there with noise of its own.

The estimate of P(exit by t) is w/N times the number of particles that have exited by t.

It is unbiased for any score and any N. Given the level and each path up to its first step above
it, what the survivors do next is still a free draw of the dynamics, as is what their branches do.
A survivor has N/S − 1 branches on average, so step 3 restores, in the mean, just the weight that
step 2 took from it. Hence no iteration changes the expected estimate, and the iterations may also
be cut off at a fixed number. The score decides the variance only.

score.py      the score of a comparison
paths.py      advances paths that start at different steps, and finds where to branch them
replicas.py   the iteration above, and the address of each branch's noise
estimates.py  the chance, its curve in time and the rate, from independent replicas
"""
