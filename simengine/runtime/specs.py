"""Strategies from text, like `oedp(groups=10)+ras` or `my.py:Mine`. Arguments are never evaluated."""

import ast
import inspect
import io
import marshal
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
from pydantic import TypeAdapter, ValidationError

from simengine.common.user_files import class_in_file, user_path
from simengine.errors import InputError, located, unknown
from simengine.runtime.strategy import Stack, Strategy, parts_of
from simengine.tables.table import brief, explain

LONGEST_SPEC = 20_000
_HEAD = re.compile(r"\s*(?:(?P<name>[\w-]+)(?=\s*(?:[(+]|$))|(?P<file>\S.*?\.py):(?P<class>\w+))\s*")
_CLOSING = re.compile(r"\)\s*(?=\+|$)")


@dataclass(frozen=True)
class Part:
    text: str
    name: str
    file: str | None
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


@cache
def registered() -> dict[str, EntryPoint]:
    points = entry_points(group="simengine.strategies")
    return {point.name: point for point in sorted(points, key=_gives_way, reverse=True)}


def _gives_way(point: EntryPoint) -> bool:
    """The baselines have names that users give to strategies of their own, so theirs come first."""
    return point.name in ("idle", "self-consumption") and point.module.startswith("simengine.")


def hides_label(name: str) -> bool:
    """Whether a name means an installed strategy even where a scenario has such a label."""
    return name in registered() and not _gives_way(registered()[name])


def describe(name: str) -> str:
    """The first line of a registered strategy's docstring."""
    try:
        return str(_from_entry_point(name).__doc__ or "").strip().partition("\n")[0]
    except InputError as error:
        return str(error)


def load_strategy(spec: str) -> Strategy:
    """Make the strategy that a `spec` describes, such as "oedp(groups=50)+ras" or "my.py:Mine".

    Paths in the spec are relative to the working folder.
    """
    return build(spec, Path())


def build(spec: str, folder: Path) -> Strategy:
    with located(file=f"strategy {brief(spec)}"):
        parts = [_instance(part, folder) for part in parse(spec)]
    strategy = parts[0] if len(parts) == 1 else named(Stack(*parts), spec.strip())
    for made in (strategy, *parts):
        vars(made)["_spec_folder"] = folder.resolve()
    return strategy


def settings_of(strategy: Strategy) -> dict[str, object]:
    """A strategy's own state, without what this module notes on it."""
    state = strategy.__getstate__()
    if not isinstance(state, dict):
        return {"the state": state}
    return {key: value for key, value in state.items() if key not in ("_spec", "_spec_folder")}


def folder_of(strategy: Strategy) -> Path | None:
    """Where the paths in a strategy's spec start from; None if its spec would not rebuild it."""
    joined = type(strategy) is Stack and "_spec" not in vars(strategy)
    folders = {vars(part).get("_spec_folder") for part in (parts_of(strategy) if joined else [strategy])}
    return folders.pop() if len(folders) == 1 else None


def named(strategy: Strategy, spec: str) -> Strategy:
    vars(strategy)["_spec"] = spec
    return strategy


def spec_of(strategy: Strategy) -> str:
    """The text that a strategy was made from; for one made in Python, the names of its classes."""
    if "_spec" in vars(strategy):
        return str(vars(strategy)["_spec"])
    if type(strategy) is Stack:
        return "+".join(map(spec_of, parts_of(strategy)))
    return type(strategy).__name__


def parse(spec: str) -> Iterator[Part]:
    if not isinstance(spec, str) or len(spec) > LONGEST_SPEC:
        raise InputError(f"a spec is text of up to {LONGEST_SPEC} characters, like 'oedp+ras'")
    start = 0
    while True:
        if not (head := _HEAD.match(spec, start)):
            if spec.rstrip().endswith(".py"):
                raise InputError("the class is missing; name it after the file, like my.py:MyStrategy")
            cause = f"cannot read {brief(spec[start:])}" if spec[start:].strip() else "a name is missing"
            raise InputError(f"{cause}; write name, name(key=value) or file.py:Class, joined by +")
        end, arguments, keywords = _call(spec, head.end())
        yield Part(spec[start:end].strip(), head["name"] or head["class"], head["file"], arguments, keywords)
        if end == len(spec):
            return
        if spec[end] != "+":
            raise InputError(f"cannot read {brief(spec[end:])}; join strategies with +")
        start = end + 1


