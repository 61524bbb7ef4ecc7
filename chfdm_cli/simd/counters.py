"""Atomic counters in an array of integers, through which threads share one kernel's work."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from chfdm_cli.simd.primitives import Definition


def _place(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    counters = context.make_array(signature.args[0])(context, builder, given[0])
    return builder.gep(counters.data, [given[1]])


@intrinsic
def count_up(context: Any, counters: Any, index: Any, amount: Any) -> Definition:
    """Add to it, and return the count before. Whoever reads the new one sees all earlier writes."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        place = _place(context, builder, signature, given)
        return builder.atomic_rmw("add", place, given[2], "acq_rel")

    return types.int64(counters, types.int64, types.int64), generate


@intrinsic
def count_of(context: Any, counters: Any, index: Any) -> Definition:
    """The count, read afresh each time, so that a thread can wait on it."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load_atomic(_place(context, builder, signature, given), "acquire", 8)

    return types.int64(counters, types.int64), generate
