"""What the engine passes to the kernel of a plane, and gets back.

A *row* is the unknowns of one x, and a *strip* is sixteen rows. A *panel* is the modes of sixteen
wavenumbers in y. Rows are padded to whole vectors, and the plane to whole strips.
"""

from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.signatures import (
    Addresses,
    Floats1D,
    Floats2D,
    Floats3D,
    Floats4D,
    Integers1D,
    records_of,
)
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTables

MARGIN = LANES // 2  # numbers before each row: room for a ghost, in a whole cache line

# Where each thing starts among the rows of `Scratch.rows`.
TERMS = 0  # a strip of each of two terms
F_ROWS = TERMS + 2 * LANES  # f on a row and its two neighbours for the stencil, or a residual's f′
X_ROW = F_ROWS + 3  # the x of a row's sites
SIGMA_ROW = X_ROW + 1
FLUXES_ACROSS = SIGMA_ROW + 1  # two rows: through the faces on either side of a row
FLUXES_ALONG = FLUXES_ACROSS + 2  # two rows, since whole vectors of fluxes run past the first
IS_INSIDE = FLUXES_ALONG + 2  # 1 at a row's unknowns, and 0 in its padding
SCRATCH_ROWS = IS_INSIDE + 1

# The phases of step.py, and the counters of tasks by which threads share them (phases.py).
FORWARD, UPDATE, BACKWARD, CORRECT, FINISHED = range(5)
TAKEN, DONE, RELEASED = range(3)

# Where a call stands. It is one record, which all threads share.
PROGRESS = np.dtype(
    [
        ("sample", np.int64),
        ("step", np.int64),  # counted from the call's first
        ("corrections", np.int64),  # made so far in this step
        ("phase", np.int64),
        ("first_task", np.int64),  # of this phase
        ("stop_task", np.int64),
        ("is_not_finite", np.int64),  # whether the step has failed
        ("slope", np.float64),  # this and the next two are those of corrector.py
        ("rate", np.float64),
        ("last_residual", np.float64),
    ]
)
Progress = Any  # for annotations: mypy cannot follow a record's fields
ProgressArray = records_of(PROGRESS)


class Side(NamedTuple):
    """One axis of the grid."""

    size: int  # its unknowns
    wraps: bool  # see Boundary
    mirror: float  # likewise


class Corrector(NamedTuple):
    """How a scheme goes on from a step that takes f at its start. See corrector.py."""

    is_implicit: bool  # if so, it corrects until it has converged
    later_stages: int  # of an explicit scheme, each of which is one correction
    stabilisation: float
    least_stiffness: float  # this and the next are those of implicit/equation.py
    least_error: float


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
    corrector: Corrector


class Arrays(NamedTuple):
    """Those that all threads share."""

    u: Floats3D  # (sample, x, MARGIN + y)
    modes: Floats4D  # of u: (sample, panel, mode in x, lane)
    factors: Floats4D  # (panel, mode in x, that of U and then each term's, lane)
    halfway: Floats4D  # the terms, transformed along y only: (term, strip, mode in y, lane)
    sites: Floats3D  # (sheet, axis, site), or empty if σ does not depend on x or y
    # The next two are empty unless the scheme makes corrections.
    correction_factors: Floats3D  # g: (panel, mode in x, lane)
    remembered: Floats2D  # what corrector.py keeps of the last iterate, laid out as a sample of u
    maxima: Floats2D  # (strip, 2): what each task has measured for the corrector
    unsolved: Integers1D  # it receives 1 for each sample whose implicit step has not converged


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
