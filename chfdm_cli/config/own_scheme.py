"""Takes a user's function as a scheme. Only an option or an argument comes here, never a file."""

import inspect
import pickle
import re
import sys
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path
from types import ModuleType
from typing import Any

from chfdm_cli.config.user_code import CodeHashes
from chfdm_cli.errors import InputError
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.schemes.own import OwnScheme

Hashes = dict[str, str | None]
_PICKLING = fork_safe_lock()  # cloudpickle's registry belongs to the whole process
# What a scheme was seen to change by running, such as a cache: its own hash, and the value's name.
_CHANGED_BY_RUNNING: set[tuple[str, str]] = set()


@dataclass(frozen=True)
class _Portable:
    """Travels to a cluster whole. Sent by name, it could meet an older copy of itself there."""

    function: Callable[..., Any]
    modules: frozenset[str]
    hashes: dict[str, str]  # as it was given

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        if find_spec("cloudpickle") is None:  # Dask brings it, and `multiprocessing` does without
            return pickle.loads, (pickle.dumps(self.function),)
        import cloudpickle

        with _PICKLING:
            names = self.modules & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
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
    given, now = scheme.function.hashes, CodeHashes(scheme.function.function).by_name
    own = given["scheme"]
    _CHANGED_BY_RUNNING.update((own, name) for name in now if now[name] != given.get(name))
    return {name: None if (own, name) in _CHANGED_BY_RUNNING else now[name] for name in now}


def edited_names(ours: Hashes, theirs: Hashes) -> list[str]:
    """Those that differ, but for what the scheme changes by running, and the parts of that."""
    changing = {name for hashes in (ours, theirs) for name in hashes if hashes[name] is None}
    return [
        name
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
        and changing.isdisjoint(accumulate(name.split("."), "{}.{}".format))
    ]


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
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"--scheme-from: {file}{''.join(lines[-1:])} raised "
            f"{type(error).__name__}: {error}. Mend it."
        ) from None
    if not callable(function := vars(module).get(name)):
        found = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(
            f"--scheme-from: {file} has no function {name}. It has {', '.join(found) or 'none'}."
        )
    return own_scheme(function, name)
