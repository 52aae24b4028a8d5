"""Telling, without calling it, whether a function would add the same terms to a model as before.

A fingerprint holds the function's code and the values that this code names: defaults, closures, globals, and
only those attributes of `self` that it reads. So a strategy may change its other state for free.
"""

from collections.abc import Hashable, Mapping
from functools import cache, partial
from itertools import pairwise
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simengine.common.bytecode import closure_of, globals_in, instructions

# The attributes that code takes from a variable; None if it also uses the variable in another way.
Uses = frozenset[str] | None


def fingerprint(function: Any, key: Any = None) -> Hashable:
    """`key` stands for whatever else the function depends on."""
    is_object = not isinstance(function, FunctionType | MethodType | partial)
    return _Fingerprinter().whole((function.__call__ if is_object else function, key))


class _Fingerprinter:
    def __init__(self) -> None:
        self._seen: set[tuple[int, int]] = set()
        self._home: dict[str, Any] | None = None

    def whole(self, value: Any) -> Hashable:
        if value is None or isinstance(value, str | int | float | ModuleType):
            return value
        if isinstance(value, FunctionType):
            return self._function(value, None)
        if isinstance(value, MethodType) and isinstance(value.__func__, FunctionType):
            return self._function(value.__func__, value.__self__)
        if isinstance(value, partial):
            return self.whole((value.func, value.args, value.keywords))
        if isinstance(value, list | tuple):
            return tuple(map(self.whole, value))
        if isinstance(value, Mapping):
            return type(value), self.whole(list(value.items()))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.shape, value.dtype, value.tobytes()
        try:
            return bytes(cloudpickle.dumps(value))
        except Exception:
            return object()  # Like nothing else: compiling again is slow, but never wrong.

    def _function(self, function: FunctionType, owner: Any) -> Hashable:
        code = function.__code__
        if (id(function), id(owner)) in self._seen:
            return code
        self._seen.add((id(function), id(owner)))
        variables = dict.fromkeys(code.co_freevars) | closure_of(function)
        if owner is not None:
            if not code.co_argcount:  # A decorator's wrapper, which passes `self` on in *args.
                return self._function(function, None), self.whole(owner)
            variables[code.co_varnames[0]] = owner
        if self._home is None:
            self._home = function.__globals__
        # The globals of other modules' functions would lead through whole libraries.
        if function.__globals__ is self._home or owner is not None:
            variables |= {name: function.__globals__.get(name) for name in globals_in(code)}
        read = tuple(self._part(value, _uses(code, name)) for name, value in variables.items())
        return code, self.whole((function.__defaults__, function.__kwdefaults__)), read

    def _part(self, value: Any, uses: Uses) -> Hashable:
        is_data = type(value).__module__.partition(".")[0] in ("builtins", "collections", "numpy", "pandas")
        if uses is None or (is_data and not isinstance(value, type | ModuleType)):
            return self.whole(value)
        if isinstance(value, ModuleType):
            # Settings may live in a module; its functions and classes stay as they are.
            found = [getattr(value, name, None) for name in sorted(uses)]
            return value, self.whole([entry for entry in found if not callable(entry)])
        return tuple(self.whole(getattr(value, name, None)) for name in sorted(uses))


@cache
def _uses(code: CodeType, variable: str) -> Uses:
    attributes = set()
    for step, following in pairwise(instructions(code)):
        if step.opname == "LOAD_SUPER_ATTR" or step.argval == "super":
            return None
        if not any(load in step.opname for load in ("LOAD_FAST", "LOAD_DEREF", "LOAD_GLOBAL")):
            continue
        # Newer Pythons load two variables in one instruction.
        *others, last = step.argval if isinstance(step.argval, tuple) else [step.argval]
        if variable in others:
            return None
        if last == variable:
            if following.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                return None
            attributes.add(following.argval)
    return frozenset(attributes)
