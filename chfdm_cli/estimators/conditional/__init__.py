"""Conditional Monte Carlo for the density of u(t, x).

A histogram or a kernel estimate must smooth its samples, which biases it. Here one direction of
the noise is integrated exactly instead, so that each sample gives a whole smooth law.

Write a path's standard normals as ξ = Z·d + ξ⊥, for a fixed unit vector d. Z is N(0, 1) and
independent of ξ⊥. With ξ⊥ held fixed, u(t, x) is a function g(Z), which we call a curve, and

    P(u ≤ y) = E P(g(Z) ≤ y | ξ⊥).

The inner probability follows from the places where g crosses y. The outer mean is over samples.

    noise.py      what the estimator needs of the noise, on one grid or on several coupled ones
    direction.py  chooses d
    window.py     chooses whether to confine d to the last steps
    paths.py      solves a sample at given values of Z
    sampler.py    adds values of Z until each curve is known well
    curves.py     interpolates the curves, and gives their laws
    cells.py      the cells in y on which a law is tabulated
"""
