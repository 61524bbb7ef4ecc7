"""Takes a user's function as a scheme. Only an option or an argument comes here, never a file."""

import inspect
import re
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from chfdm_cli.config.user_code import Digest
from chfdm_cli.errors import InputError
from chfdm_cli.problem.schemes import OwnScheme, backward

_COMPILED_FOR: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_PICKLING = threading.Lock()  # cloudpickle's registry belongs to the whole process


@dataclass(frozen=True)
class _Portable:
    """Travels to a cluster whole. Sent by name, it could meet an older copy of itself there."""

    function: Callable[..., Any]
    modules: frozenset[str]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # Dask brings it

        with _PICKLING:
            names = self.modules & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value()
            for name in names:
                cloudpickle.register_pickle_by_value(sys.modules[name])
            try:
                return cloudpickle.loads, (cloudpickle.dumps(self.function),)
            except Exception as error:
                raise InputError(
                    f"the scheme cannot be sent to a cluster ({error}). Let it use only numbers, "
                    "arrays and functions, or run it without a scheduler."
                ) from None
            finally:
                for name in names:
                    cloudpickle.unregister_pickle_by_value(sys.modules[name])


def own_scheme(function: Callable[..., Any], name: str | None = None) -> OwnScheme:
    named = getattr(function, "func", function)  # a partial has the name of what it wraps
    name = name or getattr(named, "__name__", type(named).__name__)
    name = re.sub(r"\W+", "_", name).strip("_")[:64]
    try:
        inspect.signature(function).bind("u", "kick", "step")
    except TypeError:
        raise InputError(
            f"the scheme {name} cannot be called as {name}(u, kick, step). Give a function of "
            "those three, which returns the next u."
        ) from None
    except ValueError:  # it has no signature to check
        pass
    function = function.function if isinstance(function, _Portable) else function
    digest = Digest(function)
    # numba keeps the globals that it was compiled with, which may not be those just hashed.
    for compiled in reversed(digest.compiled):
        if _COMPILED_FOR.get(compiled) != digest.text:
            compiled.recompile()
            _COMPILED_FOR[compiled] = digest.text
    portable = _Portable(function, frozenset(digest.modules))
    return OwnScheme(
        name, backward, banded=False, order=None, digest=digest.text, function=portable
    )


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
