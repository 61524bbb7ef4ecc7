"""Solves the nonlinear equation of an implicit step, on any grid.

`equation.py` states it, and `solver.py` chooses among three methods for each sample: fixed-point
iteration, nonlinear conjugate gradients, and a Newton method for an f with barriers.
"""
