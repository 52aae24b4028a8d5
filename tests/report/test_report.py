"""The figures' numbers, awkward studies, and the files that a page may replace."""

import base64
import gzip
import html
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import simengine
from simengine import InputError, report
from simengine.cli import app
from tests.study import shop


class Fragile(simengine.Strategy):
    def act(self, view):
        if view.run != 1 and view.step == 2:
            raise ValueError("no luck")


class Broken(simengine.Strategy):
    def plan(self, view):
        raise ValueError("no luck")


def play(folder, strategies=None, overrides=None, **options):
    strategies = strategies or {"idle": shop.Idle(), "shift": shop.Shift()}
    return simengine.simulate(shop.load(folder, overrides), strategies, workers=1, **options)


def page_of(results, folder):
    """The page without its libraries, and the first view of the day viewer."""
    text = report.write(results, folder / "page.html").read_text("utf-8").partition("</main>")[0]
    packed = re.search(r'data-key="0,0">([^<]*)', text)
    return html.unescape(text), packed and json.loads(gzip.decompress(base64.b64decode(packed[1])))


def named(figure, axis="y"):
    return {trace.name: list(trace[axis]) for trace in figure.data}


def test_a_day_worked_by_hand(tmp_path):
    figures = report.day_figures(play(tmp_path), "shift")
    flows = {"shop": [-1, -2, -3, -4], "battery": [-1, 0, 0, 1], "grid": [2, 2, 3, 3]}
    assert named(figures["bus.power"]) == flows
    assert named(figures["levels"]) == {"battery": [0, 1, 1, 1, 0]}
    assert named(figures["prices"])["grid, buy"][:4] == [10, 20, 30, 40]
    assert named(figures["plan.battery"])["day-ahead plan"][:4] == [-1, 0, 0, 1]
    assert figures["prices"].layout.yaxis.title.text == "USD/MWh"


def test_the_ledger_and_flows_worked_by_hand(tmp_path):
    results = play(tmp_path)
    figures = report.study_figures(results)
    assert named(figures["ledger"], "x") == {"energy": [300, 270]}
    assert named(figures["ledger_differences"], "x") == {"energy": [-30]}
    sankey = report.flow_figure(results, "shift").data[0]
    names, link = sankey.node.label, sankey.link
    assert {
        (names[a], names[b]): v for a, b, v in zip(link.source, link.target, link.value, strict=True)
    } == {
        ("grid", "power"): 10,
        ("power", "shop"): 10,
        ("power", "battery (in)"): 1,
        ("battery (out)", "power"): 1,
    }


def test_days_are_picked_by_cost(tmp_path):
    results = play(tmp_path, overrides=shop.RECORDED)
    for day, demand in (("best", 1), ("typical", 2), ("worst", 6), ("own-worst", 6), (1, 2)):
        assert named(report.day_figures(results, "idle", day)["bus.power"])["grid"] == [demand] * 4


def test_buses_balance_and_devices_keep_their_colours(winter):
    colours = set()
    for label in winter.labels:
        figures = report.day_figures(winter, label, "worst")
        for bus in ("power", "heat", "gas"):
            bars = [trace for trace in figures[f"bus.{bus}"].data if trace.name != "curtailed"]
            assert np.sum([trace.y for trace in bars], axis=0) == pytest.approx(0, abs=1e-2)
            colours |= {trace.marker.color for trace in bars if trace.name == "chp"}
        colours.add(figures["plan.chp"].data[0].line.color)
    assert len(colours) == 1


def test_releases_and_histograms_hold_the_study(winter):
    fan = report.day_figures(winter, "rules", 2)["forecast.wind"].data
    released = [value for trace in fan if trace.name == "releases" for value in trace.y]
    assert released == pytest.approx(list(winter.releases("wind", 2)["forecast"]), abs=1e-3)
    bars = [trace for trace in report.study_figures(winter)["costs"].data if trace.type == "bar"]
    assert [sum(trace.customdata) for trace in bars] == [5, 5, 5]


@pytest.mark.parametrize(
    ("strategies", "options", "words"),
    [
        ({"a": shop.Idle()}, {"runs": 1}, "1 run of 4h"),
        (None, {"runs": 9, "keep": 0}, "No run was kept in detail"),
        (None, {"runs": 9, "keep": 2}, "the 2 runs that were kept"),
        ({"a": Fragile(), "b": shop.Idle()}, {"runs": 3}, "a: 2 failed. The first was run 0, step 2"),
        ({"a": Broken(), "b": shop.Idle(), "c": shop.Shift()}, {"runs": 3}, "no luck"),
        ({"a": Broken()}, {"runs": 2}, "no luck"),
    ],
)
def test_awkward_studies(tmp_path, strategies, options, words):
    results = play(tmp_path, strategies, shop.UNCERTAIN, **options)
    assert words in page_of(results, tmp_path)[0]
    assert ("costs" in report.study_figures(results)) == results.costs().notna().any(axis=None)


