"""Cooley and Tukey's fast Fourier transform, of one sequence in each lane.

It works in place, with mixed radices and decimation in time. Before a pass of radix r, the entries
are transforms of length m, side by side. The pass joins each r of them, X₀ … Xᵣ₋₁, into one of
length rm. For each j < m that is a *butterfly*:

    Y[j + km] = Σₛ exp(−2πi·sk/r) · (exp(−2πi·sj/(rm))·Xₛ[j]),        k < r.

The inner exponential is the twiddle factor. Row 2i of `entries` is the real part of entry i, and
row 2i + 1 its imaginary part. In the code a, b, c… are the twiddled X₀, X₁, X₂…, and `ai` is the
imaginary part that goes with `a`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd, narrowed, rows, width_of

# Not literals, for each of which numba would compile `_input` and `_output` anew.
_0, _1, _2, _3, _4 = np.arange(5)
_CACHED_ENTRIES = 128  # they fill 32 kB, as much as most first-level caches hold
_SIN_60 = math.sin(math.pi / 3)
_COS_72, _SIN_72 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_144, _SIN_144 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


class _Butterfly(NamedTuple):
    """Where its inputs lie, which its outputs replace."""

    start: Rows  # the real part of X₀[j]
    to_imaginary: int  # from a real part, in rows
    gap: int  # from Xₛ[j] to Xₛ₊₁[j], in rows
    twiddles: Floats
    angle: int  # X₁[j] takes this entry of the twiddle factors


@inlined
def times(entry: Rows, to_imaginary: int, cosine: float, sine: float) -> tuple[Lanes, Lanes]:
    """The entry times cosine + i·sine. Its imaginary part is `to_imaginary` rows on."""
    real, imaginary = entry[0], entry[to_imaginary]
    return muladd(-imaginary, sine, real * cosine), muladd(real, sine, imaginary * cosine)


@inlined
def _input(at: _Butterfly, s: int) -> tuple[Lanes, Lanes]:
    """Xₛ[j], twiddled."""
    entry = at.start + s * at.gap
    if s == 0 or at.angle == 0:
        return entry[0], entry[at.to_imaginary]
    index = np.uint64(s * at.angle)  # unsigned, so that it is not checked for a sign
    real, imaginary = times(entry, at.to_imaginary, at.twiddles[index, 0], at.twiddles[index, 1])
    return real, imaginary


@inlined
def _output(at: _Butterfly, k: int, real: Lanes, imaginary: Lanes) -> None:
    at.start[k * at.gap], at.start[k * at.gap + at.to_imaginary] = real, imaginary


@inlined
def _radix_2(at: _Butterfly) -> None:
    (a, ai), (b, bi) = _input(at, _0), _input(at, _1)
    _output(at, _0, a + b, ai + bi)
    _output(at, _1, a - b, ai - bi)


@inlined
def _radix_3(at: _Butterfly) -> None:
    """The outputs are a + (b + c), and a − (b + c)/2 ∓ i·sin 60°·(b − c)."""
    (a, ai), (b, bi), (c, ci) = _input(at, _0), _input(at, _1), _input(at, _2)
    b, bi, c, ci = b + c, bi + ci, b - c, bi - ci
    _output(at, _0, a + b, ai + bi)
    a, ai = muladd(b, -0.5, a), muladd(bi, -0.5, ai)
    _output(at, _1, muladd(ci, _SIN_60, a), muladd(-c, _SIN_60, ai))
    _output(at, _2, muladd(-ci, _SIN_60, a), muladd(c, _SIN_60, ai))


@inlined
def _radix_4(at: _Butterfly) -> None:
    """The outputs are (a + c) ± (b + d) and (a − c) ∓ i(b − d)."""
    (a, ai), (b, bi) = _input(at, _0), _input(at, _1)
    (c, ci), (d, di) = _input(at, _2), _input(at, _3)
    a, ai, c, ci = a + c, ai + ci, a - c, ai - ci
    b, bi, d, di = b + d, bi + di, b - d, bi - di
    _output(at, _0, a + b, ai + bi)
    _output(at, _1, c + di, ci - d)
    _output(at, _2, a - b, ai - bi)
    _output(at, _3, c - di, ci + d)


@inlined
def _radix_5(at: _Butterfly) -> None:
    """With θ = k·72°, the outputs k and 5 − k are p ∓ iq, where

    p = a + (b + e)·cos θ + (c + d)·cos 2θ,        q = (b − e)·sin θ + (c − d)·sin 2θ.
    """
    (b, bi), (e, ei) = _input(at, _1), _input(at, _4)
    b, bi, e, ei = b + e, bi + ei, b - e, bi - ei
    (c, ci), (d, di) = _input(at, _2), _input(at, _3)
    c, ci, d, di = c + d, ci + di, c - d, ci - di
    a, ai = _input(at, _0)
    _output(at, _0, a + b + c, ai + bi + ci)

    p, pi = (
        muladd(c, _COS_144, muladd(b, _COS_72, a)),
        muladd(ci, _COS_144, muladd(bi, _COS_72, ai)),
    )
    q, qi = muladd(d, _SIN_144, e * _SIN_72), muladd(di, _SIN_144, ei * _SIN_72)
    _output(at, _1, p + qi, pi - q)
    _output(at, _4, p - qi, pi + q)

    p, pi = (
        muladd(c, _COS_72, muladd(b, _COS_144, a)),
        muladd(ci, _COS_72, muladd(bi, _COS_144, ai)),
    )
    q, qi = muladd(-d, _SIN_72, e * _SIN_144), muladd(-di, _SIN_72, ei * _SIN_144)
    _output(at, _2, p + qi, pi - q)
    _output(at, _3, p - qi, pi + q)


def _pass_of(radix: int, butterfly: Any) -> Any:
    @kernel
    def whole_pass(zero: Lanes, entries: Rows, count: int, twiddles: Floats, m: int) -> None:
        """It takes a register's worth of lanes at a time, or a butterfly would not fit."""
        narrow = narrowed(zero)
        parts = width_of(zero) // width_of(narrow)  # narrow rows to a row
        joins = len(twiddles) // (radix * m)  # how many transforms it makes of all the entries
        for join in range(count // (radix * m)):
            for j in range(m):
                start = rows(entries + 2 * (join * radix * m + j), narrow)
                for part in range(parts):
                    butterfly(_Butterfly(start + part, parts, 2 * m * parts, twiddles, j * joins))

    return whole_pass


_radix_2_pass, _radix_3_pass = _pass_of(2, _radix_2), _pass_of(3, _radix_3)
_radix_4_pass, _radix_5_pass = _pass_of(4, _radix_4), _pass_of(5, _radix_5)


@kernel
def _odd_radix_pass(
    zero: Lanes, entries: Rows, count: int, spare: Rows, twiddles: Floats, radix: int, m: int
) -> None:
    """The terms s and r − s share a cosine and a sine, which halves the work.

    With x the twiddled inputs and θ = −2πsk/r, the outputs k and r − k are A ± iB, where

        A = x₀ + Σ (xₛ + xᵣ₋ₛ)·cos θ,    B = Σ (xₛ − xᵣ₋ₛ)·sin θ,    over 0 < s < r/2.

    `spare` holds those sums and differences, in four rows for each s.
    """
    size, half = len(twiddles), radix // 2
    joins, root = size // (radix * m), size // radix  # twiddles[root] is exp(−2πi/r)
    for j in range(m):
        for first in range(j, count, radix * m):
            at = entries + 2 * first
            for s in range(1, half + 1):
                angle, other = s * j * joins, (radix - s) * j * joins
                a, ai = times(at + 2 * s * m, 1, twiddles[angle, 0], twiddles[angle, 1])
                partner = at + 2 * (radix - s) * m
                b, bi = times(partner, 1, twiddles[other, 0], twiddles[other, 1])
                spare[4 * s - 4], spare[4 * s - 3] = a + b, ai + bi
                spare[4 * s - 2], spare[4 * s - 1] = a - b, ai - bi
            for k in range(half, -1, -1):  # the output 0 comes last, since it overwrites x₀
                a, ai, b, bi = at[0], at[1], zero, zero
                angle = 0
                for row in range(0, 4 * half, 4):
                    # Add k·root modulo the size, without a division.
                    angle += k * root if angle + k * root < size else k * root - size
                    cosine, sine = twiddles[angle, 0], twiddles[angle, 1]
                    a, ai = muladd(spare[row], cosine, a), muladd(spare[row + 1], cosine, ai)
                    b, bi = muladd(spare[row + 2], sine, b), muladd(spare[row + 3], sine, bi)
                low, high = at + 2 * k * m, at + 2 * (radix - k if k else 0) * m
                low[0], low[1] = a - bi, ai + b
                high[0], high[1] = a + bi, ai - b


@kernel
def cooley_tukey(
    zero: Lanes, entries: Rows, spare: Rows, twiddles: Floats, radices: Integers
) -> None:
    """Of entries that stand in digit-reversed order. It may spoil as many rows of `spare`.

    The early passes stay within short blocks, so each block takes them all while it is cached.
    """
    size, block, early = len(twiddles), np.int64(1), np.int64(0)
    while early < len(radices) and block * radices[early] <= _CACHED_ENTRIES:
        block, early = block * radices[early], early + 1
    for start in range(0, size, block):
        _passes(zero, entries + 2 * start, block, spare, twiddles, radices[:early], np.int64(1))
    _passes(zero, entries, size, spare, twiddles, radices[early:], block)


@kernel
def _passes(
    zero: Lanes, entries: Rows, count: int, spare: Rows, twiddles: Floats, radices: Integers, m: int
) -> None:
    """On `count` entries, which are transforms of length m so far."""
    for index in range(len(radices)):
        radix = radices[index]
        if radix == 2:
            _radix_2_pass(zero, entries, count, twiddles, m)
        elif radix == 3:
            _radix_3_pass(zero, entries, count, twiddles, m)
        elif radix == 4:
            _radix_4_pass(zero, entries, count, twiddles, m)
        elif radix == 5:
            _radix_5_pass(zero, entries, count, twiddles, m)
        else:
            _odd_radix_pass(zero, entries, count, spare, twiddles, radix, m)
        m *= radix
