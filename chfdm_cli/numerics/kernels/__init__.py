"""The code that numba compiles. Each sample is one lane of a vector."""
