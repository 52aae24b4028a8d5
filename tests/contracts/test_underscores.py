"""An underscore means private to its module or class."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]
# The standard library's own, which it documents.
DOCUMENTED = {"_replace", "_asdict", "_fields", "_exit", "_getframe"}


def foreign_names(text):
    nodes = list(ast.walk(ast.parse(text)))
    own, used = set(DOCUMENTED), []
    for node in nodes:
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(name, ast.Store()):
                own.add(name)
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                own.add(name)
            case ast.Attribute(value, name) if ast.unparse(value) not in ("self", "cls", "super()"):
                used.append(name)
            case ast.alias(name):
                used.append(name)
    return [name for name in used if name.startswith("_") and not name.endswith("__") and name not in own]


def test_a_use_from_outside_is_seen():
    text = "from other import _helper\nclass A:\n  def _own(self, b): return self._base, b._own, b._theirs"
    assert foreign_names(text) == ["_helper", "_theirs"]


def test_no_module_uses_what_is_private_to_another():
    files = [
        path for folder in ("simengine", "strategies", "benchmarks") for path in (ROOT / folder).rglob("*.py")
    ]
    found = {path.relative_to(ROOT).as_posix(): foreign_names(path.read_text("utf-8")) for path in files}
    assert {name: uses for name, uses in found.items() if uses} == {}
