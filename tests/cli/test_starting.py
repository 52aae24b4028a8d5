import json
import shlex
from importlib.metadata import EntryPoint

import pytest

from simengine import simulate
from simengine.scenario.loading.load import bundled


@pytest.mark.parametrize("folder", ["my home", "a+b=c/it's (new)", "./-x"])
def test_the_printed_commands_work(cli, tmp_path, folder):
    status, printed, _ = cli("new", folder)
    assert status == 0
    (scenario,) = (tmp_path / folder).glob("*.toml")
    assert scenario.read_bytes().partition(b"\n")[2] == bundled()["home-battery"].read_bytes()
    commands = [shlex.split(line)[1:] for line in printed.splitlines() if line.startswith("  simengine")]
    for command, has_mine in zip(commands, (False, True), strict=True):
        status, table, errors = cli(*command, "--runs=2", "--workers=1", "--json")
        assert status == 0, errors
        assert "Warning" not in errors
        assert ("mine" in json.loads(table)["strategies"]) == has_mine
        assert list(json.loads(table)["strategies"])[:2] == ["idle", "self-consumption"]


def test_the_first_strategy_is_sensible(cli):
    cli("new", "home")
    costs = simulate("home", ["no-battery", "home/strategy.py:Mine", "perfect"], runs=20, workers=1).costs()
    none, mine, perfect = costs.mean()
    assert perfect < mine < (none + perfect) / 2


def test_the_scenario_links_the_schema_that_the_command_prints(cli, tmp_path):
    cli("new", "home")
    directive, path = (tmp_path / "home/scenario.toml").read_text("utf-8").splitlines()[0].split()
    assert directive == "#:schema"
    status, printed, _ = cli("schema")
    assert status == 0
    assert json.loads((tmp_path / "home" / path).read_text("utf-8")) == json.loads(printed)
    assert "storage" in json.loads(printed)["properties"]


def test_a_broken_package_does_not_stop_a_new_project(cli, monkeypatch):
    broken = EntryPoint("pump", "no_such_module:Pump", "simengine.devices")
    monkeypatch.setattr("simengine.devices.registry.registered", lambda: {"pump": broken})
    status, _, errors = cli("new", "home")
    assert (status, "pump" in errors) == (0, True)


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "strategy.py").write_text("mine")
    status, _, errors = cli("new", ".")
    assert (status, "already has strategy.py" in errors) == (2, True)
    assert (tmp_path / "strategy.py").read_text() == "mine"
    assert not (tmp_path / "scenario.toml").exists()
    assert cli("new", "strategy.py")[0] == 2
