"""Kills a small run for each index on the command line, and checks what it leaves and resumes to.

Each run is a fork of this warm process, with tiny batches, so nearly all of its life is spent on
solving and on files. It prints how many kills of each kind found the folder in each state.
"""

import json
import os
import random
import re
import shutil
import signal
import sys
import time
from collections import Counter
from functools import cache
from pathlib import Path

from chfdm_cli.commands.main import main
from chfdm_cli.runner.pacing import Pacing
from chfdm_cli.runner.run import Runner
from tests.support import contents, invoke, write_config

_LONG_PATH = "--set dimension=2 --set n=32 --set m=400 --set scheme=semi-implicit"
# Each kind's command, with a smaller run that it extends.
RUNS = {
    "simulate": ("simulate --set observables.e=energy --samples", 200, 2000),
    "long path": (f"simulate {_LONG_PATH} --set save.every=50 --samples", 1, 2),
    "strong-order": ("strong-order --samples", 40, 300),
    "weak-order": ("weak-order --samples", 40, 200),
    "density": ("density --samples", 40, 300),
    "kde": ("density --method kde --samples", 200, 2000),
    "converge": ("density --converge --samples", 20, 100),
    "tolerance": ("density --tolerance", 0.1, 0.05),
    "expect": ("expect --tolerance", 0.1, 0.04),
    "exit-time": ("exit-time --when mass>2.2 --set T=2 --set m=512 --samples", 100, 2000),
    "verify": ("verify --only strong-order --only moments --only localisation --samples", 8, 32),
    "sweep": ("simulate --vary boundary=dirichlet,neumann,periodic --samples", 50, 400),
}
_SIGNALS = (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)


def arguments(kind, larger, output):
    command, *sizes = RUNS[kind]
    options = ["--no-plot", "--quiet", "--workers", "2", "--output", output]
    return [*command.split(), str(sizes[larger]), *options]


def forked(command):
    if child := os.fork():
        return child
    status = 99
    try:
        os.dup2(os.open("log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
        sys.argv[1:] = command
        main()
    except SystemExit as stop:
        status = stop.code
    finally:
        os._exit(status)


def exit_status(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def results(folder):
    found = {str(path): contents(path) for path in Path(folder).rglob("*.h5")}
    for one in found.values():  # a sweep records how many samples its last call computed
        one["summary"] = re.sub(r'"computed": \d+', "", one["summary"])
    return found


def restart(kind, extends):
    shutil.rmtree("run", ignore_errors=True)
    if extends:
        shutil.copytree(f"smaller {kind}", "run")


@cache
def uninterrupted(kind, extends):
    """The results before and after, and the time between."""
    if extends:
        assert invoke(*arguments(kind, False, f"smaller {kind}")).exit_code == 0
    restart(kind, extends)
    assert invoke(*arguments(kind, True, "run")).exit_code == 0  # and all is compiled
    after = results("run")
    restart(kind, extends)
    before, start = results("run"), time.perf_counter()
    assert exit_status(forked(arguments(kind, True, "run"))) == 0
    return before, after, time.perf_counter() - start


def kill(index):
    chance, kind = random.Random(index), list(RUNS)[index % len(RUNS)]
    extends, sent = chance.random() < 0.5, chance.choice(_SIGNALS)
    (before, after, seconds), command = uninterrupted(kind, extends), arguments(kind, True, "run")
    status = 0
    while status == 0:  # it finished before the signal
        restart(kind, extends)
        child = forked(command)
        time.sleep(chance.uniform(0.002, seconds))
        os.kill(child, sent)
        status = exit_status(child)
    assert status in (130, -sent), (index, status, Path("log").read_text())
    assert before.keys() <= results("run").keys(), index  # and every result opens
    left = {path.suffix for path in Path("run").rglob("*")}
    assert exit_status(forked(command)) == 0, (index, Path("log").read_text())
    assert results("run") == after, index
    assert {path.suffix for path in Path("run").rglob("*") if path.is_file()} == {".h5"}, index
    state = "writing" if ".tmp" in left else "with checkpoints" if ".npz" in left else "otherwise"
    return f"{kind}, {state}"


if __name__ == "__main__":
    Runner.pacing = Pacing(fewest_node_steps=1e4, batch_seconds=0.01, stage_seconds=0.01)
    write_config()
    print(json.dumps(Counter(kill(int(index)) for index in sys.argv[1:]), sort_keys=True))
