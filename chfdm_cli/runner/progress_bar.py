"""The bar that a run shows on a terminal."""

import sys

from tqdm import tqdm

from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.runner.plan import Plan


class _Bar(tqdm):  # type: ignore[type-arg]
    """tqdm's own lock is shared with forked children, and stays locked if one is killed."""

    monitor_interval = 0  # no thread outlives the run


_Bar.set_lock(fork_safe_lock())


def progress_bar(plan: Plan, wanted: bool) -> _Bar:
    try:
        shown = wanted and sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no standard error, or it is closed
        shown = False
    left = plan.work_left if plan.begun else plan.to_compute  # a whole number is shown as one
    return _Bar(
        desc=plan.study.kind,
        total=plan.study.samples,
        initial=plan.study.samples - left,
        unit_scale=plan.may_need_stages,  # shows fractions of a sample, as in 0.35/1.00
        miniters=0,
        unit=" samples",
        leave=False,
        disable=not shown,
    )
