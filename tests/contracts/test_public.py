"""The public names, arguments and flags are those in public.txt, from which the site's reference is made.

After adding one on purpose, write that file anew: python -m tests.contracts.test_public
"""

import ast
import inspect
import re
import textwrap
import tomllib
from importlib import import_module
from pathlib import Path

import typer.main

from simengine.cli import app
from simengine.gym.episodes import Episodes
from simengine.runtime.specs import registered
from tests.contracts.manual import PAGES, ROOT

PINNED = Path(__file__).parents[1] / "public.txt"
MODULES = [
    f"simengine{part}"
    for part in ("", ".devices", ".gym", ".report", ".strategies", ".strategies.swarms", ".testing")
]
# Only the engine makes these, so their constructors are private.
HANDED_OUT = {"Audit", "Branch", "Calibration", "Comparison", "Found"}
HANDED_OUT |= {"Block", "DeviceAudit", "Entry", "Horizon", "Step"}
HANDED_OUT |= {"Model", "Replay", "Results", "Site", "Tree", "View"}
# Users get these too, though they cannot import them.
UNNAMED = {
    "optimize(...)": "planning.optimize.Optimum",
    "Audit.covered[label]": "audit.auditing.Coverage",
    "Audit.faults[i]": "audit.checker.Fault",
    "Calibration.series[name]": "forecasts.calibration.Fit",
    "ErrorModel.power_curve": "series.distributions.PowerCurve",
    "Load.shift, Load.interrupt": "devices.load.spec.Flexibility",
    "Results.groups(...)": "results.run_story.Groups",
    "Site.series[name]": "series.outline.SeriesOutline",
    "Storage.wear": "devices.storage.wear.Wear",
    'a share, such as "20%"': "tables.values.Share",
}


def signature(function, skip=("self",)):
    """Without annotations, whose text differs between versions of Python and NumPy."""
    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name not in skip]))


def attributes(cls):
    """Those that the class declares, or its constructor sets."""
    yield from inspect.get_annotations(cls)
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def members(cls):
    """Ours alone: what comes from pydantic or Gymnasium is theirs to promise."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("simengine"):
            found |= dict.fromkeys(attributes(base), "")
            found |= {
                name: signature(it) if inspect.isfunction(it) else "" for name, it in vars(base).items()
            }
    for name, key in getattr(cls, "model_fields", {}).items():
        found[name] = " (required)" if key.is_required() else f" = {shown(key.get_default())}"
    return [f"    {name}{found[name]}" for name in sorted(found) if not name.startswith(("_", "model_"))]


def shown(default):
    return "{}" if hasattr(type(default), "model_fields") else repr(default).removeprefix("datetime.")


def describe(module, name):
    thing = getattr(import_module(module), name)
    if not inspect.isclass(thing):
        return [f"{module}.{name}{signature(thing)}"]
    ours = inspect.isfunction(thing.__init__) and name not in HANDED_OUT
    if module == "simengine.strategies":  # Only their constructors are promised.
        return [f"class {module}.{name}{signature(thing)}"]
    base = f", a {thing.__base__.__name__}" if issubclass(thing, Exception) else ""
    return [f"class {module}.{name}{signature(thing.__init__) if ours else ''}{base}", *members(thing)]


def options(command):
    for option in command.params:
        if option.param_type_name == "argument":
            yield f"    {option.name.upper()}"
        else:
            value = "" if option.is_flag else " VALUE" + " ..." * option.multiple
            default = "" if option.is_flag or option.default is None else f" = {option.default}"
            yield f"    {', '.join(option.opts + option.secondary_opts)}{value}{default}"


def surface():
    lines = ["# Written by: python -m tests.contracts.test_public"]
    lines += ["# A default that follows from other keys shows as 0.0 or ''.", "", "# Python"]
    for module in MODULES:
        for name in sorted(import_module(module).__all__):
            lines += describe(module, name)
    lines += [f"settings of the environments{signature(Episodes, skip=('scenario', 'size'))}"]
    lines += ["", "# What has no name to import"]
    for place, path in UNNAMED.items():
        module, _, name = f"simengine.{path}".rpartition(".")
        lines += [place, *members(getattr(import_module(module), name))]
    lines += ["", "# Strategies"]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for name in sorted(project["entry-points"]["simengine.strategies"]):
        lines.append(name + signature(registered()[name].load()))
    program = typer.main.get_command(app)
    lines += ["", "# Commands", "simengine", *options(program)]
    for name, command in sorted(program.commands.items()):
        lines += [f"simengine {name}", *options(command)]
    return lines


def test_the_public_surface_is_as_pinned():
    """A line that is gone or changed may break users' programs. A new one is promised for good."""
    assert surface() == PINNED.read_text("utf-8").splitlines(), (
        "if meant: python -m tests.contracts.test_public"
    )


def test_the_reference_has_every_public_module():
    """The directive shows each name of its module, with the docstring."""
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    assert sorted(re.findall(r"(?m)^\.\. public-names:: (\S+)$", pages)) == sorted(MODULES)


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
