"""What the compiled solvers and those in NumPy must agree on."""

# On an estimate from above of the error left in an implicit step, relative to the size of u.
TOLERANCE = 2e-11
