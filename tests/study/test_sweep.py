"""Sweeps: against worked answers, against plain runs, and through all that reads a results file."""

import html
import itertools
import re

import h5py
import numpy as np
import pandas as pd
import pytest

import simengine
from simengine import InputError, report
from simengine.results.export import export
from simengine.runtime.specs import parse, with_argument
from tests.study import shop

CAPACITY, SIGMA = "storage.battery.capacity", "series.demand.error.sigma"
VARY = {SIGMA: [0.1, 0.2], "forecast.every": ["2h", "1h"], CAPACITY: [1, 2], "oedp.groups": [2, 3]}
STRATEGIES = {"rules": "oedp+ras", "mpc": "mpc", "perfect": "perfect"}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return shop.write(tmp_path_factory.mktemp("shop"))


@pytest.fixture(scope="module")
def grid(file):
    out = file.with_suffix(".h5")
    simengine.sweep(file, STRATEGIES, vary=VARY, overrides=shop.UNCERTAIN, runs=3, workers=1, out=out)
    return simengine.load_results(out)


def test_what_a_larger_battery_is_worth(file):
    # The first MWh moves from 40 to 10 USD, the second from 30 to 20, and a third has no hours left.
    results = simengine.sweep(file, [shop.Idle(), "perfect"], vary={CAPACITY: np.arange(1, 4)}, workers=1)
    table = results.summary()
    assert list(table.index[2:4]) == ["Idle @ capacity=3", "perfect @ capacity=1"]
    assert list(table[CAPACITY]) == [1, 2, 3] * 2
    assert list(table["mean"]) == pytest.approx([300, 300, 300, 270, 260, 260])
    assert list(table["difference"]) == pytest.approx([0, 0, 0, 0, -10, -10])
    assert list(table["regret"]) == pytest.approx([30, 40, 40, 0, 0, 0])


def test_each_point_is_a_plain_run_to_the_bit(grid, file):
    assert len(grid.labels) == 16 + 8 + 8
    for sigma, every, capacity in itertools.product(*list(VARY.values())[:3]):
        overrides = shop.UNCERTAIN | {SIGMA: sigma, "forecast.every": every, CAPACITY: capacity}
        strategies = STRATEGIES | {"rules": "oedp(groups=3)+ras"}
        plain = simengine.simulate(file, strategies, overrides=overrides, runs=3, workers=1)
        for name in strategies:
            label = f"{name} @ sigma={sigma}, every={every}, capacity={capacity}"
            label += ", groups=3" * (name == "rules")
            assert grid.totals(label).equals(plain.totals(name))
            assert grid.trajectory(label, 2).equals(plain.trajectory(name, 2))
            assert grid.releases("demand", 2, label).equals(plain.releases("demand", 2))
            assert [p.info["step"] for p in grid.plans(label)] == [p.info["step"] for p in plain.plans(name)]


def test_a_larger_error_scales_the_same_draws(grid):
    small, large = (
        grid.trajectories(f"mpc @ sigma={sigma}, every=2h, capacity=1", "demand.actual") - [1, 2, 3, 4]
        for sigma in VARY[SIGMA]
    )
    assert small.abs().min().min() > 0
    np.testing.assert_allclose(large, 2 * small)


def test_workers_change_no_number(file):
    options = {"vary": {CAPACITY: [1, 2]}, "overrides": shop.UNCERTAIN, "runs": 4}
    here, there = (simengine.sweep(file, "mpc", workers=count, **options).costs() for count in (1, 2))
    assert here.equals(there)


def test_audit_and_replay_use_each_label_s_own_point(grid, tmp_path):
    assert simengine.audit_results(grid).faults == ()
    assert all(simengine.replay(grid, label, 1).matches for label in grid.labels[::5])
    copy = tmp_path / "copy.h5"
    copy.write_bytes(grid.path.read_bytes())
    with h5py.File(copy, "r+") as h5:
        h5["variants/7/series/demand.forecast"][1, 2] += 1
    (fault,) = simengine.audit_results(copy).faults
    assert (fault.run, fault.step) == (1, 2)
    assert "sigma=0.2, every=1h, capacity=2" in fault.message


def test_exports_have_the_point_and_its_weather(grid, tmp_path):
    label = grid.labels[-1]
    export(grid, tmp_path / "all.xlsx")
    export(grid, tmp_path / "steps.csv")
    rows = pd.read_csv(tmp_path / "steps.csv").query("strategy == @label and run == 1")
    assert rows[["contender", SIGMA, "forecast.every"]].iloc[0].tolist() == ["perfect", 0.2, "1h"]
    actual = grid.trajectory(label, 1)["demand.actual"]
    np.testing.assert_allclose(rows["demand.actual"], actual)
    pytest.importorskip("xarray")
    np.testing.assert_array_equal(grid.to_xarray()["demand.actual"].sel(strategy=label, run=1), actual)


