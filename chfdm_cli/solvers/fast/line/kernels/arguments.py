"""What the engine passes to the kernels of a line, and gets back. `system.py` has the notation."""

from typing import NamedTuple

from chfdm_cli.simd.signatures import Floats1D, Floats2D
from chfdm_cli.solvers.transforms.kernels.arguments import FoldedMatrices, FourierTables

# One block's scratch space is (layer, row, lane). Row 1 of a layer is for the first unknown, and
# row 0 for the ghost value before it. `System` and `Scratch` in system.py say what each layer is.
# Names on one line share their memory, so that a step stays in the cache on finer grids. No kernel
# reads under one name what was written under another.
U = 0
RIGHT_SIDE = 1
OLD = 2
SITES = 3
F = FORWARD_UPPER = FACE_VALUES = 4
NEW_SLOPE = FORWARD_LOWER = SIGMA = 5
SLOPE = 6
INVERSE_PIVOTS = MODES = 7  # three layers
BORDER = TRANSFORM = 10  # four layers, or for a transform all the rest
SEARCH_START = 14
SEARCH_F = 15
SEARCH_DIRECTION = 16
LAYERS = 17


class Cubic(NamedTuple):
    """The coefficients of a polynomial of degree 3 at most."""

    constant: float
    linear: float
    square: float
    cube: float


class Parameters(NamedTuple):
    """A problem on a grid, as every kind of step takes it."""

    walls: int  # see Boundary
    mirror: float  # likewise
    tau: float
    noise_scale: float  # the kick is this times σ times a normal, or the difference of two such
    first_cell: int  # the first of a step's normals that is used
    c: float
    epsilon: float
    cubic: Cubic  # c·f, if the kernel is one for a cubic f
    cutoff: float  # R, or ∞
    sensitivity: float  # a change δf of f moves the solution of a step by about this times δf
    least_error: float  # what the round-off in f leaves, however small u is
    may_hold: bool  # whether an unknown may be held at an end of the range of f
    has_barriers: bool  # see problem/drift.py


class ImplicitConstants(NamedTuple):
    """For backward Euler and Crank–Nicolson. All but the first are for the predictor."""

    is_crank_nicolson: bool
    predictions: int  # how many to make before Newton's method
    shift: float  # what stands for c·f′ in the predictor's matrix
    inverse_pivots: Floats2D  # (unknown, p q r) of that matrix, as in cahn_hilliard.py
    border: Floats2D  # (unknown, g11 g12 g21 g22), likewise


class SemiImplicitConstants(NamedTuple):
    stabilisation: float


class ModeConstants(NamedTuple):
    """On each mode, U⁺ = of_u·U + of_f·f(U) + of_kick·kick."""

    of_u: Floats1D
    of_f: Floats1D
    of_kick: Floats1D
    tables: FourierTables


class ShortLineConstants(NamedTuple):
    """The same, for a line that is transformed by matrices."""

    of_u: Floats1D
    of_f: Floats1D
    of_kick: Floats1D
    tables: FoldedMatrices


class Outcome(NamedTuple):
    """Of a call. If no lane failed, `step` and `block` mean nothing."""

    failed_lanes: int  # a bit for each
    step: int  # counted from the call's first
    block: int
    held: bool  # whether any unknown was held at an end of the range of f
