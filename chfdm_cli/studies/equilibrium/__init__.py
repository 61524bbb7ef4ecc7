"""`equilibrium`: the mean and the law of an observable under the scheme's invariant measure.

Each sample is an independent chain, and gives one time average. So the interval is that of a plain
mean, however long the chains' memory. What can go wrong is that they have not forgotten their
starts. They are therefore started far apart, and must come to agree.

    existence.py     refuses a problem that has no stationary law
    starts.py        where the chains start
    local_terms.py   the equation's terms at a uniform u, from which those two judge
    record.py        what is kept of a chain, in a size that does not grow with T
    study.py         runs the chains
    reduction.py     the burn-in, the verdict on mixing, and the estimates
"""
