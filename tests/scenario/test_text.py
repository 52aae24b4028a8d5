"""Scenario files as editors save them, their limits, and whatever else may be typed."""

import contextlib
import copy
import datetime
import random
import tomllib

import pytest

from simengine import InputError, Scenario, load_scenario, load_strategy
from simengine.scenario.loading import toml as text
from simengine.scenario.loading.toml import read_keys
from simengine.tables.table import brief

TOML = """format = 1
description = "Küche"
time = { step = "6h", length = "24h", episodes = 1, timezone = "Europe/Berlin" }
forecast = { every = "6h", gate_closure = "6h", measurement_delay = "6h" }
emission_price = { co2 = 10 }
[series.wind]
forecast = [1, 2, 3, 4]
max = 9
error = { sigma = 0.1, absolute = 1, bias = 0, bound = 0.3, correlation = { demand = 0.5 } }
[series.demand]
forecast = "yesterday"
actual = 3
updates = { "1h" = 2 }
error = { autocorrelation = 0 }
[bus]
power = { carrier = "electricity" }
gas = { carrier = "gas", heating_value = 10 }
[load.homes]
bus = "power"
demand = "demand"
[renewable.turbine]
bus = "power"
available = "wind"
[converter.engine]
input = "gas"
outputs = { power = 0.4 }
capacity = [5, 5, 0, 5]
min_output = 1
min_up = "6h"
emissions = { co2 = 0.2 }
[storage]
battery = { bus = "power", capacity = 4, charge_max = 1, discharge_max = 1, initial = "50%", loss = 0.01 }
[market]
grid = { bus = "power", buy_price = { "07:00" = 140, "22:00" = 70 }, shortfall_fee = "50%", emissions = 1 }
pipe = { bus = "gas", buy_price = 30 }
"""
ODD = [
    0,
    -1,
    1,
    1e-320,
    1e12,
    10**400,
    16**4000,
    float("nan"),
    float("inf"),
    True,
    "",
    " ",
    "\0",
    "%",
    "nan%",
    "1e400%",
]
ODD += ["0h", "0.000000001s", "36500d", "wind", "gas", "last week", [], [[]], [1, "a"], {}, {"": {}}]
ODD += [{"file": "", "column": 1}, {"file": ".", "column": "a"}, {"24:00": 1}, {"1h": {}}, "../x", "Europe"]
ODD += [datetime.date.min, datetime.datetime(1900, 1, 1), datetime.datetime(2199, 12, 31), datetime.time(1)]
MARKS = [*"\"'\\[]{}=.,#\n\r\0-+()*:9é\ud800", '"""', "file=", ".py:", "1e999", "lambda", "None"]


def saved(folder, content, encoding="utf-8"):
    (folder / "scenario.toml").write_bytes(content.encode(encoding, "surrogatepass"))
    return folder / "scenario.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_marks_and_windows_line_ends_change_nothing(tmp_path, encoding):
    assert read_keys(saved(tmp_path, TOML.replace("\n", "\r\n"), encoding)) == tomllib.loads(TOML)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (r'file = "data\new.csv"', "data/new.csv"),
        (r'file = "data\\new.csv"', "data/new.csv"),
        (r"file = 'data\new.csv'", "data/new.csv"),
        (r'file = "C:\Users\tom\2024\*.csv"', "C:/Users/tom/2024/*.csv"),
        (r'file = "\\server\a.csv"', "//server/a.csv"),
        (r'file = "\\\\server\\a.csv"', "//server/a.csv"),
        (r'file = "caf\u00e9.csv"', "café.csv"),
        (r'a = { "file"="a\b.csv", separator = "\t" } # "', {"file": "a/b.csv", "separator": "\t"}),
        (r'mine = "hold+rules\new.py:Mine"', "hold+rules/new.py:Mine"),
        (r'''old = "schedule(file='plans\today.csv')"''', "schedule(file='plans/today.csv')"),
        (r'description = "one\ntwo"', "one\ntwo"),
        (r"""description = '''file = "a\b"'''""", r'file = "a\b"'),
    ],
)
def test_backslashes_in_paths_and_only_there_are_slashes(tmp_path, line, value):
    assert list(read_keys(saved(tmp_path, line)).values()) == [value]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"time.step": "1s", "time.length": "3650d"}, "315,360,000 steps"),
        ({"bus": {f"b{n}": {"carrier": "heat"} for n in range(2000)}}, "2,006 buses and devices"),
        ({f"series.s{n}": {"forecast": 1} for n in range(2000)}, "2,004 series"),
        (
            {f"series.s{n}": {"forecast": 1} for n in range(30)} | {"time.step": "1s", "time.length": "99d"},
            "values of series",
        ),
    ],
)
def test_limits(tmp_path, overrides, message):
    with pytest.raises(InputError, match=f"{message} are over the limit"):
        load_scenario(saved(tmp_path, TOML), overrides)


def test_a_huge_file_and_a_deep_key_are_not_parsed(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="more than 32 parts"):
        load_scenario(saved(tmp_path, "a.'b'." * 1000 + "c = 1"))
    monkeypatch.setattr(text, "MOST_SCENARIO_BYTES", 100)
    with pytest.raises(InputError, match="bytes are over the limit"):
        load_scenario(saved(tmp_path, TOML))


def mistyped(content, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        content = content[:at] + rng.choice(["", *MARKS]) + content[at + rng.choice([0, 1, 5]) :]
    return content


def tables(table):
    yield table
    for value in table.values():
        if isinstance(value, dict):
            yield from tables(value)


def test_any_text_gives_a_scenario_or_an_input_error(tmp_path, seed=0):
    rng = random.Random(seed)
    assert load_scenario(saved(tmp_path, TOML)).description == "Küche"
    for _ in range(300):
        with contextlib.suppress(InputError):
            load_scenario(saved(tmp_path, mistyped(TOML, rng)))


def test_any_value_gives_a_scenario_or_an_input_error(seed=0):
    rng, sound = random.Random(seed), tomllib.loads(TOML)
    others = ["start", "known_ahead", "min", "short_sigma", "ramp", "sell_price", "rated_on", "final", "self"]
    for _ in range(600):
        keys = copy.deepcopy(sound)
        for table in rng.sample(list(tables(keys)), rng.randint(1, 2)):
            table[rng.choice([*table, rng.choice(others)])] = copy.deepcopy(rng.choice(ODD))
        with contextlib.suppress(InputError):
            Scenario(**keys)


def test_any_spec_gives_a_strategy_or_an_input_error(tmp_path, monkeypatch, seed=0):
    monkeypatch.chdir(tmp_path)
    rng = random.Random(seed)
    specs = ["oedp(groups=3, intervals=[-1, 1])+ras", "deterministic(idle=['a'], gap=0.1)+a.py:B", "mpc"]
    for _ in range(500):
        odd = f"oedp({rng.choice(['', 'idle=', 'intervals=', 'seed=', 'gap='])}{brief(rng.choice(ODD))})"
        for spec in (mistyped(rng.choice(specs), rng), odd):
            with contextlib.suppress(InputError):
                load_strategy(spec)