def test_a_large_system_over_a_long_episode_is_cut_down_and_says_so(tmp_path):
    demand = np.repeat([1, 2, 3, 4, 9, 6, 7, 8, 5], 2).tolist()
    scenario = simengine.Scenario(
        time={"step": "12h", "length": "216h"},
        series={"demand": {"forecast": demand}},
        bus={f"b{i}": {"carrier": "electricity"} for i in range(14)},
        load={f"l{i}": {"bus": "b0", "demand": "demand"} for i in range(45)},
        market={"grid": {"bus": "b0", "buy_price": 1}},
    )
    results = simengine.simulate(scenario, {"a": shop.Idle()}, workers=1)
    view = page_of(results, tmp_path)[1]
    assert "Day 9" in view["caption"]
    assert "first 12 of 14 buses" in view["caption"]
    bars = view["topics"][0][1][0]["data"]
    assert len(bars) <= 12
    assert [sum(trace["y"][0] for trace in bars), bars[0]["y"]] == [0, [225, 225]]
    assert len(report.flow_figure(results, "a").data[0].node.label) == 3


def test_the_viewer_keeps_to_its_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr("simengine.report.page.VIEWER_BYTES", 100)
    assert "only the first 1 of 2 strategies" in page_of(play(tmp_path), tmp_path)[0]


def test_the_code_at_the_foot_repeats_the_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = play(tmp_path, ["hold"], shop.UNCERTAIN, runs=3, seed=7, out="a.h5")
    scope = {}
    exec(re.search(r'<pre class="again">(.*?)</pre>', page_of(results, tmp_path)[0], re.DOTALL)[1], scope)
    assert scope["results"].costs().equals(results.costs())


def test_the_page_hides_the_home_folder_and_its_code_still_runs(tmp_path, monkeypatch):
    home = tmp_path / "someone"
    home.mkdir()
    (home / "own.py").write_text("from tests.study.shop import Shift")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("USERPROFILE", str(home))
    monkeypatch.chdir(home)
    results = play(home, [f"{home}/own.py:Shift", "hold"], out="a.h5")
    page = page_of(results, home)[0]
    views = [
        gzip.decompress(base64.b64decode(v)).decode() for v in re.findall(r'data-key=".*?">([^<]*)', page)
    ]
    assert "~/own.py:Shift" in page and "~/own.py:Shift" in "".join(views)
    assert "someone" not in page + "".join(views)
    scope = {}
    exec(re.search(r'<pre class="again">(.*?)</pre>', page, re.DOTALL)[1], scope)
    assert np.array_equal(scope["results"].costs(), results.costs())


def test_only_its_own_report_is_replaced(tmp_path):
    first, second = (play(tmp_path, out=tmp_path / name) for name in ("a.h5", "other/a.h5"))
    page = report.write(first)
    assert report.write(first) == page == tmp_path / "a.html"
    with pytest.raises(InputError, match="--force"):
        report.write(second, page)
    page.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        report.write(first)
    assert page.read_text() == "mine"
    assert report.write(first, force=True).stat().st_size > 1e6
    with pytest.raises(InputError, match="results file itself"):
        report.write(first, first.path, force=True)
    with pytest.raises(InputError, match="cannot be written"):
        report.write(first, page / "b.html")


def test_bad_arguments(tmp_path):
    results = play(tmp_path)
    for call, words in (
        (lambda: report.write(results), "name one"),
        (lambda: report.flow_figure(results, "idel"), "did you mean 'idle'"),
        (lambda: report.day_figures(results, "idle", "wurst"), "did you mean 'worst'"),
        (lambda: report.day_figures(results, "idle", 5), "no run 5"),
        (lambda: report.day_figures(play(tmp_path, keep=0), "idle"), "--keep"),
    ):
        with pytest.raises(InputError, match=words):
            call()


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ["run", str(shop.write(tmp_path)), "-s", "hold", "--workers", "1", "--report", "--out"]
    assert CliRunner().invoke(app, [*run, "a.h5"]).exit_code == 0
    written = (tmp_path / "a.html").read_bytes()
    assert CliRunner().invoke(app, ["report", "a.h5"]).stdout == "a.html\n"
    assert (tmp_path / "a.html").read_bytes() == written
    (tmp_path / "b.html").write_text("mine")
    assert isinstance(CliRunner().invoke(app, [*run, "b.h5"]).exception, InputError)
    assert not (tmp_path / "b.h5").exists()
