"""Runs in the children of `multiprocessing`, whatever the parent has done or is doing."""

import multiprocessing
import os
import signal
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.runner.lock import lock_path, sole_writer
from chfdm_cli.runner.plan import Plan
from chfdm_cli.sharing import share_out
from chfdm_cli.studies.ensemble import Ensemble
from tests.support import small

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]
HANG_SECONDS = 120
OUTER, INNER = fork_safe_lock(), fork_safe_lock()
GUARDED = []


def in_child(function, *arguments, method="fork"):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply_async(function, arguments).get(HANG_SECONDS)


@contextmanager
def meanwhile(work):
    """Run `work(pause)` in a thread, and enter the block when it calls `pause(seconds)`."""
    reached, go_on = threading.Event(), threading.Event()

    def pause(seconds=HANG_SECONDS):
        reached.set()
        go_on.wait(seconds)

    thread = threading.Thread(target=work, args=(pause,))
    thread.start()
    try:
        assert reached.wait(HANG_SECONDS)
        yield
    finally:
        go_on.set()
        thread.join()


def damped(u, kick, step):
    return 0.9 * u + kick


def simulate(output, scheme=None):
    """One sample, so large that its noise is shared among threads."""
    config = small(n=512, m=512, samples=1, scheme="semi-implicit")
    return chfdm.simulate(config, output=output, workers=2, scheme=scheme)


def use_threads_and_simulate(output):
    assert share_out(abs, 2) == [0, 1]  # on a machine of one core, the run would not
    return simulate(output), simulate(output, damped)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_child_repeats_the_parents_runs_and_returns_the_results(method):
    ours = use_threads_and_simulate("parent")
    theirs = in_child(use_threads_and_simulate, "child", method=method)
    for one, other in zip(ours, theirs, strict=True):
        assert other.computed == 1 and np.array_equal(one["u"], other["u"])
    assert chfdm.simulate(theirs[1].config, output="child").computed == 0


def test_a_fork_waits_for_what_other_threads_do_under_locks():
    def work(pause):
        with INNER:  # not in the order in which a fork takes them
            GUARDED.append("begun")
            pause(0.2)
            with OUTER:
                GUARDED.append("finished")

    with meanwhile(work):
        assert in_child(guarded) == ["begun", "finished"]


def guarded():
    with OUTER, INNER:
        return GUARDED


def test_a_fork_waits_for_an_import_that_a_run_has_begun(monkeypatch):
    Path("slow.py").write_text("import builtins\nbuiltins.pause(0.2)\nRATE = 0.5\n")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.delitem(sys.modules, "slow", raising=False)

    def work(pause):
        monkeypatch.setattr("builtins.pause", pause, raising=False)
        chfdm.simulate(small(), scheme=lambda u, kick, step: slow_rate() * u)

    with meanwhile(work):
        assert in_child(slow_rate) == 0.5


def slow_rate():
    import slow

    return slow.RATE


def test_a_child_runs_although_another_thread_was_planning():
    def work(pause):
        class Slow(Ensemble):
            def cost(self):
                pause()

        Plan(Slow(small()), Path(), [], False, 1).cost  # noqa: B018

    with meanwhile(work):
        assert in_child(simulate, "child").computed == 1


def test_a_child_runs_while_another_thread_is_in_a_step():
    expected = simulate("alone", damped)["u"]

    def work(pause):
        def waiting(u, kick, step):
            if threading.current_thread().name.startswith("ThreadPool"):
                pause()
            return damped(u, kick, step)

        simulate("parent", waiting)

    with meanwhile(work):
        assert np.array_equal(in_child(simulate, "child", damped)["u"], expected)


def test_a_child_does_not_hold_the_lock_of_its_parents_result():
    path = Path("result.h5")
    with sole_writer(path):
        os.link(lock_path(path), "kept")  # as a killed parent would leave it
        child = multiprocessing.get_context("fork").Process(
            target=announce_and_wait, args=(started := multiprocessing.Event(),)
        )
        child.start()
    try:
        assert started.wait(HANG_SECONDS)
        os.rename("kept", lock_path(path))
        with sole_writer(path, needed=False):
            assert child.is_alive()
    finally:
        child.kill()
        child.join()


def announce_and_wait(started):
    started.set()
    signal.pause()
