"""Monte Carlo methods that several experiments share. They know no config and no files.

    conditional/   conditional Monte Carlo, for the density of u at a point
    multilevel/    multilevel Monte Carlo with Richardson extrapolation, for a limit as h, τ → 0

Each folder's `__init__.py` derives its method. A *pilot* is a small run on separate noise, from
which a method chooses its settings, so that the choice cannot bias the samples.
"""
