"""`extend`, `remove`, groups and `like`, each against the same scenario written out in full."""

import random
import re
import shutil

import pytest

from simengine import InputError, load_results, load_scenario, simulate
from simengine.tables.table import as_given

BASE = """format = 1
time = { length = "2h" }
[series.demand]
forecast = { file = "load*.csv", column = "a" }
[bus.power]
carrier = "electricity"
[load.shop]
bus = "power"
demand = "demand"
[market.grid]
bus = "power"
buy_price = { "00:00" = 10, "01:00" = 20 }
import_max = 50
"""
GROUPS = """
[group.a]
bus.heat = { carrier = "heat" }
series.cold = { forecast = [3, 6], error = { sigma = 0.1, correlation = { cop = -0.5 } } }
series.cop = { forecast = 3, error = { sigma = 0.01 } }
load.rooms = { bus = "heat", demand = "cold" }
converter.pump = { input = "power", outputs = { heat = "cop" }, rated_on = "heat", capacity = 9 }
converter.spare = { like = "pump", capacity = 1 }
[group.c]
like = "b"
converter.pump.capacity = 7
[group.b]
like = "a"
remove = ["converter.spare"]
series.cold.forecast = [1, 2]
"""
CHILD = 'format = 1\nextend = "../base [1]"\n'


