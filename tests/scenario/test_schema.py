"""The JSON Schema accepts the files that load, and refuses typical mistakes."""

import json
import re
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
from jsonschema import Draft7Validator
from pydantic import BeforeValidator, Field

from simengine import InputError, load_scenario
from simengine.devices.registry import BUILT_IN
from simengine.scenario.loading.schema import file_schema
from simengine.tables.table import Named, Table, key
from simengine.tables.values import Duration, NonNegative

ROOT = Path(__file__).parents[2]
SCHEMA = file_schema(BUILT_IN)
SITE = """
format = 1
bus.power = { carrier = "electricity" }
market.grid = { bus = "power", buy_price = 80 }
"""
STORE = 'storage.tank = { bus = "power", capacity = 4, charge_max = 1, discharge_max = 1, initial = 2, %s }'
LOAD = 'load.shop = { bus = "power", %s }'


def faults(text, schema=SCHEMA):
    """Those of both kinds of editor: Taplo checks `inf` as null, and others may check it as a number."""
    written = json.dumps(tomllib.loads(text), default=str)
    documents = [json.loads(written), json.loads(written, parse_constant=lambda _: None)]
    return [fault.message for keys in documents for fault in Draft7Validator(schema).iter_errors(keys)]


def scenarios():
    for folder in ("scenarios", "examples", "tests/cases", "tests/format1"):
        for path in sorted((ROOT / folder).rglob("*.toml")):
            yield path.relative_to(ROOT).as_posix(), path.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        for number, text in enumerate(re.findall(r"(?ms)^```toml\n(.*?)^```$", page.read_text("utf-8"))):
            keys = tomllib.loads(text)
            if "format" not in keys and keys.keys() <= SCHEMA["properties"].keys():
                text = f'format = 1\nextend = "base.toml"\n{text}'  # The snippet is part of a scenario.
            yield f"{page.name} {number}", text


def test_it_is_a_json_schema():
    Draft7Validator.check_schema(json.loads(json.dumps(SCHEMA, allow_nan=False)))


def test_every_scenario_of_the_project_is_valid():
    found = {name: faults(text) for name, text in scenarios() if "format" in tomllib.loads(text)}
    assert len(found) > 60
    assert {name: messages for name, messages in found.items() if messages} == {}


@pytest.mark.parametrize(
    "text",
    [
        SITE + STORE % 'min_level = "20 %", max_level = inf, loss = "0.1%", final = 3',
        SITE + STORE % 'wear = { replacement_cost = 9, cycle_life = [["20%", 9000], [0.8, 1000]] }',
        SITE + LOAD % 'demand = { "7:00" = 2, "22:00" = 1 }, shift = { max = "20%" }',
        SITE + LOAD % "demand = 1, interrupt = { max = inf, price = 300 }",
        SITE + 'time = { start = 2021-01-15, step = "1H 30min", length = "2 days" }',
        SITE + 'time.start = "2021-01-15T06:00:00+01:00"\nforecast.gate_closure = 0',
        SITE + 'series.sun = { forecast = "yesterday", actual = 2, updates."1h" = 3, min = -inf }',
        SITE + 'series.sun = { forecast = " Last Week", actual = 2 }',
        SITE + "converter.engine = { outputs = { power = 0.4 }, capacity = inf, ramp = inf }",
        SITE.replace("80", '80, emissions = 0.4, surplus_fee = "50%"'),
        SITE.replace("80", "80, emissions = { co2 = 0.4, nox = 0.1 }"),
        SITE + LOAD % "demand = 1, shift.max = 1" + '\nload.bar = { like = "shop", remove = ["shift"] }',
        SITE + "[group.a]\n" + LOAD % "demand = 1" + '\n[group.b]\nlike = "a"\n[load.b_shop]\ndemand = 2',
        'format = 1\nextend = "home-battery"\nremove = ["strategies"]\nstorage.battery.capacity = 20',
    ],
)
def test_what_loads_is_valid(text, tmp_path):
    (tmp_path / "scenario.toml").write_text(text, "utf-8")
    load_scenario(tmp_path)
    assert faults(text) == []


