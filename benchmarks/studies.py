"""whole commands on all cores once compiled, and the kernels' share of a study on one thread"""

import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import chfdm_cli as chfdm
from benchmarks.measure import report, run_command
from chfdm_cli.solvers import entry_points

_COMMANDS = {"strong-order": 10, "density --x 1.57": 5}  # `released` times the longer ones
_KERNEL_NAME = re.compile(r"find_kernel\('[\w.]+', '(\w+)")  # in an entry point's source
_STUDIES: dict[str, Callable[..., object]] = {
    "strong-order": chfdm.strong_order,
    "density": chfdm.density,
}


def main() -> None:
    run_command("density", "--converge", "--samples", 3)
    for command, target in _COMMANDS.items():
        seconds = [run_command(*command.split()).seconds for _ in range(3)]
        report(f"chfdm {command}", seconds, "s", at_most=target)
    with tempfile.TemporaryDirectory() as folder:
        run_command("simulate", "--samples", "1e6", "--set", "m=2", "--no-plot", folder=folder)
        (ensemble,) = Path(folder).rglob("*.h5")
        report(
            "chfdm density on a million stored samples",
            [run_command("density", ensemble, "--x", 1.57).seconds for _ in range(3)],
            "s",
        )
    for name, study in _STUDIES.items():
        kernels, total = _kernel_seconds(study)
        report(f"{name}: share in the kernels", kernels.total() / total, at_least=0.8)
        for kernel, seconds in kernels.most_common():
            report(f"  {kernel}", seconds / total)


def _kernel_seconds(study: Callable[..., object]) -> tuple[Counter[str], float]:
    """The seconds in each compiled kernel, and in the whole study."""
    kernels: Counter[str] = Counter()
    compiled = entry_points.compiled

    def timed(source: str) -> Callable[..., Any]:
        kernel, (name,) = compiled(source), _KERNEL_NAME.findall(source)

        def call(*arguments: Any, **named: Any) -> Any:
            start = time.perf_counter()
            value = kernel(*arguments, **named)
            kernels[name] += time.perf_counter() - start
            return value

        return call

    entry_points.entry_point.cache_clear()
    with patch.object(entry_points, "compiled", timed), tempfile.TemporaryDirectory() as output:
        study(output=output, samples=128, seed=1)
        kernels.clear()
        start = time.perf_counter()
        study(output=output, workers=1, progress=False)
        total = time.perf_counter() - start
    entry_points.entry_point.cache_clear()
    return kernels, total