def test_xarray_alone_finds_a_variant_s_own_axes(grid):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("h5netcdf")
    group = "strategies/mpc @ sigma=0.1, every=1h, capacity=1/revisions"
    with xarray.open_dataset(grid.path, engine="h5netcdf", group=group) as data:
        assert data["battery"].shape == (3, 4, 4)


def test_the_report_plots_the_sweep_and_can_play_it_again(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vary = {CAPACITY: [2, 1], "mpc.idle": [["battery"], []]}
    results = simengine.sweep(file, ["mpc", "perfect"], vary=vary, workers=1, out="a.h5")
    lines = report.study_figures(results)[f"sweep.mean.{CAPACITY}"].data
    assert [(line.name, line.x, line.y) for line in lines] == [
        ("mpc @ idle=[battery]", (1, 2), (300, 300)),
        ("mpc @ idle=[]", (1, 2), (270, 260)),
        ("perfect*", (1, 2), (270, 260)),
    ]
    page, again = report.write(results).read_text("utf-8"), {}
    exec(html.unescape(re.search(r'<pre class="again">(.*?)</pre>', page, re.DOTALL)[1]), again)
    assert again["results"].costs().equals(results.costs())


def test_devices_may_come_and_go(file, tmp_path):
    store = {"bus": "power", "capacity": 1, "charge_max": 1, "discharge_max": 1, "initial": 0}
    vary = {"storage": [{}, {"spare": store}]}
    results = simengine.sweep(file, "perfect", vary=vary, workers=1, out=tmp_path / "a.h5")
    assert results.costs().iloc[0].to_dict() == pytest.approx(
        {"perfect @ storage=#1": 300, "perfect @ storage=#2": 270}
    )
    assert "#2 is cheapest" in results.verdict()
    assert simengine.audit_results(results).ok
    assert "spare (in)" in report.flow_figure(results, results.labels[1]).data[0].node.label
    report.write(results)


def test_joined_keys_move_together(file):
    vary = {"storage.battery.charge_max,storage.battery.discharge_max": [1, 2]}
    assert list(simengine.sweep(file, "perfect", vary=vary).summary()["mean"]) == pytest.approx([260, 240])


def test_a_required_argument_may_come_from_the_grid(file, tmp_path):
    code = "from simengine import Strategy\nclass Move(Strategy):\n    def __init__(self, by): self.by = by\n"
    (tmp_path / "my.py").write_text(
        code + "    def plan(self, v): return {'battery': [-self.by, 0, 0, self.by]}"
    )
    strategies = {"move": f"{tmp_path / 'my.py'}:Move", "idle": shop.Idle()}
    results = simengine.sweep(file, strategies, vary={"Move.by": [0.5, 0.75, 1]}, workers=1)
    assert list(results.summary()["difference"]) == pytest.approx([0, -7.5, -15, 15])
    assert "Against by=0.5, move @ by=1 saves 15.0 USD" in results.verdict()


@pytest.mark.parametrize("value", [1, -0.5, float("inf"), "a'+b)", [["x"], []], {"a b": {"c": True}}, None])
def test_an_argument_is_read_back_as_it_was_written(value):
    one, other = parse(with_argument("one(3, key=0, kept='k') + other(key=1)", "one", "key", value))
    assert (one.arguments, one.keywords, other.keywords) == ((3,), {"key": value, "kept": "k"}, {"key": 1})


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({CAPACITY: [1, -1]}, "at storage.battery.capacity=-1: "),
        ({"oedp.groups": [2, -2]}, "at oedp.groups=-2: "),
        ({"oedp.grups": [2]}, "did you mean 'groups'"),
        ({"storge.battery.capacity": [2]}, "did you mean 'storage'"),
        ({"mpc.gap": [0.1]}, "add its strategy"),
        ({"time.start": ["2021-01-01", "2021-01-02"]}, "time.start differs"),
        ({"currency": ["USD", "EUR"]}, "currency differs"),
        ({CAPACITY: range(10**12)}, "over the limit"),
        ({CAPACITY: range(20), "oedp.groups": range(20)}, "400 points"),
        ({CAPACITY: [1, 1.0]}, "given twice"),
        ({CAPACITY: []}, "no value"),
        ({CAPACITY: "12"}, "a list of values"),
        ({"description": ["a"]}, "already set"),
        ({}, "must be like"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(file, vary, message):
    with pytest.raises(InputError, match=message):
        simengine.sweep(file, "oedp+ras", vary=vary, overrides={"description": ""}, progress=pytest.fail)
