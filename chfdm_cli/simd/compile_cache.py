"""Compiles generated modules, and keeps the machine code in the user's cache folder.

numba caches only functions in real files, and misses changes in the files that they call. So
each entry point gets a module of its own, named by a hash of everything that decides its code.
"""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
import platformdirs
from llvmlite import binding
from numba.core.codegen import get_host_cpu_features

from chfdm_cli.atomic import replacing
from chfdm_cli.errors import InputError
from chfdm_cli.forks import fork_safe_lock

Measured = TypeVar("Measured")
_LOCK = fork_safe_lock()
_ENTRIES: dict[str, Any] = {}


def cache_folder() -> Path:
    return Path(os.environ.get("CHFDM_CACHE_DIR") or platformdirs.user_cache_dir("chfdm"))


def compiled(source: str) -> Any:
    """The `entry` that `source` defines. Its decorator must say `cache=CACHE`."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and chfdm's kernels run only when compiled. Unset it."
        )
    with _LOCK:
        if source not in _ENTRIES:
            _ENTRIES[source] = _load(source)
        return _ENTRIES[source]


def without_compiling(trial: Callable[[], Measured]) -> Measured:
    """Repeat a timed trial if it had to compile, as it may when a step first needs a fallback."""
    entries_before = len(_ENTRIES)
    measured = trial()
    return measured if len(_ENTRIES) == entries_before else trial()


def _load(source: str) -> Any:
    name = "chfdm_" + hashlib.sha256((_toolchain() + source).encode()).hexdigest()[:24]
    folder = cache_folder() / name
    # A damaged cache fails in many ways, and a read-only one in several. Neither may stop a
    # run: try afresh, then without a cache, where a real fault is raised as it is.
    for _ in range(2):
        try:
            return _import(folder / f"{name}.py", "CACHE = True\n" + source)
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
    namespace: dict[str, Any] = {"CACHE": False, "__name__": __name__}
    exec(source, namespace)  # our own generated text, which holds nothing of the user's
    return namespace["entry"]


def _import(path: Path, source: str) -> Any:
    if not path.exists() or path.read_text(encoding="utf-8") != source:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_text(source, encoding="utf-8")
    spec = spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[path.stem] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.entry


@cache
def _toolchain() -> str:
    """All but its own source that decides an entry's machine code, as one text."""
    package = Path(__file__).parent.parent
    # Hidden files are not source: macOS and editors leave binary ones.
    sources = sorted([*package.glob("simd/[!.]*.py"), *package.glob("solvers/**/kernels/[!.]*.py")])
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    flags = [
        f"{key}={value}" for key, value in sorted(os.environ.items()) if key.startswith("NUMBA_")
    ]
    texts = [path.read_text(encoding="utf-8") for path in sources]
    return "\n".join([*versions, *_processor(), *flags, *texts])


def _processor() -> list[str]:
    """numba keeps all processors' code under one index, which two machines at once can mix up."""
    chosen = [str(numba.config.CPU_NAME), str(numba.config.CPU_FEATURES)]
    host = [binding.get_process_triple(), binding.get_host_cpu_name(), get_host_cpu_features()]
    return [*host, *chosen]
