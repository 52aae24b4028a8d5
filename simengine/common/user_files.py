"""Running a Python file that the user has named, for a strategy or a kind of device."""

import hashlib
import importlib.util
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from simengine.common.importing import add_folder
from simengine.errors import InputError, unknown


def user_path(folder: Path, text: str) -> Path:
    # A shell leaves ~ alone inside a quoted spec. Path.expanduser would raise where there is no home.
    return folder / (os.path.expanduser(text) if text.startswith(("~/", "~\\")) else text)  # noqa: PTH111


def class_in_file(path: Path, name: str) -> Any:
    module = _import(path)
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        own = [key for key in classes if not vars(module)[key].__module__.startswith("simengine.")]
        raise InputError(unknown("class", name, own), file=path.name)
    return getattr(module, name)


def _import(path: Path) -> ModuleType:
    """Run a user's file afresh, and let it import the modules beside it."""
    try:
        source = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}; check the path") from None
    path = path.resolve()
    name = f"_simengine_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    add_folder(path.parent)
    try:
        # From source: cached bytecode misses an edit made within the same second.
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        where = f"{path.name}, line {lines[-1]}" if lines else path.name
        raise InputError(f"{where}: {type(error).__name__}: {error}") from None
    # Workers get the classes themselves, so they need no copy of the file.
    cloudpickle.register_pickle_by_value(module)
    return module
