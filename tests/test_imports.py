"""Imports follow the flow of data: scenario → forecasts → timeline (strategy ⇄ plant) → results."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import simengine

ROOT = Path(__file__).parents[1]
# A part imports only from itself and from the lines above its own.
LAYERS = [
    {"arrays", "errors", "importing", "signals", "streams"},
    {"scenario"},
    {"forecasts"},
    {"plant", "model"},
    {"desk"},
    {"view"},
    {"strategy"},
    {"planning", "players", "specs"},
    {"log", "planners"},
    {"timeline"},
    {"results"},
    {"saving"},
    {"audit", "study", "report"},
    {"gym"},
    {"testing"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}


def imports(path, package):
    """The dotted name of all that a file imports, at any depth."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def engine_imports():
    """(importing part, imported part) pairs."""
    pairs = set()
    for path in (ROOT / "simengine").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for name in imports(path, ".".join(parts[:-1])):
            top, _, rest = name.partition(".")
            if top == "strategies" or (top == "simengine" and rest):
                pairs.add((parts[1], rest.partition(".")[0] if top == "simengine" else top))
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
    assert used <= {"arrays", "errors", "scenario", "results"}


def test_strategies_import_only_public_names():
    public = {"simengine", *(f"simengine.{name}" for name in simengine.__all__)}
    for path in (ROOT / "strategies").rglob("*.py"):
        used = {name for name in imports(path, "strategies") if name.partition(".")[0] == "simengine"}
        assert used <= public, path.name


def test_every_public_name_exists():
    assert all(getattr(simengine, name) for name in simengine.__all__)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "simengine", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "simengine.cli" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "pydantic", "pyomo", "highspy", "h5py", "simpy", "loky"}
