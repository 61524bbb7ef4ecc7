"""Plans a complex Fourier transform of any length N, for `kernels/cooley_tukey.py` to compute:

    W[j] = Σₖ w[k]·exp(−2πi·jk/N).

A Cooley–Tukey pass costs more the larger its radix, so a large prime factor of N makes it slow.
Bluestein's method then turns the sum into a convolution. With the *chirp* c[k] = exp(−πi·k²/N),
the identity 2jk = j² + k² − (j − k)² gives

    W[j] = c[j] · Σₖ (c[k]·w[k]) · conj c[j − k].

If w has only K entries that are not zero and only J entries of W are wanted, that is a cyclic
convolution of any length M ≥ J + K − 1. It takes two FFTs of that length, which we are free to
choose, and three products entry by entry: with c, with the transform of conj c, and with c again.
"""

from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats, Integers

# The time of a pass for each entry, in that of radix 4. They are empirical, and change only the
# speed. Other primes have no pass of their own.
_PASS_COSTS = {2: 0.7, 3: 1.0, 4: 1.0, 5: 1.3}
_PRIME_COST, _COST_PER_RADIX = 1.2, 0.2
_PRODUCT_COST = 0.8


class Plan(NamedTuple):
    order: Integers  # the FFT's input has in its entry k the entry order[k] of w
    outputs: int
    radices: Integers
    chirp_picks: Integers  # see FourierTable
    chirps: Floats

    @property
    def twiddles(self) -> Floats:
        size = int(self.radices.prod())
        return _as_pairs(np.exp(-2j * np.pi * np.arange(size) / size))


def quickest_plan(size: int, inputs: int, outputs: int) -> Plan:
    """For the first `outputs` entries of W, if w is zero after its first `inputs` entries."""
    padded = min(_smooth_sizes(inputs + outputs - 1), key=_bluestein_cost)
    if _bluestein_cost(padded) < _cooley_tukey_cost(size):
        return _bluestein_plan(size, inputs, outputs, padded)
    radices = _radices(size)
    no_picks, no_chirps = np.empty((0, 0), np.int64), np.empty((0, 0, 2))
    return Plan(_digit_reversed(radices), outputs, radices, no_picks, no_chirps)


def _bluestein_plan(size: int, inputs: int, outputs: int, padded: int) -> Plan:
    def chirp(k: Integers) -> Floats:
        return np.exp(-1j * np.pi * (k * k % (2 * size)) / size)  # a small angle keeps its digits

    radices, lags = _radices(padded), np.arange(1 - inputs, outputs)
    order = _digit_reversed(radices)
    response = np.zeros(padded, complex)
    response[lags] = chirp(lags).conj()
    # The inverse transform is the forward one of the entries in reverse, over their number.
    reverse = -order % padded
    natural = np.arange(padded)
    picks = [np.where(order < inputs, order, 0), reverse, natural]
    factors = [
        np.where(order < inputs, chirp(order), 0),
        np.fft.fft(response)[reverse] / padded,
        chirp(natural),
    ]
    return Plan(np.arange(inputs), outputs, radices, np.array(picks), _as_pairs(np.array(factors)))


def _radices(size: int) -> Integers:
    """Its factors: at most one 2, then 4s, then odd primes."""
    radices = []
    while size % 4 == 0:
        radices.append(4)
        size //= 4
    if size % 2 == 0:
        radices.insert(0, 2)
        size //= 2
    radix = 3
    while size > 1:
        if size % radix == 0:
            radices.append(radix)
            size //= radix
        else:
            radix = radix + 2 if radix * radix < size else size
    return np.array(radices, dtype=np.int64)


def _digit_reversed(radices: Integers) -> Integers:
    return np.arange(radices.prod()).reshape(radices).T.ravel()


def _smooth_sizes(least: int) -> list[int]:
    """Those from `least` to twice that with no prime factor above 5."""
    sizes = [1]
    for prime in (2, 3, 5):
        for size in sizes:  # the list grows meanwhile
            if size * prime < 2 * least:
                sizes.append(size * prime)
    return sorted(size for size in sizes if size >= least)


def _cooley_tukey_cost(size: int) -> float:
    radices = _radices(size).tolist()
    return size * float(sum(_PASS_COSTS.get(r, _PRIME_COST + _COST_PER_RADIX * r) for r in radices))


def _bluestein_cost(padded: int) -> float:
    return 2 * _cooley_tukey_cost(padded) + 3 * _PRODUCT_COST * padded


def _as_pairs(values: Floats) -> Floats:
    return np.stack([values.real, values.imag], axis=-1)
