"""Compiled transforms between the values at the unknowns and the amplitudes of the modes.

`tables.py` reduces each boundary's transform to a complex Fourier transform, `kernels/fourier.py`
computes that, and `compiled.py` applies it along each axis of a grid.
"""
