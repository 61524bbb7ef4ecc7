"""What the kernels and their callers must agree on."""

# Of one block's scratch space. Row 1 of each layer is the first unknown, and row 0 a ghost.
LAYERS = 17
U, RIGHT_SIDE, OLD, PLACE = range(4)
# On an estimate from above of the error left in an implicit step, relative to the size of u.
TOLERANCE = 2e-11
