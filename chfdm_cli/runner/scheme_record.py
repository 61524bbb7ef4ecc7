"""What a user's scheme was and did when it computed a result, kept with that result.

While the run lasts it lies among the checkpoints, in one file for each of its parts.
"""

import io
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.own_scheme import Hashes
from chfdm_cli.results.findings import Array
from chfdm_cli.results.layout import SCHEME_RECORD
from chfdm_cli.results.result import reading
from chfdm_cli.runner.archives import read_archive, write_archive
from chfdm_cli.runner.study import Batch, Progress


@dataclass(frozen=True)
class Excerpt:
    """Some steps of some samples, from u₀ or from a state that a run reached."""

    grid: int  # its place among the study's `own_scheme_grids`
    samples: range
    steps: int
    after: Progress | None = None

    @property
    def start(self) -> int:
        return self.after.step if self.after else 0


@dataclass
class SchemeRecord:
    config_hash: str  # of all but the scheme
    identity: str
    hashes: Hashes
    stops: list[int]  # the steps of a long path at which its state is kept
    traces: dict[str, tuple[Excerpt, Floats]] = field(default_factory=dict)

    def to_bytes(self) -> Array:
        arrays = self._header()
        for name in sorted(self.traces):
            arrays |= self._arrays(name)
        archive = io.BytesIO()
        np.savez(archive, **arrays)  # type: ignore[arg-type]
        return np.frombuffer(archive.getvalue(), np.uint8)

    def save(self, result: Path) -> None:
        """The header goes last, so that a kill leaves no record that lacks a part."""
        for name in self.traces:
            self.save_trace(result, name)
        write_archive(_part_path(result, "header"), self.identity, self._header())

    def save_trace(self, result: Path, name: str) -> None:
        write_archive(_part_path(result, name), self.identity, self._arrays(name))

    def _header(self) -> Batch:
        header = [self.config_hash, self.identity, self.hashes, self.stops]
        return {"header": np.array(json.dumps(header).encode())}

    def _arrays(self, name: str) -> Batch:
        excerpt, trace = self.traces[name]
        samples, solver_state = excerpt.samples, excerpt.after.solver_state if excerpt.after else {}
        place = [excerpt.grid, samples.start, samples.stop, excerpt.start, excerpt.steps]
        state = {f"state {name} {key}": values for key, values in solver_state.items()}
        return {f"place {name}": np.array(place), f"trace {name}": trace, **state}


def read_record(result: Path) -> SchemeRecord | None:
    """The result's, or else that of its checkpoints. None if it is missing or damaged."""
    try:
        if not result.exists():
            parts = [read_archive(path) for path in record_files(result)]
            return _from_arrays({key: part[key] for part in parts for key in part})
        with reading(result) as file, np.load(io.BytesIO(file[SCHEME_RECORD][()])) as archive:
            return _from_arrays(dict(archive))
    except Exception:  # a damaged archive can raise almost anything
        return None


def record_files(result: Path) -> list[Path]:
    pattern = _part_path(result, "*")
    return list(pattern.parent.glob(pattern.name))


def _part_path(result: Path, name: str) -> Path:
    return result.with_suffix(".partial") / f"scheme-{name}.npz"


def _from_arrays(arrays: Batch) -> SchemeRecord:
    record = SchemeRecord(*json.loads(arrays["header"].item()))
    for name in (key.removeprefix("place ") for key in arrays if key.startswith("place ")):
        grid, first, stop, start, steps = arrays[f"place {name}"].tolist()
        prefix = f"state {name} "
        state = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
        after = Progress(start, state) if start else None
        excerpt = Excerpt(grid, range(first, stop), steps, after)
        record.traces[name] = excerpt, arrays[f"trace {name}"]
    return record