@pytest.mark.parametrize(
    "text",
    [
        SITE.replace("format = 1", ""),
        SITE.replace("format = 1", "format = 2"),
        "format = 1",
        SITE + 'power_unit = "GW"',
        SITE + 'remove = ["load"]',
        SITE + 'extend = ["home-battery"]',
        SITE + "time.step = 15",
        SITE + 'time.step = "15m"',
        SITE + "time.episodes = 1.5",
        SITE + 'time.stepp = "1h"',
        SITE + 'storages.tank = { bus = "power" }',
        SITE + 'group.a.storages.tank = { bus = "power" }',
        SITE + 'group.a.load.shop = { bus = "power", demnad = 1 }',
        SITE + 'storage.tank = { bus = "power", capacity = 4 }',
        SITE + STORE % "charge_efficiency = 90",
        SITE + STORE % 'min_level = "20"',
        SITE + STORE % "charge_cost = -1",
        SITE + STORE % "charge_cost = inf",
        SITE + STORE % "efficiency = 0.9",
        SITE + STORE % "wear = { replacement_cost = 9 }",
        SITE + STORE % "wear = { replacement_cost = 9, cycle_life = [0.8, 1000] }",
        SITE + LOAD % "demand = true",
        SITE + LOAD % 'demand = 1, remove = ["shift"]',
        SITE + LOAD % 'demand = { "25:00" = 1 }',
        SITE + LOAD % 'demand = { column = "kw" }',
        SITE + LOAD % 'demand = { file = "load.csv", colum = "kw" }',
        SITE + 'series.sun = { forecast = "tomorrow", actual = 1 }',
        SITE + 'series.sun = { forecast = 1, error = { sigma = 0.1, distribution = "gauss" } }',
        SITE + 'link.cable = { from_ = "power", to = "power", capacity = 1 }',
        SITE + "kinds.pump = 3",
        'format = 1\nextend = "home-battery"\nstorage.battery.capacty = 20',
        'format = 1\nextend = "home-battery"\npowerunit = "kW"',
    ],
)
def test_a_mistake_is_refused_as_in_loading(text, tmp_path):
    (tmp_path / "scenario.toml").write_text(text, "utf-8")
    with pytest.raises(InputError):
        load_scenario(tmp_path)
    assert faults(text)


def test_an_editor_is_told_the_meaning_the_unit_and_the_default():
    keys = SCHEMA["definitions"]["storage.NAME"]["properties"]
    assert keys["capacity"]["description"].endswith("Unit: energy. Required.")
    assert keys["charge_efficiency"]["default"] == 1
    # Its default in Python is only a placeholder.
    assert "default" not in keys["final"]
    assert keys["final"]["description"].endswith("Default: `initial`.")
    assert SCHEMA["definitions"]["Time"]["properties"]["step"]["default"] == "1h"


def test_a_kind_from_a_file_is_not_checked():
    pump = "\npump.well = { anything = 1 }\ngroup.farm.pump.pond = { anything = 2 }"
    assert faults(SITE + pump)
    assert not faults(SITE + 'kinds.pump = "pump.py:Pump"' + pump)


class Stage(Table):
    span: Duration = key("How long it lasts.", "duration")
    then: "Stage | None" = None


class Pump(Table):
    """Its author declared some keys with pydantic alone."""

    profile: tuple[NonNegative, ...] = key("Its power in each step.", "power")
    stages: Named[Stage] = key("Its stages.", default={})
    speed: Annotated[float, BeforeValidator(lambda word: {"slow": 1.0}.get(word, word))] = 1.0
    notes: list[str] = Field(default_factory=list)
    folder: Path = Path()


@pytest.mark.parametrize(
    ("keys", "is_valid"),
    [
        ('profile = [1, 2], speed = "slow", notes = ["new"], folder = "a"', True),
        ('profile = [1], stages.first = { span = "1h", then = { span = "2h" } }', True),
        ("profile = [1], stages.first = {}", False),
        ("profile = [-1]", False),
        ("speed = 2", False),
        ("profile = [1], sped = 2", False),
    ],
)
def test_an_installed_kind_is_checked(keys, is_valid):
    schema = json.loads(json.dumps(file_schema({**BUILT_IN, "pump": Pump})))
    assert (not faults(SITE + f"pump.well = {{ {keys} }}", schema)) == is_valid
