"""`density`: the law of u(t, x) on the config's own grid, and its convergence in L¹.

choice.py          which of the studies below the options ask for
target.py          where and when the law is sought, and the laws that have no density
estimate.py        the summary and the arrays that the three methods share

conditional.py     by conditional Monte Carlo, which `estimators/conditional/` derives
convergence.py     the same on a ladder of coupled grids; distances.py reduces it
sampling.py        draws their samples, and trial.py measures what those cost
stored_curves.py   reads the samples back as conditional laws

smoothed.py        by a kernel estimate or a histogram
from_ensemble.py   the same, from the samples of a stored ensemble
"""
