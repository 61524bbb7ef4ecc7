"""The accelerator for explicit steps on a rectangle. Its vectors run along a sample's rows.

`kernels/step.py` explains the method, and `kernels/arguments.py` the layout of the arrays.
"""
