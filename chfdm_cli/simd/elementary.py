"""Elementary functions on lanes, good to a few ulp. numba's own work on one number at a time.

Each reduces its argument to a short interval, where a polynomial is exact to round-off:

    sin x = ±sin(x − kπ),                with |x − kπ| ≤ π/2, and cos x likewise with k − ½;
    exp x = 2ᵏ·exp(x − k log 2),         with |x − k log 2| ≤ (log 2)/2;
    log x = k log 2 + 2 artanh(s),       with x = 2ᵏm, √½ ≤ m < √2 and s = (m − 1)/(m + 1).

π and log 2 are subtracted in parts whose multiples are exact (Cody and Waite's reduction).
"""

import math
from fractions import Fraction

from chfdm_cli.simd.chebyshev import economised
from chfdm_cli.simd.lanes import Lanes, inlined
from chfdm_cli.simd.primitives import (
    absolute,
    copysign,
    from_bits,
    lane_bits,
    larger,
    libm_cos,
    libm_sin,
    muladd,
    polynomial,
    to_bits,
    where,
)


def _split(exact: Fraction, parts: int) -> tuple[float, ...]:
    """Doubles that sum to `exact`; all but the last have 32 bits, so small multiples are exact."""
    if parts == 1:
        return (float(exact),)
    mantissa, exponent = math.frexp(exact)
    head = math.ldexp(round(mantissa * 2**32), exponent - 32)
    return (head, *_split(exact - Fraction(head), parts - 1))


_PI = _split(Fraction("3.14159265358979323846264338327950288419716939937510582"), 3)
_LOG_TWO = _split(Fraction("0.69314718055994530941723212145817656807550013436025525"), 2)
_LARGEST_REDUCIBLE = 1e6  # beyond it, multiples of the parts of π are no longer exact
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
# A float's bits are its sign, 11 for its exponent plus 1023, and 52 for its mantissa.
_TWO_52, _TWO_52_BITS = 2.0**52, 0x433 << 52
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF << 52, 0x3FE6A09E667F3BCD
_MANTISSA = (1 << 52) - 1
_SMALLEST_NORMAL = 2.0**-1022

# (sin x − x)/x³ in x² ≤ (π/2)², (exp x − 1 − x)/x² in x, and 2(artanh s − s)/s³ in s² < 0.03.
_SINE = economised(
    (Fraction((-1) ** k, math.factorial(2 * k + 1)) for k in range(1, 12)), 2.5, terms=8
)
_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(2, 14))
_ARTANH = economised((Fraction(2, 2 * k + 1) for k in range(1, 12)), 0.03, terms=7)


@inlined
def small_integer(bits: Lanes) -> Lanes:
    """An integer below 2⁵² as a float, without the conversion that AVX2 lacks."""
    return from_bits(bits | _TWO_52_BITS) - _TWO_52


@inlined
def _sin_from(x: Lanes, half_turns: Lanes, parity: Lanes) -> Lanes:
    """sin(x − half_turns·π), negated where the lowest bit of `parity` is set."""
    angle = muladd(half_turns, -_PI[0], x)
    angle = muladd(half_turns, -_PI[2], muladd(half_turns, -_PI[1], angle))
    square = angle * angle  # the angle is within ±π/2
    sine = muladd(angle * square, polynomial(square, _SINE), angle)
    return from_bits(to_bits(sine) ^ (to_bits(parity) << 63))


@inlined
def sin(x: Lanes) -> Lanes:
    rounded = muladd(x, 1 / math.pi, _ROUNDER)
    value = _sin_from(x, rounded - _ROUNDER, rounded)
    huge = absolute(x) > _LARGEST_REDUCIBLE
    return where(huge, libm_sin(x), value) if lane_bits(huge) else value


@inlined
def cos(x: Lanes) -> Lanes:
    rounded = muladd(x, 1 / math.pi, 0.5) + _ROUNDER
    value = _sin_from(x, (rounded - _ROUNDER) - 0.5, rounded)
    huge = absolute(x) > _LARGEST_REDUCIBLE
    return where(huge, libm_cos(x), value) if lane_bits(huge) else value


@inlined
def _two_to(whole: Lanes) -> Lanes:
    """2 to a whole power, which is written straight into the exponent's bits."""
    return from_bits((to_bits(whole + _ROUNDER) << 52) + _ONE_BITS)


@inlined
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """k and p such that exp(x) = 2ᵏ(1 + p)."""
    whole = muladd(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    rest = muladd(whole, -_LOG_TWO[1], muladd(whole, -_LOG_TWO[0], x))
    return whole, muladd(rest * rest, polynomial(rest, _EXPONENTIAL), rest)


@inlined
def exp(x: Lanes) -> Lanes:
    # Beyond ±750 the result is 0 or ∞ anyway. This way of clipping passes on a NaN.
    whole, excess = _exp_parts(larger(-750.0, where(x > 750.0, 750.0, x)))
    # Two factors, so that overflow and gradual underflow come out of the last product.
    half = muladd(whole, 0.5, _ROUNDER) - _ROUNDER
    return (1.0 + excess) * _two_to(half) * _two_to(whole - half)


@inlined
def tanh(x: Lanes) -> Lanes:
    """|e/(e + 2)| with e = exp(−2|x|) − 1, which loses no digits near 0. exp(−40) is negligible."""
    whole, excess = _exp_parts(larger(-40.0, -2.0 * absolute(x)))
    scale = _two_to(whole)
    exp_minus_one = muladd(scale, excess, scale - 1.0)
    return copysign(exp_minus_one / (exp_minus_one + 2.0), x)


@inlined
def scaled_log(x: Lanes, doublings: Lanes) -> Lanes:
    """log(x / 2^doublings) for a positive, normal x."""
    # Adding this carries into the exponent just where the mantissa passes √2.
    shifted = to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = small_integer(shifted >> 52) - (1023.0 + doublings)
    excess = from_bits((shifted & _MANTISSA) + _ROOT_HALF_BITS) - 1.0
    # log(1 + excess) = 2 artanh(ratio), and 2·ratio = excess − ratio·excess.
    ratio = excess / (2.0 + excess)
    square = ratio * ratio
    rest = muladd(ratio, muladd(square, polynomial(square, _ARTANH), -excess), excess)
    return muladd(exponent, _LOG_TWO[0], muladd(exponent, _LOG_TWO[1], rest))


@inlined
def log(x: Lanes) -> Lanes:
    tiny = x < _SMALLEST_NORMAL
    value = scaled_log(where(tiny, x * _TWO_52, x), where(tiny, 52.0, 0.0))
    value = where(x < math.inf, value, x)
    return where(x > 0.0, value, where(x == 0.0, -math.inf, math.nan))


@inlined
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """Unlike the processor's own, this passes on a NaN from either side."""
    return where(left < right, left, where(left >= right, right, math.nan))


@inlined
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return -minimum(-left, -right)


@inlined
def sign(x: Lanes) -> Lanes:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))
