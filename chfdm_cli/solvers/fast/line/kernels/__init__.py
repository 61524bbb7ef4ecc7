"""The compiled steps on a line. In the order in which to read them:

arguments.py       what Python passes in, and the layout of the scratch space
system.py          the equation of one step, and the notation of all these files
time_loop.py       the loop over blocks and steps, around one kind of step
kicks.py           the noise term
explicit.py        the semi-implicit step, and any explicit step on the modes
implicit.py        backward Euler and Crank–Nicolson, which try newton.py and then descent.py
allen_cahn.py      one Newton update, by tridiagonal elimination
cahn_hilliard.py   the same in 2×2 blocks
adjoint.py         the derivative of the paper's scheme, for densities

Most kernels are made by a function of a few flags, such as `wraps` for periodic ends. The flags
are constants to the compiler, which drops the branches that they rule out. Those functions are
cached, so that kernels which have a part in common compile it only once.
"""