def with_argument(spec: str, name: str, key: str, value: Any) -> str:
    """The spec in which each part of this name has the keyword argument."""

    def rewritten(part: Part) -> str:
        keywords = (f"{word}={_written(entry)}" for word, entry in (part.keywords | {key: value}).items())
        head = f"{part.file}:{part.name}" if part.file else part.name
        return f"{head}({', '.join([*map(_written, part.arguments), *keywords])})"

    return "+".join(rewritten(part) if part.name == name else part.text for part in parse(spec))


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_written(key)}: {_written(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    # Unlike repr, the syntax tree has a literal for infinity.
    return ast.unparse(ast.Constant(value.as_posix() if isinstance(value, Path) else value))


def _call(spec: str, start: int) -> tuple[int, tuple[Any, ...], dict[str, Any]]:
    """The end of the argument list at `start`, if there is one, and its values."""
    if not spec.startswith("(", start):
        return start, (), {}
    for closing in _CLOSING.finditer(spec, start):
        try:
            with warnings.catch_warnings(action="ignore"):
                call = ast.parse("f" + spec[start : closing.end()], mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            continue
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            names = [keyword.arg for keyword in call.keywords]
            if None in names or len(set(names)) < len(names):
                raise InputError("give each argument once, as key=value")
            keywords = {str(keyword.arg): _literal(keyword.value) for keyword in call.keywords}
            return closing.end(), tuple(map(_literal, call.args)), keywords
    raise InputError(f"cannot read the arguments {brief(spec[start:])}; write them like (key=1, name='text')")


class _Words(ast.NodeTransformer):
    """Reads true and false as TOML does, and refuses any other bare word."""

    def visit_Name(self, node: ast.Name) -> ast.Constant:
        if node.id not in ("true", "false"):
            raise InputError(f"{brief(node.id)} is not a literal; use numbers, lists and text in quotes")
        return ast.Constant(node.id == "true")


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(_Words().visit(node))
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InputError("an argument is not a literal; use numbers, lists and text in quotes") from None


def _instance(part: Part, folder: Path) -> Strategy:
    kind = (
        class_in_file(user_path(folder, part.file), part.name) if part.file else _from_entry_point(part.name)
    )
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise InputError(f"{part.name} is not a strategy; derive it from simengine.Strategy")
    signature = inspect.signature(kind)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    if not takes_any and (strange := part.keywords.keys() - signature.parameters.keys()):
        if not signature.parameters:
            raise InputError(f"{part.name} takes no arguments; remove {min(strange)!r}")
        raise InputError(unknown(f"{part.name} argument", min(strange), signature.parameters))
    try:
        bound = signature.bind(*part.arguments, **part.keywords)
    except TypeError as error:
        raise InputError(f"{part.name}: {error}; it takes ({', '.join(signature.parameters)})") from None
    for key, value in bound.arguments.items():
        if signature.parameters[key].annotation in (Path, "Path") and isinstance(value, str):
            bound.arguments[key] = user_path(folder, value)
    try:
        return named(kind(*bound.args, **bound.kwargs), part.text)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{part.name} refused its arguments: {type(error).__name__}: {error}") from None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # cloudpickle may drop the file's name from code, and a traceback then leads nowhere.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def packed(value: Any) -> bytes:
    """Pickled for a worker, with the classes and functions that it could not import."""
    parcel = io.BytesIO()
    _Pickler(parcel).dump(value)
    return parcel.getvalue()


def checked(name: str, kind: Any, value: Any) -> Any:
    """Validate an argument of a strategy and return it, as in `checked("limit", float, limit)`.

    A bad value raises InputError.

    Args:
        name: The name of the argument, for the message.
        kind: A type that pydantic knows, such as `float`.
        value: What was given.
    """
    with located(name):
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValidationError as error:
            raise explain(error) from None


def _from_entry_point(name: str) -> Any:
    if name not in registered():
        raise InputError(unknown("strategy", name, sorted(registered())))
    try:
        return registered()[name].load()
    except Exception as error:
        raise InputError(
            f"the package that provides {name!r} cannot be loaded: {error}; reinstall it from its own source"
        ) from None
