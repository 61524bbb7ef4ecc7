"""The accelerator for explicit steps on a square. Its vectors run along the rows of one sample.

`kernels/step.py` explains the method, and `kernels/arguments.py` the layout of the arrays.
"""
