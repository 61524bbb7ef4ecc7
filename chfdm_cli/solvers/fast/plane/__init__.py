"""The accelerators for a rectangle. Their vectors run along a sample's rows.

`kernels/step.py` explains the method, and `kernels/arguments.py` the layout of the arrays.
`engine.py` takes the explicit schemes, and `implicit.py` the others.
"""
