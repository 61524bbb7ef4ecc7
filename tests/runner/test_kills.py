"""Kills real runs at random moments. CHFDM_KILLS=1000 gives the long version."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import chfdm_cli as chfdm
from chfdm_cli.atomic import refreshing
from tests.runner.killer import RUNS
from tests.support import ROOT, contents, example, start, wait_until

SAMPLES = {"simulate": 16_000, "strong-order": 320, "density": 1200}
MOMENTS = ("assembling", "computing", "any")
SIGNALS = (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)
KILLS = list(enumerate(zip(MOMENTS, SAMPLES, strict=True)))


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    output = tmp_path_factory.mktemp("uninterrupted")
    return {
        command: contents(
            getattr(chfdm, command.replace("-", "_"))(
                example(), samples=samples, output=output
            ).path
        )
        for command, samples in SAMPLES.items()
    }


def found(pattern):
    # os.walk tolerates files that vanish while it looks.
    return [
        name for _, _, names in os.walk("outputs") for name in names if Path(name).match(pattern)
    ]


@pytest.mark.parametrize(("index", "case"), KILLS, ids=lambda value: str(value))
def test_a_killed_run_resumes_to_the_same_bits(uninterrupted, index, case):
    (moment, command), chance = case, random.Random(index)
    arguments = [command, "--samples", SAMPLES[command], "--json", "--no-plot"]
    process, sent = start(*arguments), SIGNALS[index % len(SIGNALS)]
    awaited, delay = {
        "computing": ("*.npz", 0.2),
        "assembling": (".*.h5.*.tmp", 0.02),
        "any": (".*.lock", 1.2),
    }[moment]
    wait_until(lambda: found(awaited) or found("*.h5"), process)
    time.sleep(chance.uniform(0, delay))
    process.send_signal(sent)
    message = process.communicate()[1]
    if process.returncode == 0:
        pytest.skip("the run finished before the signal")
    if sent != signal.SIGKILL and not found("*.h5"):
        assert (
            process.returncode == 130
            and "same command again" in message
            and "Traceback" not in message
        )
    kept = sum(
        int(stop) - int(first)
        for first, stop in (Path(name).stem.split("-") for name in found("*.npz"))
    )
    finished = bool(found("*.h5"))
    resumed = json.loads(start(*arguments).communicate()[0])
    assert resumed["computed"] == (0 if finished else SAMPLES[command] - kept)
    assert contents(resumed["file"]) == uninterrupted[command]
    assert not found("*.npz") and not found("*.tmp")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks, to spare each run its start-up")
@pytest.mark.parametrize("half", [0, 1])
def test_every_kind_of_study_survives_a_kill(half):
    count = int(os.environ.get("CHFDM_KILLS", len(RUNS)))
    indices = map(str, range(count)[half::2])
    command = [sys.executable, "-m", "tests.runner.killer", *indices]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    assert sum(json.loads(done.stdout).values()) == len(range(count)[half::2])


def test_a_second_interrupt_does_not_repeat_the_message():
    code = """
import os, signal
from chfdm_cli.commands import main

def write_and_interrupt_again(*arguments, write=os.write):
    os.write = write
    write(*arguments)
    signal.raise_signal(signal.SIGINT)

os.write = write_and_interrupt_again
main.cli = lambda prog_name: signal.raise_signal(signal.SIGINT)
main.main()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("Interrupted")) == (130, 1)


def test_a_sweep_and_a_figure_clear_what_a_killed_writer_left():
    options = {"samples": 3, "vary": {"n": [4, 8]}, "plot": True}
    sweep = chfdm.simulate(example(), **options)
    for path in (sweep.path, *sweep.plots):
        path.with_name(f".{path.name}.killed.tmp").touch()
    chfdm.simulate(example(), **options)
    assert not found("*.tmp")


def test_a_live_writer_survives_being_taken_for_a_killed_one():
    path = Path("figure")
    with refreshing(path) as slow:
        slow.write_text("the same")
        with refreshing(path) as quick:
            quick.write_text("the same")
    assert [file.read_text() for file in Path().iterdir()] == ["the same"]
