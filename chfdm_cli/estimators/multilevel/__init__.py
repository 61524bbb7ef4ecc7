"""Multilevel Monte Carlo with extrapolation, for the limit of a quantity as h, τ → 0.

Let Qₗ be the quantity of interest on the grid of level l. Its mean on the finest grid telescopes:

    E Q_L = E Q₀ + Σ E(Qₗ − Qₗ₋₁),      l = 1 … L.

Each term, a correction, has samples of its own. Both of its grids are driven by the same noise,
so it varies little, and the costly fine levels need few samples. This is Giles's method.

If the bias of Qₗ is c·2^(−pl), then (2ᵖ E Q_L − E Q_{L−1})/(2ᵖ − 1) is free of it: that is
Richardson extrapolation. So the estimate is a weighted sum of the corrections, and the last of them
show how much bias is left.

They cannot show an error that all levels share. Each such error is removed or measured apart:

    the place of a jump in σ on nested grids      removed in averaged_sigma.py
    the place of a jump in u₀ or an integrand     removed in cell_means.py
    the node that holds a maximum                 removed in observables.py
    the fine grid that stands for the continuum   measured in model_observable.py
    a length or a time that no level resolves     measured in linear_model.py
    an event that no sample has met               bounded in rare_events.py
    a density's nodes in Z, and its cells in y    measured on each level's own samples

The method itself is in:

    hierarchy.py         the levels' grids, and the orders expected on them
    first_level.py       where the levels start
    series.py            u as a sum of modes, which all grids have in common
    coupling.py          a level's noise, with antithetic paths
    control_variates.py  a density's control variates
    correction.py        a level's mean and its sampling error
    extrapolation.py     the limit, and its error

`studies/multilevel/` decides how many levels and samples to take.
"""
