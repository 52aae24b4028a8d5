import json

import numpy as np
import pandas as pd
import pytest

from simengine.scenario.scenario import contents_of
from tests.datafiles.exports import write
from tests.study import shop

SHORT = "--set=market.grid.import_max=2.5"
MARKING = """
from simengine import Strategy

open("ran", "w").close()

class Own(Strategy):
    pass
"""


def test_warnings_are_shown_by_check_and_mentioned_by_run(cli):
    status, out, _ = cli("check", "shop.toml", SHORT)
    assert (status, "with 1 warning." in out, "Warning: bus.power: demand" in out) == (0, True, True)
    assert json.loads(cli("check", "shop.toml", SHORT, "--json")[1])["warnings"][0]["kind"] == "unmet"
    status, out, errors = cli("run", "shop.toml", SHORT, "-s", "hold", "--json")
    assert (status, json.loads(out)["runs"]) == (0, 1)
    assert errors.startswith("Warning: bus.power: demand")


def test_all_that_calibrate_prints_can_be_appended_to_the_scenario(cli, tmp_path):
    actual = np.tile([1, 2, 3, 4], 60) * np.random.default_rng(0).normal(1.1, 0.05, 240)
    text = shop.TOML.replace('"4h"', '"4h"\nepisodes = 60').replace(
        "3, 4]", f"3, 4]\nactual = {actual.tolist()}"
    )
    shop.write(tmp_path, text.rstrip())
    found = json.loads(cli("calibrate", "shop.toml", "--json")[1])["series"]["demand"]
    assert (found["days"], found["error"]["bias"]) == (10, pytest.approx(0.1, abs=0.01))
    shop.write(tmp_path, text.rstrip() + cli("calibrate", "shop.toml")[1])
    assert cli("check", "shop.toml")[0] == 0


@pytest.fixture
def with_code(cli, tmp_path):
    """A scenario that names a file which leaves a mark when it runs. Gives the mark's path."""
    (tmp_path / "marking.py").write_text(MARKING)
    labels = "[strategies]\nown = 'deterministic+marking.py:Own'\nhold = 'marking.py:Own'\n"
    shop.write(tmp_path, shop.TOML + labels)
    return tmp_path / "ran"


@pytest.mark.parametrize(
    "command", ["run", "run -s own", "run -s a=own", "check", "check --json", "check -s own", "plan -s own"]
)
def test_a_scenarios_code_needs_the_flag(cli, with_code, command):
    status, _, errors = cli(*command.split(), "shop.toml")
    assert (status, "--allow-code" in errors, with_code.exists()) == (2, True, False)


@pytest.mark.parametrize("command", ["calibrate", "plan", "run -s hold", "check -s deterministic+hold"])
def test_other_commands_leave_it_alone(cli, with_code, command):
    cli(*command.split(), "shop.toml")
    assert not with_code.exists()


def test_opening_a_results_file_runs_no_code(cli, with_code):
    from simengine import InputError, load_results, simulate

    assert cli("run", "shop.toml", "--allow-code", "--workers=1", "--out=a.h5")[0] == 0
    with_code.unlink()
    assert cli("summary", "a.h5")[0] == 0
    results = load_results("a.h5")
    results.trajectory("own", run=0)
    with pytest.raises(InputError, match="--allow-code"):
        simulate(results.scenario)
    assert not with_code.exists()


METERED = """
format = 1
power_unit = "kW"
time = { timezone = "Europe/Berlin", start = 2024-03-30T12:00:00, episodes = 2 }
bus.power.carrier = "electricity"
load.house = { bus = "power", demand = "demand" }
market.grid = { bus = "power", buy_price = 0.3 }

[series.demand]
forecast = { file = "meter.csv", column = ["day", "night"], cumulative = true, stamps = "middle" }
actual = { file = "across.csv", where = { meter = ["a", "b"] }, timezone = "UTC" }
updates = { file = "issues.csv", column = "load", issued = "issued", unit = "MBtu/h" }
"""


@pytest.fixture
def metered(tmp_path):
    """A steady 3 kW, from files that need the keys of the layouts."""
    hours = pd.date_range("2024-03-30", periods=40 * 24, freq="h")
    write(
        tmp_path / "meter.csv",
        [["UTC", "day", "night"], *([at, 900 + n, 2 * n] for n, at in enumerate(hours))],
    )
    days = (
        [meter, f"{day:%F}", *[value] * 24] for day in hours[::24] for meter, value in (("a", 1), ("b", 2))
    )
    write(tmp_path / "across.csv", [["meter", "date", *range(1, 25)], *days])
    write(
        tmp_path / "issues.csv",
        [["time (UTC)", "issued", "load"], ["2024-03-30 15:00", "2024-03-30 09:00", 0.01]],
    )
    (tmp_path / "site.toml").write_text(METERED)


