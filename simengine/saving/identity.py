"""All that decides a study's numbers, as named texts, so that a resumed study can say what has changed."""

import hashlib
import inspect
import json
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from simengine.results.grid import Grid
from simengine.results.layout import plain
from simengine.results.writer import version
from simengine.scenario.scenario import Scenario
from simengine.specs import spec_of
from simengine.strategy import Strategy, parts_of

Identity = dict[str, str]
# A longer value is stored as its hash, which begins with this mark.
LONGEST, HASHED = 80, "#"
# A strategy may make the file that its argument names, so a file counts only if it was there both times.
_DATA_FILE = "the content of "
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)
_DEEPEST = 30


def identify(
    scenarios: Sequence[Scenario], strategies: Mapping[str, Strategy], grid: Grid, seed: int, keep: int | None
) -> Identity:
    found = {"the seed": str(seed), "--keep": "all" if keep is None else str(keep)}
    found["the list of strategies"] = ", ".join(
        dict.fromkeys(place.contender for place in grid.places.values())
    )
    found["the list of varied keys"] = ", ".join(each.key for each in grid.dimensions) or "empty"
    found |= {f"--vary {each.key}": ",".join(each.texts) for each in grid.dimensions}
    for number, scenario in enumerate(scenarios):
        where = f" in variant {number}" if number else ""
        for key, value in _flat(plain(dict(scenario._site) | {"description": ""})):
            found[f"the scenario's {key}{where}"] = json.dumps(value)
        for name, record in scenario._records.items():
            found[f"the data of series {name!r}{where}"] = _hash(_Describer().text(record.arrays()))
    for label, strategy in strategies.items():
        found |= _strategy(f"strategy {label!r}", strategy)
    found |= {f"the version of {name}": version(name) for name in ("simengine", "numpy", "scipy", "highspy")}
    return {name: text if len(text) <= LONGEST else _hash(text) for name, text in found.items()}


def changes(old: Identity, new: Identity) -> list[str]:
    """What was added or removed is told only if nothing else explains it."""
    told = [
        f"{name} has changed"
        if HASHED in (old[name][:1], text[:1])
        else f"{name} was {old[name]}, and is {text}"
        for name, text in new.items()
        if old.get(name, text) != text
    ]
    return told or [
        f"{name} is {'new' if name in new else 'gone'}"
        for name in old | new
        if (name in old) != (name in new) and not name.startswith(_DATA_FILE)
    ]


def files_of(strategy: Strategy) -> list[Path]:
    """The user's code behind a strategy, and the files that its attributes name."""
    describer = _Describer()
    for part in parts_of(strategy):
        describer.text([type(part), part.__getstate__()])
    return [*describer.sources.values(), *describer.files]


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _strategy(name: str, strategy: Strategy) -> Identity:
    found, describer, parts = {f"the spec of {name}": spec_of(strategy)}, _Describer(), parts_of(strategy)
    for number, part in enumerate(parts, 1):
        whose = name if len(parts) == 1 else f"part {number} of {name}"
        found[f"the code of {whose}"] = _hash(describer.text(type(part)))
        state = part.__getstate__()
        for key, value in state.items() if isinstance(state, dict) else [("the state", state)]:
            if key not in ("_spec", "_spec_folder"):
                found[f"{key} of {whose}"] = describer.text(value)
    for role, paths in (("the text of ", describer.sources.values()), (_DATA_FILE, describer.files)):
        for path in paths:
            key = f"{role}{path.name} in {name}"
            with path.open("rb") as file:
                found[key] = _hash(found.get(key, "") + hashlib.file_digest(file, "sha256").hexdigest())
    return found


class _Describer:
    """Gives a text that is the same for equal values in any process, which a pickle or a repr is not."""

    def __init__(self) -> None:
        self.sources: dict[str, Path] = {}
        self.files: list[Path] = []
        # The values are held so that their ids stay theirs.
        self._known: dict[int, tuple[Any, str]] = {}
        self._depth = 0

    def text(self, value: Any) -> str:
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "…"
            self._depth += 1
            text = self._describe(value) if self._depth < _DEEPEST else "…"
            self._depth -= 1
            self._known[id(value)] = value, text if len(text) <= LONGEST else _hash(text)
        return self._known[id(value)][1]

    def _describe(self, value: Any) -> str:
        match value:
            case Path():
                self.files += [value] * (os.access(value, os.R_OK) and value.is_file())
                return value.name
            case np.ndarray() | np.generic() if not value.dtype.hasobject:
                return repr(value.item()) if not value.ndim else _hash(f"{value.shape}", value.tobytes())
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
                self._note_source(value)
                return value.__name__
            case CodeType():
                return self.text([value.co_code, value.co_consts, value.co_names])
            case MethodType():
                return self.text([value.__func__, value.__self__])
            case partial():
                return self.text([value.func, value.args, value.keywords])
            case property():
                return self.text(value.fget)
            case staticmethod() | classmethod():
                return self.text(value.__func__)
            case type() | FunctionType():
                return _hash(self._code(value))
        try:
            # What a copy of it would be made from.
            recipe = value.__reduce_ex__(4)
            parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        except Exception:
            parts = [type(value)]
        return _hash(self.text(parts))

    def _code(self, value: Any) -> str:
        """A module is known by its file. A script is not, as it also holds the call that resumes."""
        module = sys.modules.get(value.__module__)
        self._note_source(module)
        named = "<" not in value.__qualname__ and value.__module__ != "__main__"
        if named or _is_installed(module):
            inherited = self.text(value.__bases__) if isinstance(value, type) else ""
            return f"{value.__qualname__}{inherited}"
        if isinstance(value, type):
            own = {
                key: entry
                for key, entry in vars(value).items()
                if not key.startswith(("__", "_abc_")) or isinstance(entry, FunctionType)
            }
            return self.text([value.__qualname__, value.__bases__, own])
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        used += [cell.cell_contents for cell in value.__closure__ or () if cell != type(cell)()]
        # Lists and the like are left out: playing may fill them.
        fixed = (*_PLAIN, tuple, np.generic, FunctionType, type, ModuleType)
        constants = [entry for entry in used if isinstance(entry, fixed)]
        return self.text([value.__code__, value.__defaults__, value.__kwdefaults__, constants])

    def _note_source(self, module: ModuleType | None) -> None:
        """A user's file, and those of theirs that it imports."""
        if module is None or module.__name__ in ("__main__", *self.sources) or _is_installed(module):
            return
        if (path := Path(vars(module).get("__file__") or "")).is_file():
            self.sources[module.__name__] = path
            for value in list(vars(module).values()):
                if isinstance(value, ModuleType | type | FunctionType):
                    self._note_source(inspect.getmodule(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_installed(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    path = Path(vars(module).get("__file__") or sysconfig.get_path("stdlib"))
    return (
        module.__name__.partition(".")[0] == "simengine"
        or path.is_relative_to(sysconfig.get_path("stdlib"))
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    )


def _hash(text: str, more: bytes = b"") -> str:
    return HASHED + hashlib.sha256(text.encode(errors="backslashreplace") + more).hexdigest()[:32]
