"""Advances groups of samples in time. Arrays in, arrays out.

`stepper.py` is the way in. It hands the steps to an engine: `general/` runs a scheme's own NumPy
step on any problem, and so defines every answer. Those in `fast/` are compiled, and each takes
only what it declares. `noise.py` draws the noise, and `tracker.py` follows a run.
"""
