"""Adaptive multilevel splitting, for the chance of an exit that is too rare to wait for.

A *score* says how near a state is to the exit, and a path's *height* is the highest score that it
has by T, or +∞ if it exits. A *replica* is N paths, its *particles*, each with the weight 1. It
repeats this until more than a quarter of them exit:

1. The *level* is the height that a quarter of the particles exceed. They survive, and the others
   are killed, with all that are tied with the level. If none survives, the replica is extinct, and
   its estimate is 0.
2. Each killed particle is replaced by a *branch* of a survivor. It is the survivor's path up to
   its *crossing*, the first step with a score above the level, and goes on with noise of its own.
3. A survivor that gets b branches on average divides its weight by 1 + b, and its branches have
   that weight too. If the weights are equal and S particles survive, the factor is S/N.

The estimate of P(exit by t) is the total weight of the particles that have exited by t, over N.

It is unbiased for any score and any N. The level, and each path up to its crossing, say nothing of
what the survivors do next: that is still a free draw of the dynamics, as is what their branches do.
Step 3 keeps the expected weight that goes on from each crossing. So no iteration changes the
expected estimate, and they may be cut off at a fixed number. The score decides only the variance.

**Russian roulette.** Most branches fall back into the well, and solving them up to T would be most
of the work. So a branch that falls below a *floor*, the lowest score that any survivor came back
from, is ended with the chance 7/8. Otherwise its weight is multiplied by 8, which keeps the mean.
If the score is poor, survivors come back from anywhere, and the floor is seldom met.

score.py      the score of a comparison
paths.py      advances paths that start at different steps, and finds their crossings
replicas.py   the iteration above, and the address of each branch's noise
estimates.py  the chance, its curve in time and the rate, from independent replicas
"""
