"""Transforms, and the engine in NumPy: for 2-D, implicit spectral steps and users' schemes."""
