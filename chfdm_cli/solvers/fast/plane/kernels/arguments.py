"""What the engine passes to the kernel of a plane, and gets back.

A *row* is the unknowns of one x, and a *strip* is sixteen rows. A *panel* is the modes of sixteen
wavenumbers in y. Rows are padded to whole vectors, and the plane to whole strips.
"""

from typing import NamedTuple

from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.signatures import Addresses, Floats1D, Floats2D, Floats3D, Floats4D, Integers1D
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTables

MARGIN = LANES // 2  # numbers before each row: room for a ghost, in a whole cache line

# Where each thing starts among the rows of `Scratch.rows`.
TERMS = 0  # a strip of each of two terms
F_ROWS = TERMS + 2 * LANES  # f on a row and on its two neighbours, for the stencil
X_ROW = F_ROWS + 3  # the x of a row's sites
SIGMA_ROW = X_ROW + 1
FLUXES_ACROSS = SIGMA_ROW + 1  # two rows: through the faces on either side of a row
FLUXES_ALONG = FLUXES_ACROSS + 2  # two rows, since whole vectors of fluxes run past the first
SCRATCH_ROWS = FLUXES_ALONG + 2

# The counters through which threads share the tasks.
TAKEN, DONE, FAILED = range(3)
COUNTERS = 3


class Side(NamedTuple):
    """One axis of the grid."""

    size: int  # its unknowns
    wraps: bool  # see Boundary
    mirror: float  # likewise


class Parameters(NamedTuple):
    x: Side
    y: Side
    tau: float
    # For each sheet. The kick is this times σ times a normal, or the differences of such.
    noise_scales: tuple[float, float]
    # τM/h² with the h of y, if −τBf is formed by the five-point stencil, and otherwise 0.
    stencil_scale: float
    x_weight: float  # of the stencil's differences in x, if those in y have the weight 1
    f: Addresses
    sigma: Addresses


class Arrays(NamedTuple):
    """Those that all threads share."""

    u: Floats3D  # (sample, x, MARGIN + y)
    modes: Floats4D  # of u: (sample, panel, mode in x, lane)
    factors: Floats4D  # (panel, mode in x, that of U and then each term's, lane)
    halfway: Floats4D  # the terms, transformed along y only: (term, strip, mode in y, lane)
    sites: Floats3D  # (sheet, axis, site), or empty if σ does not depend on x or y


class SideTables(NamedTuple):
    """The tables of one axis, and their slots padded to whole vectors.

    Going forward, the padding goes to a row that nothing reads. Going backward, it comes from a row
    of zeros, so the padding of u stays zero.
    """

    fourier: FourierTables
    forward_slots: Integers1D
    backward_slots: Integers1D


class Scratch(NamedTuple):
    """One thread's."""

    rows: Floats2D  # (SCRATCH_ROWS, MARGIN + y)
    entries: Floats1D  # for a transform, and then the two rows for padding
    peaks: Floats1D  # it receives, in each lane, the largest |u| that the thread wrote last


class Outcome(NamedTuple):
    """Of one thread's call. Unless it `failed`, the others mean nothing."""

    failed: bool
    sample: int
    step: int  # counted from the call's first
