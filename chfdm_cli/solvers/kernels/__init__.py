"""The code that numba compiles.

Each sample is one lane of a vector, and one vector of samples is a block. A call works through
a group of blocks, so that threads seldom need the interpreter's lock. Normals are laid out as
(step, block, cell, lane), and everything else has the group's samples on its last axis.
"""
