import json

import pytest

from simengine.cli.options import varied

SWEEP = ("sweep", "shop.toml", "-s", "mpc", "--workers", "1", "--vary")


def test_a_sweep_and_the_commands_that_read_it(cli):
    status, table, _ = cli(*SWEEP, "storage.battery.capacity=1,2", "--out", "a.h5")
    assert not status
    assert ["mpc", "2", "260.0", "-10.0"] in [line.split()[:4] for line in table.splitlines()]
    assert max(map(len, table.splitlines())) <= 80
    assert cli("summary", "a.h5")[1] == table
    found = json.loads(cli("summary", "a.h5", "--json")[1])
    assert found["varied"] == {"storage.battery.capacity": [1, 2]}
    assert found["strategies"]["mpc @ capacity=2"]["storage.battery.capacity"] == 2
    assert "match the file" in cli("replay", "a.h5", "-s", "mpc @ capacity=2")[1]
    assert "cost 300" in cli("replay", "a.h5", "-s", "mpc @ capacity=2=own.py:Idle")[1]
    assert "did you mean 'mpc @ capacity=" in cli("replay", "a.h5", "-s", "mpc @ capacity=3")[2]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,inf", [1, 2.5, float("inf")]),
        ("30min,1h", ["30min", "1h"]),
        ("{a=1,b=2},{a=0}", [{"a": 1, "b": 2}, {"a": 0}]),
        ("{'a': 1},8", [{"a": 1}, 8]),
        ('[],["a,b"]', [[], ["a,b"]]),
    ],
)
def test_values(text, values):
    assert varied([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize("setting", ["mpc.gap", "mpc.gap=", "mpc.gap=1,,2", "mpc.idle=[a"])
def test_unreadable_values(cli, setting):
    status, _, errors = cli(*SWEEP, setting)
    assert status == 2
    assert "cannot read the values" in errors


def test_winners_and_metrics_are_in_the_table_and_the_json(cli):
    # Shift's first hour needs 2 MW. Idle lacks 1 MWh at a limit of 3, and Shift none.
    strategies = ("-s", "idle=own.py:Idle", "-s", "shift=own.py:Shift", "--out=a.h5")
    table = cli("sweep", "shop.toml", *strategies, "--vary=market.grid.import_max=3,4")[1]
    assert ["4", "shift", "idle", "30"] in [line.replace(".0", "").split() for line in table.splitlines()]
    table = cli("summary", "a.h5", "--metric", "unserved")[1]
    assert "USD" not in table
    assert "At import_max=3, shift has the lowest unserved energy." in " ".join(table.split())
    found = json.loads(cli("summary", "a.h5", "--metric=unserved", "--json")[1])
    assert found["metric"] == {"name": "unserved", "unit": "MWh"}
    assert [(row["point"], row["saving"]) for row in found["winners"]] == [
        ("import_max=3", 1),
        ("import_max=4", None),
    ]
    assert cli("summary", "a.h5", "--metric=peak")[0] == 2
