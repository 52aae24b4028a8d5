"""The page in headless Chromium."""

import contextlib

import pytest
from typer.testing import CliRunner

import simengine
from simengine import report
from simengine.cli import app
from tests.datafiles.exports import hourly, write

MARKUP = "<b>x</b></script><img src=x>&lt;"


def settle(page):
    page.wait_for_selector("[aria-busy=true]", state="detached", timeout=120_000)


@contextlib.contextmanager
def visit(browser, path, width=1200):
    """Fails on any console error, and on any request but that for the page."""
    page, errors, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri(), timeout=120_000)
    settle(page)
    yield page
    page.close()
    assert (errors, requests) == ([], [path.as_uri()])


def drawn(page, key):
    return page.locator(f'[data-key="{key}"] .plot').evaluate("plot => plot.data")


def choose(page, selector, label):
    page.select_option(selector, label=label)
    settle(page)


def test_selectors_change_the_plots_on_a_phone(browser, winter, tmp_path):
    with visit(browser, report.write(winter, tmp_path / "a.html"), width=375) as page:
        assert page.inner_text(".verdict") == winter.verdict()
        for label, day, run in (
            ("plain", "The best day", winter.costs().mean(axis=1).idxmin()),
            ("rules", "The worst day", winter.costs().mean(axis=1).idxmax()),
        ):
            page.select_option("#days [name=strategy]", label=label)
            choose(page, "#days [name=day]", day)
            grid = next(trace for trace in drawn(page, "bus.power") if trace["name"] == "grid")
            assert grid["y"] == pytest.approx(list(winter.trajectory(label, run)["grid.import"]), abs=1e-3)
            assert page.inner_text("#days .caption").startswith(f"Run {run},")
            assert ("situation that ras met" in page.inner_text("#days")) == (label == "rules")
        before = drawn(page, "flows")[0]["link"]["value"]
        choose(page, "#flows select", "bound")
        assert drawn(page, "flows")[0]["link"]["value"] != before
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_markup_stays_text(browser, tmp_path):
    class Logger(simengine.Strategy):
        def act(self, view):
            view.record(MARKUP, 1.0)

    class Faulty(simengine.Strategy):
        def act(self, view):
            raise ValueError(MARKUP)

    scenario = simengine.Scenario(
        description=MARKUP,
        currency="<i>$</i>",
        bus={"<i>bus</i>": {"carrier": "electricity"}},
        load={MARKUP: {"bus": "<i>bus</i>", "demand": 1}},
        market={"%{y}<br>": {"bus": "<i>bus</i>", "buy_price": 5}},
    )
    results = simengine.simulate(scenario, {MARKUP: Logger(), "<u>": Faulty()}, workers=1)
    with visit(browser, report.write(results, tmp_path / "a.html")) as page:
        assert page.locator("img, b, u, main a:not(.modebar-btn)").count() == 0
        for part in ("header .note", "#table tbody", "#failures", "#days select"):
            assert MARKUP in page.text_content(part)
        assert MARKUP in page.locator(".node-label").all_text_contents()
        bus = page.locator('[data-key^="bus."] .plot')
        assert bus.locator(".legendtext").all_text_contents() == [MARKUP, "%{y}<br>"]
        assert "<i>$</i>/MWh" in page.text_content('[data-key="prices"] .ytitle')
        bus.hover()
        page.wait_for_selector(".hoverlayer .legendtext")
        hover = bus.locator(".hoverlayer").text_content()
        assert MARKUP in hover
        assert "%{y}<br>" in hover


def test_the_page_of_check_marks_gaps_and_filled_values(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = [hour % 24 + 0.5 for hour in range(72)]
    values[30], values[50:53] = "", [""] * 3
    write(tmp_path / "&lt;.csv", hourly("2024-01-15", values, ["time", MARKUP]))
    others = "".join(f"load.l{number} = {{ bus = 'b', demand = {[number] * 24} }}\n" for number in range(8))
    (tmp_path / "site.toml").write_text(
        f"format = 1\ndescription = '{MARKUP}'\ncurrency = '<i>$</i>'\ntime.episodes = 3\n{others}"
        f"bus.b.carrier = 'electricity'\nload.a = {{ bus = 'b', demand = '{MARKUP}' }}\n"
        f"market.m = {{ bus = 'b', buy_price = {{ '00:00' = 50 }} }}\n"
        f"[series.'{MARKUP}']\n"
        f"forecast = {{ file = '&lt;.csv', column = '{MARKUP}', fill = '1h', unit = 'MBtu/h' }}\n"
    )
    assert "gap of 3h" in str(CliRunner().invoke(app, ["check", "site.toml", "--report"]).exception)
    with visit(browser, tmp_path / "site-check.html", width=375) as page:
        line, heat = (page.locator(".plot").nth(n).evaluate("plot => plot.data") for n in (0, 1))
        assert [trace.get("name") for trace in line] == ["forecast", "filled", "gap"]
        assert (line[1]["x"], line[2]["x"][0]) == (["2024-01-16 06:30:00"], "2024-01-17 02:30:00")
        assert [n for n, value in enumerate(line[0]["y"]) if value is None] == [50, 51, 52]
        assert heat[0]["z"][3] == [pytest.approx(3.5 * 0.293071), pytest.approx(3.5 * 0.293071), None]
        assert (heat[1]["y"], heat[2]["y"]) == ([6.5], [2.5, 3.5, 4.5])
        for part in ("header .note", ".failure", "#warnings", "figcaption", "#energy", "#files", "select"):
            assert MARKUP in page.text_content(part)
        choose(page, "#series select", "l7.demand … m.buy_price")
        assert "<i>$</i>/MWh" in page.text_content('[data-key="heat.m.buy_price"] .plot')
        assert page.locator("img, b, i, u").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
