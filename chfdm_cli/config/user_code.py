"""A digest of all that decides what a user's function computes.

It follows the code, the defaults, the closure and every global that the code names, into other
functions, classes and modules of the user's. An installed library counts by its version.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from chfdm_cli.errors import InputError

_STANDARD = Path(sysconfig.get_path("stdlib"))
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_BOOKKEEPING = ("__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "_abc_impl")


class Digest:
    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()  # the user's own, which a cluster's workers may lack
        self._hash = hashlib.sha256()
        self._seen: dict[tuple[int, frozenset[str]], tuple[int, Any]] = {}
        self._add(function, frozenset(), "the function")
        self.text = self._hash.hexdigest()

    def _add(self, value: Any, names: frozenset[str], label: str) -> None:
        """`names` are those in the code that reached it: the attributes that a module may need."""
        if type(value) in _PLAIN:
            return self._write(type(value).__name__, value.hex() if type(value) is float else value)
        key = id(value), names if isinstance(value, ModuleType) else frozenset()
        if key in self._seen:
            return self._write("again", self._seen[key][0])
        self._seen[key] = len(self._seen), value  # kept alive, so that its id is not reused
        self._write("begin", type(value).__qualname__)
        for part_label, part, part_names in self._parts(value, names, label):
            self._add(part, part_names, part_label)
        self._write("end", "")

    def _write(self, kind: str, value: object) -> None:
        self._hash.update(value if isinstance(value, bytes) else ascii(value).encode())
        self._hash.update(f"\0{kind}\0".encode())

    def _parts(
        self, value: Any, names: frozenset[str], label: str
    ) -> Iterator[tuple[str, Any, frozenset[str]]]:
        if isinstance(value, FunctionType) and self._is_own(value.__globals__):
            yield from self._function_parts(value)
        elif isinstance(value, ModuleType) and self._is_own(vars(value)):
            for name in sorted(names & vars(value).keys()):
                yield name, (name, vars(value)[name]), names
        else:
            yield from ((label, part, names) for part in self._contents(value, label))

    def _function_parts(self, function: FunctionType) -> Iterator[tuple[str, Any, frozenset[str]]]:
        codes = list(_nested(function.__code__))
        names = frozenset(name for code in codes for name in code.co_names)
        own = function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        yield function.__name__, own, names
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not yet assigned
                yield name, cell.cell_contents, names
        for step in (step for code in codes for step in dis.get_instructions(code)):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                yield step.argval, function.__globals__[step.argval], names
            elif step.opname == "IMPORT_NAME":
                with suppress(Exception):  # the step itself will report it
                    yield step.argval, import_module(step.argval), names

    def _contents(self, value: Any, label: str) -> list[Any]:
        if isinstance(value, CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, counts]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [value.dtype.str, value.shape, value.tobytes()]
        if type(value) in (tuple, list):
            return list(value)
        if type(value) is dict:
            return [part for pair in value.items() for part in pair]
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, ModuleType):
            return _library(value.__name__)
        if isinstance(value, type):
            if not self._is_own(getattr(sys.modules.get(value.__module__), "__dict__", {})):
                return [value.__qualname__, *_library(value.__module__)]
            members = vars(value).items()
            return [
                value.__bases__,
                *(
                    (name, member)
                    for name, member in members
                    if name not in _BOOKKEEPING and (callable(member) or not name.startswith("__"))
                ),
            ]
        if (wrapped := getattr(value, "__wrapped__", None)) is not None:  # by a library's decorator
            return [wrapped]
        if isinstance(value, FunctionType):  # a library's, which may hold something of the user's
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__qualname__, *_library(value.__module__), *held]
        return _reduced(value, label)

    def _is_own(self, namespace: dict[str, Any]) -> bool:
        name, file = namespace.get("__name__"), namespace.get("__file__")
        if file is None:  # a notebook's, or built into Python
            return name not in sys.stdlib_module_names and "." not in str(name)
        path = Path(file)
        if {"site-packages", "dist-packages"} & set(path.parts) or path.is_relative_to(_STANDARD):
            return name == "__main__"
        self.modules.add(str(name))
        return True


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _library(name: str | None) -> list[Any]:
    package = sys.modules.get(str(name).partition(".")[0])
    return [name, str(getattr(package, "__version__", ""))]


def _reduced(value: Any, label: str) -> list[Any]:
    """Any other object, as pickle would take it apart."""
    if hasattr(value, "__objclass__") or isinstance(value, np.ufunc):
        return [value.__name__]
    try:
        parts = value.__reduce_ex__(4)
    except Exception:
        raise InputError(
            f"the scheme uses {label}, which holds a {type(value).__name__}. chfdm cannot tell "
            "when that changes, and must know before it reuses samples. Use numbers, arrays, "
            "functions and plain objects, and keep any other state in step.memory."
        ) from None
    if isinstance(parts, str):
        return [parts]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
