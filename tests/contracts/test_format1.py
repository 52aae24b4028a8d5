"""Files of format 1 open for good. Those in format1/ were saved once: mend the reader, never them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import simengine
from simengine.cli import app

FOLDER = Path(__file__).parents[1] / "format1"
COSTS = [175.681847, 199.709907, 237.804981, 181.632048]


@pytest.fixture
def file(tmp_path):
    """Away from its scenario and data, which it must not need."""
    return Path(shutil.copy(FOLDER / "study.h5", tmp_path))


@pytest.mark.parametrize("stored", [False, True], ids=["from its file", "from the results"])
def test_the_scenario_means_what_it_did(file, stored):
    scenario = simengine.load_results(file).scenario if stored else simengine.load_scenario(FOLDER)
    assert (scenario.time.steps, scenario.time.episodes, scenario.storage["battery"].initial) == (8, 2, 30)
    assert scenario.load["homes"].shift.most(50) == approx(5)
    day = simengine.simulate(scenario, ["perfect"], runs=1, seed=7, workers=1)
    # The meter's kWh over three hours, with the fourth row filled in.
    metered = np.array([70.2, 61.5, 140.1, 128.7, 117.3, 150.6, 198.0, 99.9])
    assert day.trajectory("perfect")["demand.actual"].to_numpy() == approx(metered / 3)
    assert day.costs()["perfect"][0] == approx(130.372077, rel=1e-5)


def test_every_dataset_is_read(file):
    results, stored = simengine.load_results(file), {}
    with h5py.File(file) as h5:
        h5.visititems(lambda path, it: stored.update({path: it[()]} if isinstance(it, h5py.Dataset) else {}))

    def under(*groups):
        parts = [(*path.rpartition("/"), values) for path, values in stored.items()]
        return {name: values for group, _, name, values in parts if group in groups}

    totals, columns = under("strategies/rules/totals"), under("series", "strategies/rules/trajectories")
    assert {"cost.peak", "emissions.co2"} <= totals.keys()
    assert {"sun.actual", "hamlet.voltage", "homes.owed", "oedp.group"} <= columns.keys()
    np.testing.assert_equal({name: results.totals("rules")[name].to_numpy() for name in totals}, totals)
    for run in range(3):
        trajectory, plans = results.trajectory("rules", run), results.plans("rules", run)
        for name, values in columns.items():
            np.testing.assert_equal(trajectory[name].to_numpy(), values[run])
        hooks = [(plan.info["hook"], plan.info["step"]) for plan in plans]
        assert hooks == [("plan", 0), ("revise", 0), ("revise", 2), ("revise", 4), ("revise", 6)]
        for name, values in under("strategies/rules/plans").items():
            np.testing.assert_equal(plans[0][name], values[run, 0])
        for name, values in under("strategies/rules/revisions").items():
            np.testing.assert_equal(plans[-1][name], values[run, -1, :2])
        for name in ("demand", "sun"):
            forecast = results.releases(name, run)["forecast"].to_numpy()
            np.testing.assert_equal(forecast, stored[f"releases/{name}"][run].ravel())


def test_the_study_has_its_numbers(file):
    results = simengine.load_results(file)
    assert (results.specs, results.seed) == ({"rules": "oedp(groups=3)+ras"}, 7)
    assert results.costs()["rules"].tolist() == approx(COSTS)
    assert results.summary().loc["rules", "mean"] == approx(np.mean(COSTS))
    assert str(results.times(1)[0]) == "2024-03-05 00:00:00+01:00"
    assert results.failures().empty
    audit = simengine.audit_results(results)
    assert audit.ok, audit.faults
    assert (audit.covered["rules"].in_full, audit.covered["rules"].totals_only) == (3, 1)


@pytest.mark.parametrize("command", ["summary", "audit", "export", "report"])
def test_commands_open_it(file, command):
    done = CliRunner().invoke(app, [command, str(file)], catch_exceptions=False)
    assert done.exit_code == 0, done.output


def test_a_newer_scenario_is_refused(tmp_path):
    text = (FOLDER / "scenario.toml").read_text("utf-8")
    (tmp_path / "newer.toml").write_text(text.replace("format = 1", "format = 99\nnovelty = true"), "utf-8")
    with pytest.raises(simengine.InputError, match=r"newer\.toml.*99; upgrade simengine"):
        simengine.load_scenario(tmp_path / "newer.toml")


def test_newer_results_are_refused(file):
    with h5py.File(file, "r+") as h5:
        h5.attrs["format"] = 99
        del h5["strategies"]  # A newer format may be laid out in any way.
    with pytest.raises(simengine.InputError, match=r"study\.h5.*99.*upgrade simengine"):
        simengine.load_results(file)


def test_a_saved_study_keeps_the_default_prices_that_it_was_billed_at(tmp_path):
    saved = simengine.load_results(FOLDER / "defaults" / "study.h5")
    assert not simengine.audit_results(FOLDER / "defaults" / "study.h5").faults
    # 4 kWh are bought at 0.2, and 4 are missing from the battery: at the diesel's 0.9 then, and 0.2 now.
    for scenario, cost, lost_load_price in ((saved.scenario, 4.4, 10), (FOLDER / "defaults", 1.6, 100)):
        out = tmp_path / f"{cost}.h5"
        simengine.simulate(scenario, ["follow"], workers=1, out=out)
        again = simengine.load_results(out)
        assert again.costs()["follow"].tolist() == approx([cost])
        assert again.scenario.bus["power"].lost_load_price == lost_load_price
        assert not simengine.audit_results(out).faults
