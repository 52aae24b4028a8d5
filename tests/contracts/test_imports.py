"""Imports follow the flow of data: scenario → forecasts → timeline (strategy ⇄ plant) → results."""

import ast
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import simengine.devices

ROOT = Path(__file__).parents[2]
# A part imports only from itself and from the lines above its own.
LAYERS = [
    {"errors"},
    {"common"},
    {"tables"},
    {"datafiles"},
    {"series"},
    {"devices"},
    {"scenario"},
    {"forecasts"},
    {"plant", "model"},
    {"runtime"},
    {"planning"},
    {"results"},
    {"audit", "study"},
    {"report"},
    {"gym"},
    {"testing"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


def statements(node):
    """All that runs, and so nothing under `if TYPE_CHECKING`."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from statements(child)


def imports(path, package):
    """The dotted name of all that a file imports, at any depth."""
    for node in statements(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def part_of(names):
    """A kind's physics belongs to the plant, the model or the audit; its defaults to the scenario."""
    parts = {"plant": "plant", "model": "model", "audit": "audit", "prices": "scenario"}
    return parts.get(names[2], "devices") if names[0] == "devices" and len(names) > 2 else names[0]


@cache
def engine_imports():
    """(importing part, imported part) pairs."""
    pairs = set()
    for path in (ROOT / "simengine").rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts
        for name in imports(path, ".".join(own[:-1])):
            top, *rest = name.split(".")
            if own[-1] == "spec" and (top, *rest[:2]) == own[:3]:
                continue  # A kind loads its own statements when they are needed.
            if top == "strategies" or (top == "simengine" and rest):
                pairs.add((part_of(own[1:]), part_of(rest) if top == "simengine" else top))
    return {(user, used) for user, used in pairs if user != used}


def test_imports_follow_the_flow_of_data():
    rank = RANK | dict.fromkeys(simengine.__all__, RANK["study"])
    assert {(user, used) for user, used in engine_imports() if rank[used] >= RANK[user]} == set()


def test_the_engine_never_imports_a_strategy():
    assert "strategies" not in {used for _, used in engine_imports()}


def test_the_plant_and_the_model_state_the_physics_apart():
    assert not {("plant", "model"), ("model", "plant")} & engine_imports()


def test_the_audit_has_arithmetic_of_its_own():
    used = {used for user, used in engine_imports() if user == "audit"}
    assert "results" in used
    assert used <= {"errors", "common", "tables", "series", "devices", "scenario", "results"}


def test_strategies_and_examples_import_only_public_names():
    public = {"simengine", *(f"simengine.{name}" for name in simengine.__all__)}
    public |= {f"simengine.devices.{name}" for name in simengine.devices.__all__}
    public.add("simengine.testing.check_device")
    for path in [*(ROOT / "strategies").rglob("*.py"), *(ROOT / "examples").rglob("*.py")]:
        package = ".".join(path.relative_to(ROOT).parts[:-1])
        used = {name for name in imports(path, package) if name.partition(".")[0] == "simengine"}
        assert used <= public, path.name


def test_every_public_name_exists():
    assert all(getattr(simengine, name) for name in simengine.__all__)
    assert all(getattr(simengine.devices, name) for name in simengine.devices.__all__)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "simengine", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "simengine.cli" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "pydantic", "pyomo", "highspy", "h5py", "simpy", "loky"}


def test_a_worker_does_not_load_scipy_s_statistics():
    """Pyomo would load them, which makes each worker start a third later."""
    code = "import sys, simengine.model.algebra, scipy.sparse; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
