"""Texts that are the same for equal values and code in any process, which a pickle or a repr is not."""

import hashlib
import inspect
import os
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import date, time, timedelta
from enum import Enum
from functools import cached_property, partial
from numbers import Number
from pathlib import Path
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.bytecode import closure_of, globals_in, names_in, nested
from simengine.errors import InputError
from simengine.results.results import Results
from simengine.study.checkpoint.user_modules import Sources, holders, is_installed

# A longer text is stored as its hash, which begins with this mark.
LONGEST, HASHED = 80, "#"
_DEEPEST = 30
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)
_CODE = (FunctionType, type, partial, property, cached_property, staticmethod, classmethod)
_CONTAINERS = (list, dict, set, deque)
# Not loggers, locks, random generators and the like, which differ from one process to the next.
_DATA = (
    *(*_PLAIN, *_CONTAINERS, tuple, frozenset, MappingProxyType, Number, Enum, Path, date, time, timedelta),
    *(bytearray, slice),
)
# Any object of these is data too, like a SciPy interpolator that holds an efficiency curve.
_DATA_PACKAGES = ("numpy", "scipy", "pandas", "collections", "array", "operator")
# SciPy's distributions hold it, and it starts anew in each process.
_GLOBAL_GENERATOR = np.random.random.__self__  # type: ignore[attr-defined]


class Describer:
    """It also gathers what the values lead to."""

    def __init__(self) -> None:
        self.sources = Sources()
        # The files that paths name, and all text, some of which may name files too.
        self.files: list[Path] = []
        self.words: set[str] = set()
        # The data that the user's code takes from outside itself, by name and place.
        self.constants: dict[str, str] = {}
        # The values are held so that their ids stay theirs.
        self._known: dict[int, tuple[Any, str]] = {}
        self._depth = 0

    def text(self, value: Any) -> str:
        if isinstance(value, str):
            self.words.add(value)
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "…"
            self._depth += 1
            text = self._describe(value) if self._depth < _DEEPEST else "…"
            self._depth -= 1
            self._known[id(value)] = value, short(text)
        return self._known[id(value)][1]

    def _describe(self, value: Any) -> str:
        match value:
            case _ if value is _GLOBAL_GENERATOR:
                return "np.random"
            case Path():
                if os.access(value, os.R_OK) and value.is_file():
                    self.files.append(value)
                return value.name
            case np.ndarray() | np.generic() if not value.dtype.hasobject:
                return repr(value.item()) if not value.ndim else hashed(f"{value.shape}", value.tobytes())
            case np.ndarray() | pd.Index():
                return self.text(value.tolist())
            case pd.Series() | pd.DataFrame():
                return self.text([*value.axes, value.to_numpy()])
            case Mapping():
                return "{" + ", ".join(f"{self.text(k)}: {self.text(v)}" for k, v in value.items()) + "}"
            case set() | frozenset():
                return "{" + ", ".join(sorted(map(self.text, value))) + "}"
            case list() | tuple():
                return "[" + ", ".join(map(self.text, value)) + "]"
            case ModuleType():
                self.sources.add_module(value)
                return value.__name__
            case CodeType():
                return self.text([value.co_code, value.co_consts, value.co_names])
            case MethodType():
                return self.text([value.__func__, value.__self__])
            case partial():
                return self.text([value.func, value.args, value.keywords])
            case property():
                return self.text(value.fget)
            case cached_property():
                return self.text(value.func)
            case staticmethod() | classmethod():
                return self.text(value.__func__)
            case type():
                return hashed(self._class(value))
            case FunctionType() if not is_installed(_home_of(value)):
                return hashed(self._function(value))
            case _ if wrapped := _wrapped(value):
                return self.text(wrapped)
            case FunctionType():
                return hashed(value.__qualname__)
        try:
            # What a copy of it would be made from.
            recipe = value.__reduce_ex__(4)
            parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        except Exception:
            parts = [type(value)]
        return hashed(self.text(parts))

    def _class(self, kind: type) -> str:
        text, module = f"{kind.__qualname__}{self.text(kind.__bases__)}", sys.modules.get(kind.__module__)
        if is_installed(module):
            return text
        self.sources.add_module(module)
        members = {
            key: self._used(f"{kind.__name__}.{key}", entry, module, [])
            for key, entry in vars(kind).items()
            if not key.startswith(("__", "_abc_")) or isinstance(entry, FunctionType)
        }
        return text + repr({key: code for key, code in members.items() if code})

    def _function(self, function: FunctionType) -> str:
        code, module, scope = function.__code__, _home_of(function), function.__globals__
        self.sources.add_module(module)
        self.sources.add_imports(code, scope.get("__package__") or "")
        names, bound = names_in(code), closure_of(function)
        read = [name for name in globals_in(code) if name in scope and not name.startswith("__")]
        if any(isinstance(scope[name], Namespace | SimpleNamespace) for name in read):
            names = list(dict.fromkeys(_names_reached(function, {function})))
        used = [self._used(name, scope[name], module, names) for name in read]
        positional = reversed(code.co_varnames[: code.co_argcount])
        bound |= dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        for name, value in (bound | (function.__kwdefaults__ or {})).items():
            if isinstance(value, _PLAIN):
                used.append(self.text(value))
            else:
                used.append(self._used(f"{name} of {function.__name__}", value, module, names))
        return self.text(code) + repr(list(filter(None, used)))

    def _used(self, name: str, value: Any, module: ModuleType | None, names: list[str]) -> str:
        """The text of some code that other code uses. Data goes to `constants`, as playing may change it."""
        if isinstance(value, _CODE) or _wrapped(value):
            return self.text(value)
        if isinstance(value, ModuleType) and is_installed(value):
            return value.__name__
        if isinstance(value, ModuleType | Namespace | SimpleNamespace):
            if isinstance(value, ModuleType):
                self.sources.add_module(value)
            # Only the members that the code names, and each once, as modules may import each other.
            members = {key: vars(value)[key] for key in names if key in vars(value)}
            return "".join(
                self._used(f"{name}.{key}", member, module, [other for other in names if other != key])
                for key, member in members.items()
            )
        if not isinstance(value, _PLAIN) and (module is None or module.__name__ == "__main__"):
            for holder in holders(value):
                self.sources.add_module(holder)
        if _is_data(value):
            self._note_constant(name, value, module)
        return ""

    def _note_constant(self, name: str, value: Any, module: ModuleType | None) -> None:
        if isinstance(value, _CONTAINERS) and not value:  # Likely a cache or a log.
            return
        is_script = module is None or module.__name__ == "__main__"
        key = name if is_script else f"{name} in {Path(vars(module).get('__file__') or '').name}"
        known = len(self.files)
        # Only numbers are shown, as a text may be a password.
        text = self.text(value) if isinstance(value, Number) else hashed(self.text(value))
        # Settings often name the study's own output.
        self.files[known:] = [path for path in self.files[known:] if not is_study(path)]
        earlier = self.constants.get(key, text)
        self.constants[key] = text if earlier == text else hashed(earlier + text)