def test_energy_is_shown_by_local_day_or_month(cli, metered):
    found = json.loads(cli("check", "site.toml", "--json")[1])["energy"]
    assert (found["periods"], found["hours"]) == (["2024-03-30", "2024-03-31", "2024-04-01"], [12, 23, 13])
    assert (found["unit"], found["series"]) == ("kWh", {"demand": [36, 69, 39]})
    # Steps of a day begin at noon, so each is shared between two days.
    out = cli(
        "check",
        "site.toml",
        "--set=time.episodes=35",
        "--set=time.step=24h",
        "--set=series.demand.updates.interval=48h",
        "--set=series.demand.updates.stamps=start",
    )[1]
    rows = [line.split() for line in out.splitlines() if line.startswith(("2024-0", "total"))]
    assert rows == [
        ["2024-03", "35", "105.0"],
        ["2024-04", "720", "2,160.0"],
        ["2024-05", "85", "255.0"],
        ["total", "840", "2,520.0"],
    ]


def test_files_of_updates_are_listed(cli, metered):
    out = " ".join(cli("check", "site.toml")[1].split())
    assert "demand.updates issues.csv load MBtu/h" in out
    assert "demand.updates has 1 issue, from 2024-03-30 10:00" in out
    assert "Warning: series.demand.updates: issues.csv: MBtu" in out
    leads = '--set=series.demand.updates={ 1h = { file = "meter.csv", column = "day" } }'
    assert "demand.updates.1h" in cli("check", "site.toml", leads)[1]


def test_a_study_with_these_keys_is_saved_audited_and_resumed(cli, metered, tmp_path):
    from simengine import load_results, load_scenario

    run = ["run", "site.toml", "-s", "hold", "--workers=1", "--out=a.h5"]
    assert cli(*run, "--runs=1")[0] == cli(*run, "--runs=2", "--resume")[0] == cli("audit", "a.h5")[0] == 0
    assert cli(*run, "--resume", '--set=series.demand.actual.where.meter=["a"]')[0] == 2
    results = load_results("a.h5")
    assert results.costs()["hold"].tolist() == pytest.approx([3 * 24 * 0.3] * 2)
    again = load_scenario(results.scenario, {"time.step": "30min"})
    assert contents_of(again).records["demand"].forecast.tolist() == [3] * 96
    for path in tmp_path.glob("*.csv"):
        path.unlink()
    assert cli("replay", "a.h5")[0] == cli("report", "a.h5")[0] == 0


def test_the_page_replaces_only_itself(cli, metered, tmp_path):
    for _ in range(2):
        assert cli("check", "site.toml", "--report")[1].endswith("Wrote site-check.html\n")
    (tmp_path / "notes.html").write_text("mine")
    assert (cli("check", "site.toml", "--out=notes.html")[0], (tmp_path / "notes.html").read_text()) == (
        2,
        "mine",
    )
    found = json.loads(cli("check", "site.toml", "--out=notes.html", "--force", "--json")[1])
    assert (found["report"], (tmp_path / "notes.html").read_text("utf-8")[:15]) == (
        "notes.html",
        "<!doctype html>",
    )
    (tmp_path / "link.html").symlink_to("issues.csv")
    for name in ("site.toml", "meter.csv", "link.html", "own.py"):
        before = (tmp_path / name).read_bytes()
        status, _, errors = cli("check", "site.toml", "-s", "own.py:Idle", "--out", name, "--force")
        assert (status, "input" in errors, (tmp_path / name).read_bytes()) == (2, True, before)


def test_a_scenario_with_gaps_gets_its_page_and_is_still_refused(cli, metered, tmp_path):
    for arguments in (["--report"], []):
        status, out, errors = cli("check", "site.toml", "--set=time.episodes=50", *arguments)
        assert (status, out, "has no row for" in errors) == (2, "", True)
    assert "Refused: " in (tmp_path / "site-check.html").read_text("utf-8")
    assert cli("check", "site.toml", "--set=time.step=7h", "--out=other.html")[0] == 2
    assert not (tmp_path / "other.html").exists()


def test_check_says_what_span_was_taken_and_run_warns_of_a_monthly_peak_on_single_days(cli, tmp_path):
    (tmp_path / "base.toml").write_text(f"""
format = 1
time = {{ start = 2023-03-01, step = "12h", episodes = "all" }}
bus.power.carrier = "electricity"
load.shop = {{ bus = "power", demand = {[1] * 6} }}
market.grid = {{ bus = "power", buy_price = 50, peak_price = 9, peak_period = "month" }}
""")
    (tmp_path / "site.toml").write_text('format = 1\nextend = "base.toml"\n')
    said = " ".join(cli("check", "site.toml")[1].split())
    assert "3 × 24h in steps of 12h" in said
    assert "to 2023-03-04 00:00 UTC, as far as series.shop.demand allows" in said
    ended = ("--set", "time.end=2023-03-02", "--set", "load.shop.demand=1")
    assert "03-03 00:00 UTC, as far as time.end allows" in " ".join(
        cli("check", "site.toml", *ended)[1].split()
    )
    assert "the peak is billed by the month" in " ".join(cli("run", "site.toml", "-s", "idle")[2].split())


def test_run_gives_the_peak_warning_once(cli):
    monthly = ("--set", "market.grid.peak_price=9", "--set", "market.grid.peak_period=month")
    status, out, err = cli("run", "shop.toml", "-s", "idle", "--runs", "1", *monthly)
    assert (status, (out + err).count("Warning: market.grid.peak_period")) == (0, 1)
