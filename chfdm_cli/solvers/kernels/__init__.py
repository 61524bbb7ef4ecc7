"""Compiled code that every engine uses: drawing the normals, and summing them.

Any folder named `kernels` holds code that numba compiles, and a change to it renews the compile
cache. `simd/lanes.py` explains how a kernel is written, and `entry_points.py` how it is called.

Each sample is one lane of a vector, and one vector of samples is a block. A call works through
a group of blocks, so that threads seldom need the interpreter's lock. Normals are laid out as
(step, block, cell, lane), and everything else has the group's samples on its last axis.
"""
