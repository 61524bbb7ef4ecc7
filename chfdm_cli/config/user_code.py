"""A digest of all that decides what a user's function computes.

It follows the code, the defaults, the closure and every global that the code names, into other
functions and classes of the user's. A module of theirs counts whole, and a library by its version.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from chfdm_cli.errors import InputError

_STANDARD = Path(sysconfig.get_path("stdlib"))
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_BOOKKEEPING = ("__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "_abc_impl")


class Digest:
    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()  # the user's own, which a cluster's workers may lack
        self.compiled: list[Any] = []  # numba's functions, callers first
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._names: set[str] = set()  # all that the code so far mentions
        self._add(function, "the function")
        self.text = self._hash.hexdigest()

    def _add(self, value: Any, label: str) -> None:
        if type(value) in _PLAIN:
            return self._write(type(value).__name__, value.hex() if type(value) is float else value)
        if id(value) in self._seen:
            return self._write("again", self._seen[id(value)][0])
        self._seen[id(value)] = len(self._seen), value  # kept alive, so that its id is not reused
        self._write("begin", type(value).__qualname__)
        if isinstance(value, FunctionType) and self._is_own(value.__globals__):
            for name, part in self._function_parts(value):
                self._add(part, name)
        elif isinstance(value, ModuleType) and self._is_own(vars(value)):
            self._add_module(value)
        else:
            for part in self._contents(value, label):
                self._add(part, label)
        self._write("end", "")

    def _add_module(self, module: ModuleType) -> None:
        """It may be passed around, so any of its names may be used."""
        for name, value in sorted(vars(module).items()):
            try:
                self._add(None if name.startswith("__") else (name, value), name)
            except InputError:
                if name in self._names:  # otherwise it is, say, an open log that nothing reads
                    raise

    def _write(self, kind: str, value: object) -> None:
        self._hash.update(value if isinstance(value, bytes) else ascii(value).encode())
        self._hash.update(f"\0{kind}\0".encode())

    def _function_parts(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        codes, space = list(_nested(function.__code__)), function.__globals__
        self._names.update(name for code in codes for name in code.co_names)
        own = function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
        yield function.__name__, own
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not yet assigned
                yield name, cell.cell_contents
        steps = [
            step
            for code in codes
            for step in dis.get_instructions(code)
            if step.opname != "EXTENDED_ARG"
        ]
        for at, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in space:
                yield step.argval, space[step.argval]
            elif step.opname == "IMPORT_NAME":
                level, wanted = (earlier.argval for earlier in steps[at - 2 : at])
                with suppress(Exception):  # the step itself will report it
                    yield step.argval, __import__(step.argval, space, None, wanted, level)

    def _contents(self, value: Any, label: str) -> list[Any]:
        if isinstance(value, CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, counts]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [value.dtype.str, value.shape, value.tobytes()]
        if type(value) in (tuple, list):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if isinstance(value, ModuleType):
            return _library(value.__name__)
        if isinstance(value, type):
            return self._class_contents(value)
        if isinstance(value, partial) or self._is_own_class(type(value)):
            return _reduced(value, label)
        if (wrapped := getattr(value, "__wrapped__", None)) is not None:  # by a library's decorator
            if hasattr(value, "recompile"):
                self.compiled.append(value)
            return [wrapped, getattr(value, "registry", None)]
        if isinstance(value, FunctionType):  # a library's, which may hold something of the user's
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__qualname__, *_library(value.__module__), *held]
        return _reduced(value, label)

    def _class_contents(self, kind: type) -> list[Any]:
        if compiled := vars(kind).get("class_type"):  # numba's jitclass
            return [
                compiled.class_def,
                [method.py_func for method in compiled.jit_methods.values()],
            ]
        if not self._is_own_class(kind):
            return [kind.__qualname__, *_library(kind.__module__)]
        return [
            kind.__bases__,
            *(
                (name, member)
                for name, member in vars(kind).items()
                if name not in _BOOKKEEPING and (callable(member) or not name.startswith("__"))
            ),
        ]

    def _is_own_class(self, kind: type) -> bool:
        return self._is_own(getattr(sys.modules.get(kind.__module__), "__dict__", {}))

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
    if isinstance(value, Enum):
        return [type(value), value.name, value.value]
    # frompyfunc's name ends in a bracket, and what it wraps cannot be reached.
    is_named = isinstance(value, np.ufunc) or hasattr(value, "__objclass__")
    if is_named and value.__name__.isidentifier():
        return [value.__name__]
    parts = None
    with suppress(Exception):
        parts = None if is_named else value.__reduce_ex__(4)
    if parts is None:
        raise InputError(
            f"the scheme uses {label}, which holds a {type(value).__name__}. chfdm cannot tell "
            "when that changes, and must know before it reuses samples. Use numbers, arrays, "
            "functions and plain objects, and keep any other state in step.memory."
        )
    if isinstance(parts, str):
        return [parts]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
