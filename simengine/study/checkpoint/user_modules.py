"""The user's own Python files behind a strategy. They are found without running any of them."""

import importlib.util
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType

from simengine.common.bytecode import instructions, nested

_IMPORTERS = {"import_module", "__import__"}


class Sources:
    """Gathers files, with all of the user's that they import, at their top or inside a function."""

    def __init__(self) -> None:
        self.paths: list[Path] = []

    def add_module(self, module: ModuleType | None) -> None:
        """A script is left out, as it also holds the call that resumes."""
        if module and module.__name__ != "__main__" and not is_installed(module):
            self._add_file(Path(vars(module).get("__file__") or ""), module.__package__ or "")

    def add_imports(self, code: CodeType, package: str) -> None:
        for name in _imported(code):
            with suppress(ImportError, ValueError):  # An import that would fail may never be reached.
                for path, parent in _files(importlib.util.resolve_name(name, package)):
                    self._add_file(path, parent)

    def _add_file(self, path: Path, package: str) -> None:
        if path in self.paths or not path.is_file():
            return
        self.paths.append(path)
        # A compiled module, or one that is broken, still counts by its content.
        with suppress(OSError, SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            self.add_imports(compile(path.read_bytes(), path, "exec"), package)


def is_installed(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    # A folder without __init__.py has no file.
    place = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    return _is_library(module.__name__, place)


def _is_library(name: str, place: str | None) -> bool:
    if place is None or name.partition(".")[0] == "simengine":
        return True
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(Path(place).parts)
    return in_packages or Path(place).is_relative_to(sysconfig.get_path("stdlib"))


def holders(value: object) -> list[ModuleType]:
    """The user's loaded modules that have this very object."""
    modules = (module for module in list(sys.modules.values()) if type(module) is ModuleType)
    having = [module for module in modules if id(value) in map(id, list(vars(module).values()))]
    return [module for module in having if not is_installed(module)]


def _imported(code: CodeType) -> Iterator[str]:
    """Names that may be modules."""
    steps = instructions(code)
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield (name := "." * level.argval + step.argval)
            prefix = f"{name}." if step.argval else name
            yield from (prefix + member for member in members.argval or ())
    for part in nested(code):
        if not _IMPORTERS.isdisjoint(part.co_names):
            yield from (constant for constant in part.co_consts if isinstance(constant, str))


def _files(name: str) -> Iterator[tuple[Path, str]]:
    """The user's files that importing a name would run, each with its package."""
    package, *inner = name.split(".")
    if package == "__main__" or not (spec := importlib.util.find_spec(package)):
        return
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    origin = spec.origin if spec.has_location else None
    if _is_library(package, origin or (str(folders[0]) if folders else None)):
        return
    if origin:
        yield Path(origin), package if folders else ""
    for part in filter(str.isidentifier, inner):
        for folder in folders:
            yield folder / f"{part}.py", package
            yield folder / part / "__init__.py", f"{package}.{part}"
        package, folders = f"{package}.{part}", [folder / part for folder in folders]


def package_files(module: str) -> list[Path]:
    """The Python files of the installed package that a module belongs to."""
    top = sys.modules.get(module.partition(".")[0])
    if top is None or not is_installed(top) or top.__name__ == "simengine":
        return []
    if folders := vars(top).get("__path__"):
        return sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
    return [Path(top.__file__)] if top.__file__ else []
