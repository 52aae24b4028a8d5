"""Fan charts, against NumPy's quantiles of the whole column."""

import base64
import gzip
import json
import re
import tracemalloc

import numpy as np
import pytest

from simengine import InputError, Strategy, report, simulate, sweep
from simengine.report import fans
from tests.study import shop

# The order of the traces: each band's lower and upper edge, then the median.
SHARES = [0, 1, 0.05, 0.95, 0.25, 0.75, 0.5]


def views(results, path):
    """The charts of each strategy on the page, by key."""
    page = report.write(results, path, force=True).read_text("utf-8")
    section = "".join(re.findall(r'<section id="spread">.*?</section>', page, re.DOTALL))
    packed = re.findall(r'data-key="\d+">(.*?)</script>', section)
    found = [json.loads(gzip.decompress(base64.b64decode(text)))["topics"] for text in packed]
    return [{chart["key"]: chart for _, charts in topics for chart in charts} for topics in found], section


@pytest.mark.parametrize("numbers", [7, 40, 10_000])
def test_any_column_has_the_quantiles_of_its_runs(winter, monkeypatch, numbers):
    monkeypatch.setattr(fans, "NUMBERS_AT_ONCE", numbers)
    figure = report.fan_figure(winter, "rules", "wind.actual")
    due = np.quantile(winter.trajectories("rules", "wind.actual"), SHARES, axis=0)
    np.testing.assert_allclose([trace.y[:-1] for trace in figure.data], due, atol=1e-4)


def test_the_page_has_each_store_and_market(winter, tmp_path):
    charts, site = views(winter, tmp_path / "a.html")[0][1], winter.scenario
    assert list(charts) == [f"fan.{name}.level" for name in site.storage] + [
        f"fan.{name}.net import" for name in site.market
    ]
    level, grid = charts["fan.battery.level"], charts["fan.grid.net import"]
    due = [site.storage["battery"].initial, *winter.trajectories("rules", "battery.level").median()]
    assert level["data"][-1]["y"] == pytest.approx(due, abs=1e-4)
    assert report.fan_figure(winter, "rules", "battery.level").data[-1].y == pytest.approx(due, abs=1e-4)
    net = winter.trajectories("rules", "grid.import") - winter.trajectories("rules", "grid.export")
    assert grid["data"][1]["y"][:-1] == pytest.approx(list(net.max()), abs=1e-4)
    assert [chart["layout"]["yaxis"]["title"]["text"] for chart in (level, grid)] == ["MWh", "MW"]


def test_a_failed_run_counts_until_it_fails(tmp_path):
    class Frail(Strategy):
        def act(self, view):
            assert view.step < 1 + view.run
            view.record("<b>", view.run)

    results = simulate(shop.load(tmp_path, shop.UNCERTAIN), {"own": Frail()}, runs=3, workers=1)
    figure = report.fan_figure(results, "own", "<b>")
    assert figure.data[-1].y[:4] == (1, 1.5, 2, None)
    assert "<b>" not in figure.layout.title.text


def test_long_runs_are_thinned_and_many_points_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(fans, "MOST_POINTS", 2)
    monkeypatch.setattr(fans, "PAGE_BYTES", 100)
    vary = {"storage.battery.capacity": [1, 2]}
    results = sweep(shop.load(tmp_path), shop.Idle(), vary=vary, runs=2, workers=1)
    (charts,), section = views(results, tmp_path / "a.html")
    assert charts["fan.grid.net import"]["data"][-1]["y"] == [1.5, 3.5, 3.5]
    assert "mean over 2 steps" in section
    assert "first 1 of 2 strategies" in section


def test_memory_does_not_hold_all_runs(monkeypatch):
    monkeypatch.setattr(fans, "NUMBERS_AT_ONCE", 40_000)
    column = np.broadcast_to(np.arange(20_001.0)[:, None], (20_001, 96))  # 15 MB, if it were read whole.
    tracemalloc.start()
    found = fans.quantiles(lambda index: column[index].copy(), *column.shape)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found[3] == 10_000).all()
    assert peak < 2e6


def test_what_cannot_be_drawn_is_refused_or_left_out(winter, tmp_path):
    with pytest.raises(InputError, match=r"did you mean 'battery\.level'"):
        report.fan_figure(winter, "rules", "batery.level")
    bare = simulate(shop.load(tmp_path), "hold", runs=2, keep=0, workers=1)
    with pytest.raises(InputError, match="no run was kept"):
        report.fan_figure(bare, "hold", "battery.level")
    assert views(bare, tmp_path / "a.html") == ([], "")
