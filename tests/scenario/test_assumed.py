"""Strategies plan on the numbers of `[assumed]`, and the plant bills the true ones."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import simengine
from simengine import InputError, load_scenario
from simengine.scenario.scenario import site_of, told_site
from tests.comparing import compared, must_compare
from tests.in_memory import Played
from tests.model.test_properties import PERFECT, half, is_plain, tripped
from tests.systems import seeds, systems

WRONG = Path(__file__).parents[1] / "cases" / "devices" / "wrong-model.toml"
KEY = "assumed.storage.battery.discharge_efficiency"


def assuming(keys, **overrides):
    return load_scenario(WRONG, {"assumed": keys, **overrides})


@pytest.mark.parametrize("order", [1, -1])
def test_only_perfect_knows_the_truth_though_both_models_have_one_shape(order, tmp_path):
    specs = ["deterministic(look_ahead=None)", "perfect"][::order]
    results = simengine.simulate(WRONG, specs, workers=1, out=tmp_path / "a.h5")
    assert results.costs().iloc[0].tolist() == pytest.approx([5.25, 4.5][::order])
    assert simengine.audit_results(tmp_path / "a.h5").ok
    assert simengine.replay(tmp_path / "a.h5", specs[::order][0], 0).matches


def test_a_sweep_varies_what_is_assumed():
    results = simengine.sweep(WRONG, ["deterministic"], vary={KEY: [0.5, 1]}, workers=1)
    assert results.costs().iloc[0].tolist() == pytest.approx([4.5, 5.25])


def test_a_level_beyond_the_assumed_capacity_reads_as_full():
    seen = []

    class Filler(simengine.Strategy):
        def act(self, view):
            seen.append((view.scenario.storage["battery"].capacity, view.level["battery"]))
            return {"battery": -10}

    run = Played(assuming({"storage.battery.capacity": 4}), Filler())
    assert (seen, run["battery.level"].tolist()) == ([(4, 0), (4, 4)], [10, 10])


def test_a_number_may_stand_for_a_series_and_a_charge_may_be_unknown():
    """Told of a flat price and no charges, `mpc` has no reason to use the battery."""
    keys = {"market.grid": {"buy_price": 0.2, "peak_price": 0, "daily_charge": 0}}
    scenario = assuming(keys, **{"market.grid.peak_price": 3, "market.grid.daily_charge": 12})
    assert Played(scenario, "mpc").cost == pytest.approx(4.5 + 30 + 1)


def test_an_assumed_error_changes_the_samples_and_not_the_days():
    wide = load_scenario("home-battery", {"assumed": {"series.*.error.sigma": 0.9}})
    assert told_site(wide).series["demand"].error.sigma == 0.9 != site_of(wide).series["demand"].error.sigma
    days = (Played(each, "idle")["demand.actual"] for each in (wide, load_scenario("home-battery")))
    np.testing.assert_array_equal(*days)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"storage.batery.capacity": 5}, "assumed.storage.batery.capacity: .*did you mean 'battery'"),
        ({"storage.battery.capacty": 5}, "assumed.storage.battery.capacty: .*did you mean 'capacity'"),
        ({"storage.battery.capacity": -5}, "assumed.storage.battery.capacity: must be"),
        ({"storage.spare": {"bus": "power", "capacity": 5}}, "assumed.storage.spare.bus: unknown storage"),
        ({"storage.battery": None}, "assumed.storage.battery: must be a number"),
        ({"storage.battery": 0}, "assumed.storage.battery: must be a table"),
        ({"market.grid.buy_price": [1, 2]}, "must be a number, or the name of a series"),
        ({"time.step": "30min"}, "assumed.time.step: is the same for the plant and for strategies"),
        ({"market.grid.peak_price": 5}, "assumed: needs peaks of 'grid'"),
        ({"load.site.bus": "other"}, "assumed: changes which buses load.site"),
        ({"load.site.shift.max": 1}, "assumed: changes whether the set-point 'site.shift' exists"),
    ],
)
def test_what_cannot_be_assumed_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        assuming(keys, **{"bus.other": {"carrier": "electricity"}})


@must_compare(6)
@half
@given(systems(steps=(2, 5)), seeds)
def test_planners_bear_any_wrong_number_and_never_beat_perfect(scenario, seed):
    rng, site, wrong = np.random.default_rng(seed), site_of(scenario), {}
    choices = {
        "storage": {"capacity": [2, 60], "loss": [0, 0.2], "charge_max": [1, 20], "min_level": [0, "20%"]},
        "converter": {"capacity": [4, 30], "ramp": [1, 50], "cost": [0, 90], "min_output": [0, 3]},
        "market": {"import_max": [3, 50], "shortfall_fee": [0, 40]},
    }
    for kind, keys in choices.items():
        for name in getattr(site, kind):
            wrong |= {
                f"{kind}.{name}.{key}": own[rng.integers(2)]
                for key, own in keys.items()
                if rng.random() < 0.5
            }
    try:
        scenario = load_scenario(scenario, {"assumed": wrong})
    except InputError:  # Such as a capacity below the first output.
        return
    perfect = Played(scenario, PERFECT)
    for spec in ("mpc", "deterministic+follow"):
        run = Played(scenario, spec)
        if is_plain(run) and not tripped(perfect):
            compared()
            assert run.cost >= perfect.cost - 1e-6 * abs(perfect.cost) - 1e-3
