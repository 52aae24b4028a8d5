"""The pilot area uses wind, sun, wear, pollutants and a subsidy together, from the command to the report."""

import base64
import gzip
import re

import pytest
from typer.testing import CliRunner

import simengine
from simengine.cli import app


def command(*arguments):
    result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_a_study_is_tabled_stored_audited_and_reported(tmp_path):
    file, page = tmp_path / "pilot.h5", tmp_path / "pilot.html"
    table = command(
        "run", "pilot-summer", "-s", "oedp(groups=2)+ras", "--runs=2", "--workers=1", "--out", file
    )
    command("audit", file)
    command("report", file, "--out", page)
    packed = re.findall(r'data-key="">([^<]*)', page.read_text("utf-8").partition("</main>")[0])
    charts = "".join(gzip.decompress(base64.b64decode(view)).decode() for view in packed)
    for pollutant in ("nox", "so2", "co2"):
        assert f"emissions.{pollutant}" in table
        assert f"Emissions of {pollutant}" in charts
    stored, bundled = simengine.load_results(file).scenario, simengine.load_scenario("pilot-summer")
    assert stored.storage["battery"].wear == bundled.storage["battery"].wear
    assert stored.series["wind"].error == bundled.series["wind"].error


@pytest.mark.parametrize("name", ["winter", "summer", "winter-separate", "summer-separate"])
def test_perfect_meters_what_it_planned_and_serves_all_load(name):
    exact = {f"series.{key}.error": None for key in ("wind", "pv", "electricity", "thermal", "gas")}
    scenario = simengine.load_scenario(f"pilot-{name}", exact)
    totals = simengine.simulate(scenario, ["perfect"], runs=1, workers=1).totals("perfect")
    assert totals["cost"][0] == pytest.approx(simengine.plan(scenario, "deterministic").info["objective"])
    assert totals["unserved"][0] == pytest.approx(0, abs=1e-6)
