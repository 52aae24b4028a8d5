"""An editor can show what each public class, function, method and property does, and what it takes."""

import inspect
import re
from functools import cached_property
from importlib import import_module

from simengine.runtime.specs import registered
from simengine.tables.table import Table
from tests.contracts.test_public import HANDED_OUT, MODULES, UNNAMED


def public_things():
    for module in map(import_module, MODULES):
        yield from (getattr(module, name) for name in module.__all__)
    for path in UNNAMED.values():
        module, _, name = f"simengine.{path}".rpartition(".")
        yield getattr(import_module(module), name)


def methods_and_properties(cls):
    for name, member in inspect.getmembers_static(cls):
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        elif isinstance(member, staticmethod | classmethod):
            member = member.__func__
        is_ours = inspect.isfunction(member) and member.__module__.startswith("simengine")
        if is_ours and not name.startswith(("_", "model_")):
            yield member


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def own_docstring(cls):
    """Not that of a base class, nor the signature that a dataclass makes up."""
    text = vars(cls).get("__doc__") or ""
    return "" if text.startswith(f"{cls.__name__}(") else text


def constructor_arguments(cls):
    # A table's keys have their own descriptions.
    is_handed_out = cls.__name__ in {*HANDED_OUT, "Optimum"}
    if issubclass(cls, Table) or is_handed_out or not inspect.isfunction(cls.__init__):
        return []
    return arguments(cls.__init__)


def docstrings():
    """The place of each docstring, its text, and the arguments that it must name."""
    for thing in public_things():
        if inspect.isfunction(thing):
            yield thing, inspect.getdoc(thing), arguments(thing)
        elif inspect.isclass(thing) and thing.__module__.startswith("simengine"):
            yield thing, own_docstring(thing), constructor_arguments(thing)
            for member in methods_and_properties(thing):
                yield member, inspect.getdoc(member), arguments(member)
    for point in registered().values():
        if point.module.startswith("simengine."):
            yield point.load(), own_docstring(point.load()), arguments(point.load())


def test_every_public_docstring_names_its_arguments():
    faults, count = set(), 0
    for thing, text, names in docstrings():
        count += 1
        place = f"{thing.__module__}.{thing.__qualname__}"
        if not text:
            faults.add(f"{place} has no docstring")
        # As `name` in a sentence, or as "name:" in a list of arguments.
        elif missing := [name for name in names if not re.search(rf"`{name}\b|(?m:^ *\**{name}:)", text)]:
            faults.add(f"{place} does not name {', '.join(missing)}")
    assert count > 150
    assert not faults, "\n".join(sorted(faults))
