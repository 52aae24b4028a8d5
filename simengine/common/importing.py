"""Keeping the Python files in a user's folders from being imported by anyone but the user's own code.

Libraries try to import optional packages, so a `psutil.py` anywhere on the path would be run.
"""

import site
import sys
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import machinery
from pathlib import Path
from traceback import walk_stack
from types import ModuleType

_ENGINE = Path(__file__).parents[1]
_LOADERS = (
    (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
    (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
    (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
)


class _Guard(machinery.FileFinder):
    """Finds a folder's modules for the user's code, and the `known` ones for anyone."""

    def __init__(self, folder: str, known: Collection[str] = ()) -> None:
        super().__init__(folder, *_LOADERS)
        self._known = known

    def find_spec(self, fullname: str, target: ModuleType | None = None) -> machinery.ModuleSpec | None:
        spec = super().find_spec(fullname, target)
        return spec if spec and (fullname in self._known or _user_is_importing(Path(self.path))) else None


def _user_is_importing(folder: Path) -> bool:
    """Also through a library's function, as when the user's code unpickles a model."""
    for frame, _ in walk_stack(sys._getframe(2)):
        file = frame.f_code.co_filename
        if Path(file).is_relative_to(_ENGINE):
            return False
        if Path(file).parent == folder or not is_library(file):
            return True
        if frame.f_code.co_name == "<module>":
            return False
    return False


@cache
def is_library(file: str) -> bool:
    """Whether a file belongs to Python or to an installed package."""
    path = Path(file)
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return (
        file.startswith("<frozen ")
        or "site-packages" in path.parts
        or any(map(path.is_relative_to, libraries))
    )


def add_folder(folder: Path) -> None:
    """Let the user's code import from a folder. Installed packages of the same name come first."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        guard_folders({str(folder): ()})


def guard_folders(folders: Mapping[str, Collection[str]]) -> None:
    """Takes entries of `sys.path`, each with the names that anyone may import from it."""
    for folder, known in folders.items():
        sys.path_importer_cache[folder] = _Guard(folder, known)


def folders_to_guard() -> dict[str, list[str]]:
    """For a worker: the added folders and the working folder, with what was imported from each here."""
    folders = [path for path, finder in list(sys.path_importer_cache.items()) if isinstance(finder, _Guard)]
    # Where simengine is installed, its libraries may be too.
    if Path.cwd() != _ENGINE.parent and not is_library(str(Path.cwd())):
        folders.append(str(Path.cwd()))
    homes = [(name, _homes(module)) for name, module in list(sys.modules.items()) if "." not in name]
    return {folder: [name for name, found in homes if Path(folder) in found] for folder in folders}


def _homes(module: ModuleType) -> list[Path]:
    """The folders in which a module or a package lies."""
    spec = getattr(module, "__dict__", {}).get("__spec__")
    if not isinstance(spec, machinery.ModuleSpec):
        return []
    return [Path(place).absolute().parent for place in spec.submodule_search_locations or [spec.origin or ""]]


@contextmanager
def safe_helpers() -> Iterator[None]:
    """Processes that `multiprocessing` and loky start for their own needs stay out of the working folder."""
    from multiprocessing import util

    # Neither has a setting for this, and under `python -E`, as pipx runs it, they ignore the environment.
    flags = vars(util)["_args_from_interpreter_flags"]
    # A worker that is killed leaves semaphores behind. The tracker removes them, and need not say so.
    vars(util)["_args_from_interpreter_flags"] = lambda: [*flags(), "-P", "-Wignore:resource_tracker"]
    try:
        yield
    finally:
        vars(util)["_args_from_interpreter_flags"] = flags
