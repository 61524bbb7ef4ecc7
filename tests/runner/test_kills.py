"""Kills real runs at random moments. CHFDM_KILLS=54 gives the long version."""

import itertools
import json
import os
import random
import signal
import time
from pathlib import Path

import pytest

import chfdm_cli as chfdm
from tests.support import contents, example, start, wait_until

SAMPLES = {"simulate": 16_000, "strong-order": 320, "density": 1200}
MOMENTS = ("computing", "assembling", "any")
SIGNALS = (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)
CASES = itertools.cycle(itertools.product(MOMENTS, SAMPLES))
KILLS = list(enumerate(itertools.islice(CASES, int(os.environ.get("CHFDM_KILLS", 6)))))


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