@pytest.fixture
def child(tmp_path, monkeypatch):
    """Writes a file that extends the base, in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    for folder, rows in (("base [1]", "a,b\n1,3\n2,4\n"), ("mine", "a,b\n5,7\n6,8\n")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "load.csv").write_text(rows)

    def write(text="", base=BASE):
        (tmp_path / "base [1]/scenario.toml").write_text(base)
        (tmp_path / "mine/child.toml").write_text(CHILD + text)
        return "mine/child.toml"

    return write


def cost(scenario, **options):
    return simulate(scenario, ["hold"], runs=1, workers=1, **options).costs()["hold"][0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", 1 * 10 + 2 * 20),
        ('series.demand.forecast.column = "b"', 3 * 10 + 4 * 20),
        ('series.demand.forecast = { file = "load.csv", column = "a" }', 5 * 10 + 6 * 20),
        ('market.grid.buy_price = { "00:00" = 7 }', 3 * 7),
        ('load.twin = { like = "shop" }', 100),
        ('remove = ["load.*"]\nload.other = { bus = "power", demand = 1 }', 30),
    ],
)
def test_changes_and_where_their_files_lie(child, text, expected):
    assert cost(child(text)) == expected


def test_a_path_may_be_typed_as_on_windows(child, tmp_path):
    child()
    (tmp_path / "mine/typed.toml").write_text('format = 1\nextend = "..\\base [1]\\scenario.toml"')
    assert cost("mine/typed.toml") == 50


def test_overrides_come_last_and_results_need_no_file(child, tmp_path):
    path = child("market.grid.buy_price = 2")
    assert cost(path, overrides={"market.grid.buy_price": 3}, out="a.h5") == 9
    assert cost(load_scenario(path), overrides={"series.demand.forecast.column": "b"}) == 14
    for folder in ("mine", "base [1]"):
        shutil.rmtree(tmp_path / folder)
    assert cost(load_results("a.h5").scenario) == 9


def test_inherited_code_needs_consent_and_is_found_beside_its_file(child, tmp_path):
    code = "import simengine\nclass Idle(simengine.Strategy):\n    pass\n"
    (tmp_path / "base [1]/own.py").write_text(code)
    scenario = load_scenario(child(base=BASE + '[strategies]\nown = "own.py:Idle"'))
    with pytest.raises(InputError, match=r"scenario\.toml.*--allow-code"):
        simulate(scenario)
    changed = {"market.grid.buy_price": 1}
    assert simulate(scenario, runs=1, workers=1, overrides=changed, allow_code=True).costs()["own"][0] == 3


def test_groups_name_their_own_parts_and_share_the_rest(child):
    more = 'group.d.like = "c"\nconverter.a_pump.cost = 2'
    keys = as_given(load_scenario(child(more, BASE + GROUPS)))

    def pump(group, **keys):
        heat = f"{group}_heat"
        return {"input": "power", "outputs": {heat: f"{group}_cop"}, "rated_on": heat, **keys}

    assert keys["converter"] == {
        "a_pump": pump("a", capacity=9, cost=2),
        "a_spare": pump("a", capacity=1),
        "b_pump": pump("b", capacity=9),
        "c_pump": pump("c", capacity=7),
        "d_pump": pump("d", capacity=7),
    }
    assert keys["load"]["d_rooms"] == {"bus": "d_heat", "demand": "d_cold"}
    error = {"sigma": 0.1, "correlation": {"d_cop": -0.5}}
    assert keys["series"]["d_cold"] == {"forecast": [1, 2], "error": error}


IN_BASE = "../base [1] (extended by mine/child.toml): "
IN_CHILD = "mine/child.toml: "


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        ("market.grid.import_max = -1", BASE, IN_CHILD + "market.grid.import_max: is -1, but power"),
        ("market.grid.buy_price = 1", BASE.replace("50", "-1"), IN_BASE + "market.grid.import_max"),
        ("", BASE.replace("load*", "gone"), IN_BASE + "series.demand.forecast"),
        ("", BASE + "[", IN_BASE + "is not valid TOML"),
        ("", BASE.replace("format = 1", "format = 2"), IN_BASE + "format"),
        ("", 'extend = "../mine/child.toml"\n' + BASE, "is this file or extends it"),
        ("", 'extend = "five-station"\n' + BASE, "did you mean 'five-stations'"),
        ("", 'remove = ["load"]\n' + BASE, IN_BASE + "remove: needs `extend`"),
        ('remove = ["load.shp"]', BASE, IN_CHILD + "remove: cannot remove 'load.shp': unknown key 'shp'"),
        ('remove = ["storage.*"]', BASE, "matches nothing"),
        ('[load.shop]\nremove = ["bus"]', BASE, "put `remove` above the first table"),
        ('load.x.like = "y"\nload.y.like = "x"', BASE, "circle, x → y → x"),
        ('load.x.like = "shp"', BASE, IN_CHILD + "load.x.like: unknown load 'shp'; did you mean 'shop'?"),
        ("group.a.load.rooms.demand = 1", BASE + GROUPS, "change its parts by their full names"),
        ("", BASE + GROUPS.replace("= 7", "= -7"), "group.c.converter.pump.capacity: in converter.c_pump"),
        ('group.a.bus.b_c.carrier = "x"\ngroup.a_b.bus.c.carrier = "x"', BASE, "bus.a_b_c, which exists"),
    ],
)
def test_a_fault_is_told_where_it_stands(child, text, base, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(child(text, base))


def test_chains_and_copies_are_bounded(child, tmp_path):
    child()
    for number in range(16):
        before = f"{number - 1}.toml" if number else "base [1]"
        (tmp_path / f"{number}.toml").write_text(f'format = 1\nextend = "{before}"')
    assert cost("14.toml") == 50
    with pytest.raises(InputError, match="over the limit of 16"):
        load_scenario("15.toml")
    copies = "".join(f'group.g{number + 1}.like = "g{number}"\n' for number in range(3000))
    with pytest.raises(InputError, match="the copies come to over"):
        load_scenario(child(f"{copies}group.g0.series.long.forecast = {[0] * 5000}"))


def test_any_slip_loads_or_is_refused_clearly(child):
    rng, loaded = random.Random(0), 0
    places = ["", "group.", "group.d.", "group.d.bus.", "group.d.load.rooms.", "group.d.converter.pump."]
    places += ["load.", "load.x.", "load.shop.", "series.demand.forecast.", "group.d.series.cold.error."]
    keys = ["like", "remove", "extend", "group", "file", "bus", "outputs", "correlation", "d", "strategies"]
    values = ['"a"', '"d"', '"shop"', '""', "1", "[]", "[1]", "{}", '["*"]', '["*.*.*"]', '["bus"]', "[[]]"]
    values += ['{ like = "shop" }', '{ like = "a" }', '{ file = "x" }', '"\\u0000"', '["a..b"]']
    for _ in range(200):
        lines = [f"{rng.choice(places)}{rng.choice(keys)} = {rng.choice(values)}" for _ in range(2)]
        text = "\n".join([*lines[: rng.randint(1, 2)], 'group.d.like = "a"'][: rng.randint(1, 3)])
        try:
            loaded += bool(load_scenario(child(text, BASE + GROUPS)))
        except InputError as error:
            assert error.file, text
    assert loaded


def test_five_stations_has_the_devices_of_the_papers_table_1():
    site = load_scenario("five-stations")
    names = {*site.converter, *site.renewable, *site.storage}
    table = {"cchp": "12345", "boiler": "1234", "electric_chiller": "12345", "heat_pump": "1235"}
    table |= {"panels": "123", "battery": "12", "heat_tank": "12", "ice_tank": "145"}
    assert {kind: "".join(n for n in "12345" if f"es{n}_{kind}" in names) for kind in table} == table
    alone = load_scenario("five-stations-independent")
    assert (len(site.link), len(alone.link), len(alone.market)) == (12, 0, 10)
    assert not any(load.shift for load in load_scenario("five-stations-inflexible").load.values())
