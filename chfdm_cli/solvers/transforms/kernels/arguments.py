"""What Python passes to the kernels of the transforms. `tables.py` and `matrices.py` make it."""

from typing import NamedTuple

from chfdm_cli.simd.signatures import Floats2D, Floats3D, Integers1D, Integers2D


class FourierTable(NamedTuple):
    """One direction of one axis's transform.

    It works on complex *entries*, stored in rows: 2i is the real part of entry i, and 2i + 1 its
    imaginary part.
    """

    slots: Integers1D  # the row that each unknown is put in, or is taken from
    input_rows: int  # how many the Fourier transform reads
    outputs: int  # so many entries of its result are wanted
    # A sparse matrix, the *mixing*: output i is the sum over j < 4 of weights[i, j] times the
    # input picks[i, j].
    picks: Integers2D
    weights: Floats2D
    twiddles: Floats2D  # (entry, real and imaginary part) of exp(−2πi·entry/entries)
    radices: Integers1D  # of the Cooley–Tukey passes, in order
    # The three products of Bluestein's method, or none. In product p, entry k becomes
    # chirps[p, k] times the entry chirp_picks[p, k].
    chirp_picks: Integers2D
    chirps: Floats3D


class FourierTables(NamedTuple):
    forward: FourierTable  # to the modes
    backward: FourierTable

    @property
    def scratch_rows(self) -> int:
        """Two for each entry, and as many again to spare. Both directions have as many entries."""
        return 4 * len(self.forward.twiddles)


class FoldedMatrix(NamedTuple):
    """Half of it is zero. The rest is stored as pairs of rows that have the same columns."""

    size: int
    rows: Integers2D  # (pair, which of the two)
    columns: Integers2D  # (pair, term)
    entries: Floats3D  # (pair, term, which of the two)


class FoldedMatrices(NamedTuple):
    forward: FoldedMatrix  # to the modes
    backward: FoldedMatrix
