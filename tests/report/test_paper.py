"""The charts as files for a paper."""

import asyncio
import json
import re
import struct
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from simengine import InputError, report
from simengine.cli import app
from simengine.report.paper import safe_names
from tests.report.conftest import BROWSER
from tests.report.test_report import play
from tests.study import shop

needs_browser = pytest.mark.skipif(not BROWSER, reason="figures were NOT drawn, as there is no chromium")
LABEL = "../<b>$x$</b>"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return play(folder, {"rest": shop.Idle(), LABEL: shop.Shift()}, out=folder / "a.h5")


@pytest.fixture
def undrawn(monkeypatch):
    """For the tests of names and places, which need no browser."""
    monkeypatch.setattr("simengine.report.images.draw", lambda figures, kind: [b"new"] * len(figures))


@needs_browser
def test_the_command_writes_a_pdf_that_the_chart_fills(results):
    words = ["figures", str(results.path), "--chart", "ledger", "--width", "90", "--json"]
    path = results.path.with_name("a-figures") / "ledger.pdf"
    assert json.loads(CliRunner().invoke(app, words).stdout) == {"figures": [str(path)]}
    pdf = path.read_bytes()
    (points,) = re.findall(rb"/MediaBox \[0 0 ([\d.]+)", pdf)
    assert float(points) / 72 * 25.4 == pytest.approx(90, abs=0.5)
    # A margin would shift the chart, and push its foot off the page.
    drawing = zlib.decompressobj().decompress(pdf.partition(b"stream\n")[2])
    assert re.findall(rb"(\S+ \S+) cm", drawing)[1] == b"0 0"


@needs_browser
def test_an_svg_keeps_a_label_as_text_and_works_in_a_notebook(results, tmp_path):
    async def cell():
        return report.write_figures(results, tmp_path, format="svg", charts="ledger")

    # In a thread, as Playwright may have left its own loop in this one.
    with ThreadPoolExecutor(1) as pool:
        (path,) = pool.submit(asyncio.run, cell()).result()
    assert {LABEL, "rest", "cost (USD)"} <= set(ElementTree.parse(path).getroot().itertext())


@needs_browser
def test_a_png_has_300_dots_per_inch(results, tmp_path):
    png = report.write_figures(results, tmp_path, format="png", charts="levels", width=127)[0].read_bytes()
    assert struct.unpack(">I", png[16:20]) == (5 * 300,)
    assert struct.unpack(">4sIIBI", png[37:54]) == (b"pHYs", 11811, 11811, 1, zlib.crc32(png[37:50]))


def test_which_files_are_written(results, tmp_path, undrawn):
    def names(**choices):
        return [path.stem for path in report.write_figures(results, tmp_path, force=True, **choices)]

    own = ["bus-power", "events", "levels", "prices", "plan-battery"]
    assert {f"{key}_b-x-b_typical" for key in own} | {"ledger", "flows_b-x-b"} <= set(names())
    assert "costs" not in names()
    assert names(labels=results.labels, charts="bus.*", day=0) == [
        "bus-power_rest_run-0",
        "bus-power_b-x-b_run-0",
    ]


def test_names_are_safe_and_differ():
    names = safe_names(["a+b", "a b", "A/B", "..", "Süd", "é" * 300])
    assert list(names.values()) == ["a-b", "a-b-2", "A-B-3", "unnamed", "Süd", "é" * 40]


def test_nothing_is_overwritten_unasked(results, tmp_path, undrawn):
    mine = tmp_path / "ledger-differences.pdf"
    mine.write_text("mine")
    with pytest.raises(InputError, match=r"already exists; .*--force"):
        report.write_figures(results, tmp_path)
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")
    report.write_figures(results, tmp_path, force=True)
    assert mine.read_text() == "new"
    for precious in (results.path, results.path.with_name("shop.toml")):
        mine.unlink()
        mine.symlink_to(precious)
        with pytest.raises(InputError, match="never overwritten"):
            report.write_figures(results, tmp_path, force=True)


def test_bad_arguments(results, tmp_path, undrawn):
    for choices, words in (
        ({"format": "eps"}, "unknown format 'eps'"),
        ({"width": 3.5}, "60 to 1000 millimetres, not 3.5"),
        ({"charts": "ledgr"}, "did you mean 'ledger'"),
        ({"labels": "rst"}, "did you mean 'rest'"),
        ({"day": "wurst"}, "did you mean 'worst'"),
        ({"out": results.path}, "is a file; name a folder"),
    ):
        with pytest.raises(InputError, match=words):
            report.write_figures(results, **{"out": tmp_path} | choices)
    with pytest.raises(InputError, match="name a folder"):
        report.write_figures(play(tmp_path))


def test_what_is_missing_is_named_with_its_cure(results, tmp_path, monkeypatch):
    monkeypatch.setenv("BROWSER_PATH", str(tmp_path / "no-browser"))
    with pytest.raises(InputError, match="kaleido_get_chrome"):
        report.write_figures(results, tmp_path / "new")
    monkeypatch.setitem(sys.modules, "kaleido", None)
    with pytest.raises(InputError, match=r"pip install .kaleido"):
        report.write_figures(results, tmp_path / "new")
    assert not list(tmp_path.iterdir())
