"""The order of a step's phases, and how threads share their tasks.

Tasks are numbered as they come. A thread takes the next number, and waits until that task has been
*released*. Whichever thread completes a phase chooses the next one, and releases its tasks. So any
number of threads may take part, and one that comes late is not waited for.
"""

from typing import Any

from chfdm_cli.arrays import Integers
from chfdm_cli.simd.counters import count_of, count_up
from chfdm_cli.simd.lanes import inlined
from chfdm_cli.solvers.fast.plane.kernels.arguments import (
    BACKWARD,
    CORRECT,
    DONE,
    FINISHED,
    FORWARD,
    RELEASED,
    TAKEN,
    UPDATE,
    Arrays,
    Corrector,
    Progress,
)
from chfdm_cli.solvers.fast.plane.kernels.corrector import choose_slope, judge_residual

Phase = Any  # one of the numbers in arguments.py. mypy cannot follow it through a kernel.
_ALL_TASKS = 2**40  # releasing these lets every thread see that the work is finished


@inlined
def take_task(counters: Integers, progress: Progress) -> int:
    """Wait for one, and return which strip or panel it takes."""
    task = count_up(counters, TAKEN, 1)
    while task >= count_of(counters, RELEASED):
        pass  # for less than one task's time
    return int(task - progress.first_task)


@inlined
def finish_task(
    counters: Integers, progress: Progress, arrays: Arrays, corrector: Corrector, steps: int
) -> None:
    done = count_up(counters, DONE, 1) + 1
    if done < progress.stop_task:
        return
    phase = _next_phase(progress, arrays, corrector, steps)
    if phase == FINISHED:
        tasks = _ALL_TASKS
    elif phase in (UPDATE, CORRECT):
        tasks = len(arrays.factors)  # the panels
    else:
        tasks = len(arrays.maxima)  # the strips
    progress.phase, progress.first_task, progress.stop_task = phase, done, done + tasks
    count_up(counters, RELEASED, tasks)


@inlined
def needs_residual(progress: Progress, corrector: Corrector) -> bool:
    """Whether the u that is being written may yet be corrected."""
    return corrector.is_implicit or progress.corrections < corrector.later_stages


@inlined
def _next_phase(progress: Progress, arrays: Arrays, corrector: Corrector, steps: int) -> Phase:
    if progress.phase == FORWARD:
        if corrector.is_implicit and not choose_slope(progress, corrector, arrays.maxima):
            return _give_up(progress, arrays, corrector, steps)
        return UPDATE
    if progress.phase != BACKWARD:
        if progress.phase == CORRECT:
            progress.corrections += 1
        if progress.is_not_finite:
            return _give_up(progress, arrays, corrector, steps)
        return BACKWARD
    if corrector.is_implicit:
        is_converging, has_converged = judge_residual(progress, corrector, arrays.maxima)
        if not is_converging:
            return _give_up(progress, arrays, corrector, steps)
        return _next_step(progress, arrays, steps) if has_converged else CORRECT
    return CORRECT if needs_residual(progress, corrector) else _next_step(progress, arrays, steps)


@inlined
def _give_up(progress: Progress, arrays: Arrays, corrector: Corrector, steps: int) -> Phase:
    """An explicit step has failed, which ends the call. An implicit one is left to the engine."""
    if not corrector.is_implicit:
        return FINISHED
    arrays.unsolved[progress.sample] = 1
    progress.is_not_finite = False
    return _next_step(progress, arrays, steps)


@inlined
def _next_step(progress: Progress, arrays: Arrays, steps: int) -> Phase:
    """A sample takes all its steps before the next one starts, so that it stays in the cache."""
    progress.step += 1
    progress.corrections = 0
    if progress.step == steps:
        progress.sample += 1
        progress.step = 0
    return FORWARD if progress.sample < len(arrays.u) else FINISHED
