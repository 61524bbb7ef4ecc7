"""Plain hashes of a user's function, and of the code and the values that it names.

No inspection of Python code is complete, and this one does not try to be. It tells most edits
apart at once, even those that few samples meet. `runner/replay.py` checks what the code computes.
"""

import dis
import hashlib
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

WRAPPED = "<wrapped>"  # in a name: the function inside a library's decorator
_STANDARD = Path(sysconfig.get_path("stdlib"))
_LIBRARY_FOLDERS = {"site-packages", "dist-packages", "chfdm_cli"}


class CodeHashes:
    """A hash for the function, and one for each value that can be reached from it.

    The search is breadth first, so each value gets its shortest name. Results are named by these
    hashes, so a change to what is hashed makes users compute their samples again.
    """

    def __init__(self, function: Any) -> None:
        self.by_name: dict[str, str] = {}  # as "scheme.helper.GAIN"
        self.modules: set[str] = set()  # the user's own, which a cluster's workers may lack
        # By id, the name and the value, which is kept alive so that its id is not used again.
        self._seen: dict[int, tuple[str, Any]] = {}
        self._waiting = deque([("scheme", function)])
        while self._waiting:
            name, value = self._waiting.popleft()
            self.by_name[name] = hashlib.sha256(self._text(name, value).encode()).hexdigest()[:16]

    def _text(self, name: str, value: Any) -> str:
        """What is hashed for a value. Its named parts are queued, for hashes of their own."""
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, Number | str | bytes | range | slice | None):
            return ascii(value)
        if isinstance(value, CodeType):
            arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
            names = (value.co_names, arguments)
            return self._text(name, (value.co_code, value.co_consts, names))
        if isinstance(value, set | frozenset):
            return str(sorted(self._text(f"{name}.member", item) for item in list(value)))
        if not isinstance(value, tuple):  # Python may or may not share equal tuples
            if id(value) in self._seen:
                first_name, _ = self._seen[id(value)]
                return first_name
            self._seen[id(value)] = name, value
        if isinstance(value, tuple | list | dict):
            items = list(value.items() if isinstance(value, dict) else value)
            return str([self._text(f"{name}.{at}", item) for at, item in enumerate(items)])
        self._waiting += [(f"{name}.{key}", part) for key, part in self._parts(value)]
        if isinstance(value, FunctionType) and self._is_users(value.__globals__):
            return self._text(name, value.__code__)
        return ascii(getattr(value, "__name__", type(value).__name__))

    def _parts(self, value: Any) -> Iterator[tuple[str, Any]]:
        """What a value refers to, by name. Of a library's object, only a function that it wraps."""
        if isinstance(value, FunctionType) and self._is_users(value.__globals__):
            yield "<defaults>", (value.__defaults__, value.__kwdefaults__)
            yield from vars(value).copy().items()
            cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
            for name, cell in cells:
                with suppress(ValueError):  # not yet assigned
                    yield name, cell.cell_contents
            yield from dict(_globals_used(value.__code__, value.__globals__)).items()
        elif isinstance(value, partial):
            yield "<function>", value.func
            yield "<bound>", value.args
            yield from value.keywords.items()
        elif isinstance(value, MethodType):
            yield "<function>", value.__func__
            yield "<bound>", value.__self__
        elif isinstance(value, SimpleNamespace) or self._is_users(_home(value)):
            yield "<classes>", value.__bases__ if isinstance(value, type) else type(value)
            for name, member in dict(getattr(value, "__dict__", {})).items():
                if not name.startswith("__") or isinstance(member, FunctionType):
                    yield name, member
        elif hasattr(value, "__wrapped__"):
            yield WRAPPED, value.__wrapped__

    def _is_users(self, namespace: dict[str, Any]) -> bool:
        """Whether a module is the user's and no library's. If so, it is noted in `modules`."""
        name, file = str(namespace.get("__name__")), namespace.get("__file__")
        if file is None:  # a notebook's, a package without __init__.py, or built into Python
            return name.partition(".")[0] not in sys.stdlib_module_names
        if _LIBRARY_FOLDERS & set(Path(file).parts) or Path(file).is_relative_to(_STANDARD):
            return name == "__main__"
        self.modules.add(name)
        return True


def _home(value: Any) -> dict[str, Any]:
    """The namespace of a module, or of the module that defines a class or an object's class."""
    kind = value if isinstance(value, type) else type(value)
    module = value if isinstance(value, ModuleType) else sys.modules.get(kind.__module__)
    return getattr(module, "__dict__", {})


def _globals_used(code: CodeType, space: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The globals that the bytecode loads and the modules that it imports, in inner code too."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if isinstance(step.argval, CodeType):
            yield from _globals_used(step.argval, space)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in space:
            yield step.argval, space[step.argval]
        elif step.opname == "IMPORT_NAME":
            # The two instructions before an import load its level and the names that it takes.
            level, wanted = (earlier.argval for earlier in steps[at - 2 : at])
            with suppress(Exception):  # the scheme will raise it when it runs
                yield step.argval, __import__(step.argval, space, None, wanted, level)
