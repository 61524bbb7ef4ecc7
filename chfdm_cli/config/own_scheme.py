"""Makes a scheme of a user's function, which can be sent to a cluster and told from an edited one.

Only the option --scheme-from or an argument in Python comes here. A config never runs code.
"""

import inspect
import pickle
import re
import sys
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from chfdm_cli.config.user_code import CodeHashes
from chfdm_cli.errors import InputError
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.schemes.own import OwnScheme

Hashes = dict[str, str | None]  # by a dotted name such as "scheme.helper.GAIN"
_PICKLING = fork_safe_lock()  # cloudpickle's registry belongs to the whole process
# What a scheme was seen to change by running, such as a cache, as (scheme's hash, value's name).
_CHANGED_BY_RUNNING: set[tuple[str, str]] = set()


@dataclass(frozen=True)
class _Portable:
    """A function that is pickled with its code. By name, a worker could load an older copy."""

    function: Callable[..., Any]
    modules: frozenset[str]  # the user's modules that it uses
    hashes: dict[str, str]  # at the time when it was given

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        if find_spec("cloudpickle") is None:  # Dask brings it, and `multiprocessing` does without
            return pickle.loads, (pickle.dumps(self.function),)
        import cloudpickle

        with _PICKLING:
            loaded = self.modules & sys.modules.keys()
            names = loaded - cloudpickle.list_registry_pickle_by_value()
            for name in names:
                cloudpickle.register_pickle_by_value(sys.modules[name])
            try:
                return cloudpickle.loads, (cloudpickle.dumps(self.function),)
            except Exception as error:
                raise InputError(
                    f"the scheme cannot be sent to another process ({error}). Let it use only "
                    "numbers, arrays and functions, or run it without a scheduler."
                ) from None
            finally:
                for name in names:
                    cloudpickle.unregister_pickle_by_value(sys.modules[name])


def code_hashes(scheme: OwnScheme) -> Hashes:
    """By name, and None for what the scheme changes by running. So ask after it has run."""
    assert isinstance(scheme.function, _Portable)
    at_first = scheme.function.hashes
    hashes: Hashes = {}
    for name, now in CodeHashes(scheme.function.function).by_name.items():
        part = (at_first["scheme"], name)
        if now != at_first.get(name):
            _CHANGED_BY_RUNNING.add(part)
        hashes[name] = None if part in _CHANGED_BY_RUNNING else now
    return hashes


def edited_names(ours: Hashes, theirs: Hashes) -> list[str]:
    """Those that differ, but for what the scheme changes by running, and the parts of that."""
    changing = {name for hashes in (ours, theirs) for name in hashes if hashes[name] is None}

    def is_changing(name: str) -> bool:
        return any(name == whole or name.startswith(f"{whole}.") for whole in changing)

    differing = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
    return [name for name in differing if not is_changing(name)]


def own_scheme(function: Callable[..., Any], name: str | None = None) -> OwnScheme:
    named = getattr(function, "func", function)  # a partial has the name of what it wraps
    name = name or getattr(named, "__name__", type(named).__name__)
    name = re.sub(r"\W+", "_", name).strip("_")[:64]
    try:
        inspect.signature(function, follow_wrapped=False).bind("u", "kick", "step")
    except TypeError:
        raise InputError(
            f"the scheme {name} cannot be called as {name}(u, kick, step). Give a function of "
            "those three, which returns the next u."
        ) from None
    except ValueError:  # it has no signature to check
        pass
    function = function.function if isinstance(function, _Portable) else function
    code = CodeHashes(function)
    portable = _Portable(function, frozenset(code.modules), code.by_name)
    return OwnScheme(name, order=None, function=portable, call=uuid.uuid4().hex)


def scheme_from_file(reference: str) -> OwnScheme:
    """Run FILE.py, as the user has asked, and take its FUNCTION."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(
            f"--scheme-from {reference!r}: write FILE.py:FUNCTION, as in mine.py:tamed."
        )
    path = Path(file).expanduser().absolute()
    module = sys.modules[f"_chfdm_{name}"] = ModuleType(f"_chfdm_{name}")
    module.__file__ = str(path)
    sys.path.append(str(path.parent))  # for the files that it imports
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"--scheme-from: cannot read {file} ({error.strerror}). Check the name."
        ) from None
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(
            f"--scheme-from: {place} raised {type(error).__name__}: {error}. Mend it."
        ) from None
    function = vars(module).get(name)
    if not callable(function):
        others = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(
            f"--scheme-from: {file} has no function {name}. It has {', '.join(others) or 'none'}."
        )
    return own_scheme(function, name)