def is_study(path: Path) -> bool:
    try:
        Results(path)
    except InputError:
        return False
    return True


def _is_data(value: Any) -> bool:
    if isinstance(value, MethodType | BuiltinMethodType):  # Like `prices.get`.
        return _is_data(value.__self__)
    module = type(value).__module__
    if module.partition(".")[0] in _DATA_PACKAGES:
        return not module.startswith("numpy.random")
    return isinstance(value, _DATA) or not is_installed(sys.modules.get(module))


def _names_reached(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """The members of a namespace that a function may read: by `getattr` too, or in a helper that gets it."""
    code = function.__code__
    yield from (names := names_in(code))
    if "getattr" in names:
        yield from (text for part in nested(code) for text in part.co_consts if isinstance(text, str))
    for helper in map(function.__globals__.get, globals_in(code)):
        if isinstance(helper, FunctionType) and helper not in seen and not is_installed(_home_of(helper)):
            seen.add(helper)
            yield from _names_reached(helper, seen)


def _home_of(function: FunctionType) -> ModuleType | None:
    """Not by `__module__`, which a decorator copies from the function that it wraps."""
    return sys.modules.get(function.__globals__.get("__name__", ""))


def _wrapped(value: Any) -> Any:
    """The function under a decorator such as `cache`."""
    found = inspect.getattr_static(value, "__wrapped__", None) if callable(value) else None
    return found if isinstance(found, FunctionType) else None


def short(text: str) -> str:
    return text if len(text) <= LONGEST else hashed(text)


def hashed(text: str, more: bytes = b"") -> str:
    return HASHED + hashlib.sha256(text.encode(errors="backslashreplace") + more).hexdigest()[:32]
