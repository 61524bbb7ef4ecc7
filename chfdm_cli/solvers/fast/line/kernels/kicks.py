"""The noise term of a step on a line, and with it the right-hand side b = base + kick.

With σ taken at the start of the step, and ξ the step's normals,

    kick[k] = scale·σ(U[k], x, t)·ξ[k]                               at the unknowns, or
    kick[k] = J[k + ½] − J[k − ½],   J = scale·σ(mean of U, x, t)·ξ   on the faces.

These are problem/noises/white.py and conservative.py. Coloured noise comes with its ξ correlated.
"""

from functools import cache
from typing import Any, NamedTuple

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, spliced
from chfdm_cli.simd.primitives import absolute, call_coefficient, larger, muladd
from chfdm_cli.simd.signatures import Addresses
from chfdm_cli.solvers.fast.line.kernels.system import Scratch, System, fill_ghosts


class Noise(NamedTuple):
    """Of one block in one step."""

    sigma_addresses: Addresses
    t: float
    scale: float
    normals: Rows
    shift_direction: Floats  # see NoiseShift. Without a shift it is empty.
    shift_amount: Lanes


@spliced
def _evaluate_sigma(scratch: Scratch, noise: Noise, u: Rows, count: int) -> None:
    x, sigma = scratch.sites, scratch.sigma
    call_coefficient(noise.sigma_addresses, u, x, x, noise.t, sigma, sigma, count, 0)


@spliced
def _noise_at(scratch: Scratch, noise: Noise, site: int) -> Lanes:
    """scale·σ·ξ."""
    normal = noise.normals[site]
    if len(noise.shift_direction):
        normal = muladd(noise.shift_amount, noise.shift_direction[site], normal)
    return scratch.sigma[site] * noise.scale * normal


@cache
def right_side(on_faces: bool, wraps: bool, saves_old: bool = True, has_base: bool = True) -> Any:
    """The kernel that sets `system.b`, and returns its largest entry.

    If it `saves_old`, it copies u to `scratch.old` on the way. Unless it `has_base`, b is the kick.
    """

    @inlined
    def at_unknowns(
        zero: Lanes, system: System, scratch: Scratch, noise: Noise, base: Rows
    ) -> Lanes:
        _evaluate_sigma(scratch, noise, scratch.u, system.size)
        largest = zero
        for k in range(system.size):
            kick = _noise_at(scratch, noise, k)
            if saves_old:
                scratch.old[k] = scratch.u[k]
            system.b[k] = b = base[k] + kick if has_base else kick
            largest = larger(absolute(b), largest)
        return largest

    @inlined
    def through_faces(
        zero: Lanes, system: System, scratch: Scratch, noise: Noise, base: Rows
    ) -> Lanes:
        u = scratch.u
        fill_ghosts(system, u, wraps)
        closed = int(system.mirror)  # 1 if no flux passes the ends, which then are not faces
        faces = system.size if wraps else system.size + 1 - 2 * closed
        for face in range(faces):
            scratch.face_values[face] = 0.5 * (u[face + closed - 1] + u[face + closed])
        _evaluate_sigma(scratch, noise, scratch.face_values, faces)
        # Closed ends both have no flux, and joined ends have the same one.
        end_flux = zero if closed else _noise_at(scratch, noise, 0)
        below, largest = end_flux, zero
        for k in range(system.size):
            face = k + 1 - closed
            above = _noise_at(scratch, noise, face) if face < faces else end_flux
            if saves_old:
                scratch.old[k] = u[k]
            system.b[k] = b = base[k] + (above - below) if has_base else above - below
            largest = larger(absolute(b), largest)
            below = above
        return largest

    return through_faces if on_faces else at_unknowns
