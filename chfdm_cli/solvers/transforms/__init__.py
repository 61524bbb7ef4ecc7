"""Compiled transforms between the values at the unknowns and the amplitudes of the modes.

`tables.py` reduces each boundary's transform to a complex Fourier transform, `plans.py` chooses a
method for that, `kernels/` computes it, and `compiled.py` applies it along each axis of a grid.
The step on a short line multiplies by the matrices of `matrices.py` instead.
"""
