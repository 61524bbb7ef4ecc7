"""The loop over a group's blocks and steps, which every kind of step on a line shares.

One block at a time is copied into the scratch space, and stays in the cache through all its steps.
Every lane follows the same schedule and is frozen once it has converged, so a sample's bits do not
depend on its neighbours.
"""

from typing import Any

from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import lane_bits, rows
from chfdm_cli.simd.signatures import Addresses, Floats1D, Floats2D, Floats3D, Floats4D
from chfdm_cli.solvers.fast.line.kernels.arguments import Outcome, Parameters
from chfdm_cli.solvers.fast.line.kernels.kicks import Noise
from chfdm_cli.solvers.fast.line.kernels.system import lay_out
from chfdm_cli.solvers.kernels.sheet import cells_of


@inlined
def _copy(source: Rows, source_stride: int, target: Rows, target_stride: int, size: int) -> None:
    for k in range(size):
        target[k * target_stride] = source[k * source_stride]


def time_loop(take_step: Any, constants_type: Any, on_modes: bool = False) -> Any:
    """The kernel that repeats `take_step(zero, system, scratch, noise, constants, is_first)`.

    That advances `scratch.u`. It returns a mask of the lanes that failed, and one of those in which
    an unknown was held at an end of the range of f. `is_first` is true once in each call.
    """

    @kernel
    def advance(
        zero: Lanes,
        state: Floats2D,
        memory: Floats2D,
        work: Floats3D,
        normals: Floats4D,
        shift_direction: Floats2D,
        shift_amounts: Floats1D,
        history: Floats3D,
        first_step: int,
        first_block: int,
        stop_block: int,
        f: Addresses,
        sigma: Addresses,
        parameters: Parameters,
        constants: constants_type,
    ) -> Outcome:
        """Advance a range of the blocks of `state` (node, sample), as `Engine.advance` says.

        `memory` (unknown, sample) is what a step hands to the next besides u: the modes of u, or
        Crank–Nicolson's last b, or nothing. The call ends at the first step that fails. That
        block's `state` and `memory` are then as before the call, and `work` shows the failed step.
        """
        steps, noise_blocks, _, width = normals.shape
        size, blocks = len(state) - 2 * parameters.walls, state.shape[1] // width
        system, scratch = lay_out(zero, work, size, f, parameters)
        block_memory = scratch.modes if on_modes else system.b
        held = False
        for block in range(first_block, stop_block):
            first_unknown = parameters.walls * blocks + block  # among the vectors of a state
            _copy(rows(state, zero) + first_unknown, blocks, scratch.u, 1, size)
            _copy(rows(memory, zero) + block, blocks, block_memory, 1, len(memory))
            shift_amount = rows(shift_amounts, zero)[block] if len(shift_amounts) else zero
            for step in range(steps):
                cells = cells_of(zero, normals, step, block % noise_blocks)
                noise = Noise(
                    sigma_addresses=sigma,
                    t=(first_step + step) * parameters.tau,
                    scale=parameters.noise_scale,
                    normals=cells + parameters.first_cell,
                    shift_direction=shift_direction[step],
                    shift_amount=shift_amount,
                )
                is_first = block == first_block and step == 0
                failed, held_lanes = take_step(zero, system, scratch, noise, constants, is_first)
                held |= lane_bits(held_lanes) != 0
                if lane_bits(failed):
                    return Outcome(lane_bits(failed), step, block, held)
                if len(history):
                    _copy(scratch.u, 1, rows(history[step], zero) + first_unknown, blocks, size)
            _copy(scratch.u, 1, rows(state, zero) + first_unknown, blocks, size)
            _copy(block_memory, 1, rows(memory, zero) + block, blocks, len(memory))
        return Outcome(failed_lanes=0, step=0, block=0, held=held)

    return advance
