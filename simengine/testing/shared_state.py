"""The state that outlives a run's copy of a strategy: finding it, seeing it change, and putting it back."""

import copy
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simengine.common.bytecode import names_in
from simengine.runtime.strategy import Strategy

_MISSING = object()
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "pandas", "scipy", "pyomo", "simengine"} - {"__main__"}


class Place:
    """One attribute of a class, a module or a closure's cell, and what it held at first."""

    def __init__(self, name: str, read: Callable[[], Any], write: Callable[[Any], None]) -> None:
        self.name, self.read, self._write = name, read, write
        self._original = read()
        self._bytes = _pickled(self._original)

    def changed(self) -> bool:
        return self.read() is not self._original or _pickled(self._original) != self._bytes

    def restore(self) -> None:
        if self.read() is not self._original:
            self._write(self._original)
        if self._bytes is not None and _pickled(self._original) != self._bytes:
            _refill(self._original, pickle.loads(self._bytes))
            self._bytes = _pickled(self._original)


def _pickled(value: Any) -> bytes | None:
    # Functions, classes and modules have places of their own.
    if not (value is _MISSING or isinstance(value, type | FunctionType | ModuleType)):
        with suppress(Exception):
            return bytes(cloudpickle.dumps(value))
    return None


def _refill(target: Any, saved: Any) -> None:
    """In place, as others may hold the same object."""
    if isinstance(target, dict | set):
        target.clear()
        target.update(saved)
    elif isinstance(target, list | deque):
        target.clear()
        target.extend(saved)
    elif isinstance(target, np.ndarray):
        target[...] = saved
    elif isinstance(target, np.random.Generator):
        target.bit_generator.state = saved.bit_generator.state
    elif hasattr(target, "__setstate__"):
        with suppress(Exception):
            target.__setstate__(copy.copy(saved.__getstate__()))
    elif isinstance(getattr(target, "__dict__", None), dict):
        _refill(vars(target), vars(saved))


def places(parts: Iterable[Strategy]) -> list[Place]:
    """All that the strategies' classes hold, and that their code names in modules, closures and defaults."""
    found: dict[tuple[int, str], Place] = {}
    waiting: list[Any] = [value for part in parts for value in (type(part), *vars(part).values())]
    seen: dict[int, Any] = {}
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen[id(value)] = value
        for holder, key, place in _places_of(value):
            if found.setdefault((id(holder), key), place) is place:
                waiting.append(place.read())
        if isinstance(value, type):
            waiting += value.__bases__
        elif not isinstance(value, ModuleType):
            # What methods, properties, decorators and partials stand for, and a helper object's class.
            waiting += [getattr(value, key, None) for key in ("__func__", "fget", "__wrapped__")]
            waiting += [value.func, *value.args] if isinstance(value, partial) else [type(value)]
    return list(found.values())


def _places_of(value: Any) -> Iterator[tuple[Any, str, Place]]:
    if isinstance(value, type) and _is_own(value.__module__):
        # With the names in its code, as a hook may add an attribute to its class.
        methods = [entry for entry in vars(value).values() if isinstance(entry, FunctionType)]
        for key in sorted(
            {*vars(value), *(name for method in methods for name in names_in(method.__code__))}
        ):
            if not key.startswith(("__", "_abc_")):
                yield value, key, _attribute(f"the class attribute {value.__name__}.{key}", value, key)
    elif isinstance(value, FunctionType) and _is_own(value.__module__):
        names, space = sorted(names_in(value.__code__)), value.__globals__
        modules = [space[name] for name in names if isinstance(space.get(name), ModuleType)]
        for home in (space, *(vars(module) for module in modules if _is_own(module.__name__))):
            yield from ((home, key, _entry(f"the global {key}", home, key)) for key in names)
        for key, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            read = partial(getattr, cell, "cell_contents", None)
            write = partial(setattr, cell, "cell_contents")
            with suppress(ValueError):  # The cell is empty.
                yield cell, key, Place(f"the closure variable {key}", read, write)
        for default in (*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()):
            yield default, "", _entry(f"a default argument of {value.__name__}", {"": default}, "")


def _attribute(name: str, kind: type, key: str) -> Place:
    def write(value: Any) -> None:
        if value is _MISSING:
            delattr(kind, key)
        else:
            setattr(kind, key, value)

    return Place(name, lambda: vars(kind).get(key, _MISSING), write)


def _entry(name: str, space: dict[str, Any], key: str) -> Place:
    def write(value: Any) -> None:
        if value is _MISSING:
            del space[key]
        else:
            space[key] = value

    return Place(name, lambda: space.get(key, _MISSING), write)


def _is_own(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES
