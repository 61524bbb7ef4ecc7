"""The accelerator for a line. It advances sixteen samples at once, one in each lane of a vector.

`engine.py` holds the samples, and `parameters.py` works out the numbers that the kernels need.
`kernels/__init__.py` is a guide to the compiled code.
"""
