"""Outside its folder, code asks a device what it declares, and never what kind it is."""

import ast
from pathlib import Path

from simengine.devices.registry import BUILT_IN

ROOT = Path(__file__).parents[2]
CLASSES = {kind.__name__ for kind in BUILT_IN.values()}
# What is about a kind, and why.
ABOUT_A_KIND = {
    "simengine/__init__.py": "exports the tables",
    "simengine/devices/registry.py": "lists the kinds",
    "simengine/scenario/system.py": "gives each built-in table a typed field",
    "simengine/scenario/site.py": "`variable_cost` takes a converter",
    "simengine/runtime/view.py": "`level` and `output` name the kind in their errors",
    "simengine/results/analysis/unset_prices.py": "the default prices of refilling and of shifted load",
    "simengine/audit/ledger.py": "the totals of curtailment",
    "strategies/rules/shifts.py": "the rules for loads that shift",
}
# Zhai et al. share the built-in kinds out among subnets. `bilevel` refuses all others.
PAPER = "simengine/model/bilevel/"


def names_a_kind(node):
    match node:
        case ast.ImportFrom(module=str(module)) if module.startswith("simengine.devices."):
            return module.split(".")[2] in BUILT_IN
        case ast.Attribute(value=ast.Name(owner)) if owner in ("json", "pickle", "tomllib", "np"):
            return False
        case ast.Attribute(attr=name) | ast.Constant(value=str(name)):
            return name in BUILT_IN or name in CLASSES
        case ast.Name(id=name):
            return name in CLASSES
    return False


def lines_that_name_a_kind(text):
    nodes = list(ast.walk(ast.parse(text)))
    called = {
        node.func for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
    }
    return sorted({node.lineno for node in nodes if names_a_kind(node) and node not in called})


def test_each_way_of_naming_a_kind_is_seen():
    text = """from simengine.devices.storage.wear import Wear
for name in site.converter: pass
isinstance(device, Renewable)
getattr(site, "load")
point.load()
site.declared[name].role == "buffer"
"""
    assert lines_that_name_a_kind(text) == [1, 2, 3, 4]


def test_only_what_is_about_a_kind_names_one():
    found = {}
    for path in [*(ROOT / "simengine").rglob("*.py"), *(ROOT / "strategies").rglob("*.py")]:
        name = path.relative_to(ROOT).as_posix()
        is_at_home = path.parent.parent.name == "devices" or name.startswith(PAPER)
        if not is_at_home and (lines := lines_that_name_a_kind(path.read_text("utf-8"))):
            found[name] = lines
    assert {name: lines for name, lines in found.items() if name not in ABOUT_A_KIND} == {}
    assert found.keys() == ABOUT_A_KIND.keys()


def test_no_kind_imports_another():
    for kind in BUILT_IN:
        for path in (ROOT / "simengine/devices" / kind).glob("*.py"):
            others = [other for other in BUILT_IN if other != kind]
            assert not [other for other in others if f"devices.{other}" in path.read_text("utf-8")], path
