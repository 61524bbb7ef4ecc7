"""What a user's scheme was, and what it computed, when it made a result. `replay.py` checks it.

A finished result holds its record as the bytes of one .npz archive, with these arrays:

    header          JSON: [config_hash, identity, hashes, stops]
    place NAME      an excerpt: [grid, first sample, end of the samples, first step, steps]
    state NAME KEY  the solver state that it starts from, unless that is u₀
    trace NAME      what the scheme computed there

While the run lasts they lie among its checkpoints, in one file for the header and one a NAME.
"""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.own_scheme import Hashes
from chfdm_cli.results.findings import Array
from chfdm_cli.results.layout import SCHEME_RECORD
from chfdm_cli.results.result import reading
from chfdm_cli.runner.archives import read_archive, write_archive
from chfdm_cli.runner.checkpoints import RECORD_PREFIX, checkpoint_folder
from chfdm_cli.runner.excerpts import Excerpt
from chfdm_cli.runner.study import Batch, Progress

END_NAME = "end"  # of the excerpt from a path that ended before its last stop


def opening_name(grid: int) -> str:
    return f"grid{grid}"


def stop_name(step: int) -> str:
    return f"step{step}"


class Recording(NamedTuple):
    excerpt: Excerpt
    trace: Floats


@dataclass
class SchemeRecord:
    config_hash: str  # of all that decides the samples, but for the scheme
    identity: str  # of the result
    hashes: Hashes  # of the scheme's code, and of the values that it uses
    stops: list[int]  # the steps of a long path at which its state is kept
    recordings: dict[str, Recording]  # by name

    def to_bytes(self) -> Array:
        arrays = self._header()
        for name in sorted(self.recordings):
            arrays.update(self._arrays(name))
        archive = io.BytesIO()
        np.savez(archive, **arrays)  # type: ignore[arg-type]
        return np.frombuffer(archive.getvalue(), np.uint8)

    def save(self, result: Path) -> None:
        """Among the checkpoints. The header goes last, so a kill leaves none without its parts."""
        for name in self.recordings:
            self.save_recording(result, name)
        write_archive(_part_path(result, "header"), self.identity, self._header())

    def save_recording(self, result: Path, name: str) -> None:
        write_archive(_part_path(result, name), self.identity, self._arrays(name))

    def _header(self) -> Batch:
        header = [self.config_hash, self.identity, self.hashes, self.stops]
        return {"header": np.array(json.dumps(header).encode())}

    def _arrays(self, name: str) -> Batch:
        excerpt, trace = self.recordings[name]
        samples = excerpt.samples
        place = [excerpt.grid, samples.start, samples.stop, excerpt.start, excerpt.steps]
        arrays = {f"place {name}": np.array(place), f"trace {name}": trace}
        if excerpt.after is not None:
            for key, values in excerpt.after.solver_state.items():
                arrays[f"state {name} {key}"] = values
        return arrays


def read_record(result: Path) -> SchemeRecord | None:
    """The result's, or else that of its checkpoints. None if it is missing or damaged."""
    try:
        if result.exists():
            with reading(result) as file, np.load(io.BytesIO(file[SCHEME_RECORD][()])) as archive:
                return _from_arrays(dict(archive))
        arrays: Batch = {}
        for path in checkpoint_folder(result).glob(_part_path(result, "*").name):
            arrays.update(read_archive(path))
        return _from_arrays(arrays)
    except Exception:  # a damaged archive can raise almost anything
        return None


def _part_path(result: Path, name: str) -> Path:
    return checkpoint_folder(result) / f"{RECORD_PREFIX}{name}.npz"


def _from_arrays(arrays: Batch) -> SchemeRecord:
    config_hash, identity, hashes, stops = json.loads(arrays["header"].item())
    recordings = {}
    for name, place in _with_prefix("place ", arrays).items():
        grid, first_sample, end_sample, first_step, steps = place.tolist()
        solver_state = _with_prefix(f"state {name} ", arrays)
        after = Progress(first_step, solver_state) if first_step else None
        excerpt = Excerpt(grid, range(first_sample, end_sample), steps, after)
        recordings[name] = Recording(excerpt, arrays[f"trace {name}"])
    return SchemeRecord(config_hash, identity, hashes, stops, recordings)


def _with_prefix(prefix: str, arrays: Batch) -> Batch:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
