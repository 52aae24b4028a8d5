"""The cautions under the table: prices that were not set, and a bound that is none."""

import html
import shutil
from pathlib import Path

import h5py
import pytest

import simengine
from simengine.report import write
from simengine.results.analysis.summary_cautions import cautions
from simengine.results.analysis.unset_prices import unset_prices
from tests.scenario.network.networks import chain
from tests.scenario.network.test_limits import loads, sources
from tests.scripted import Scripted
from tests.strategies.playing import store


def site(north=None, south=None, price=100, **keys):
    """One hour. Each of two buses buys its load of 10, and lost load costs 10,000 by default."""
    buses = {"north": north or {}, "south": south or {}}
    tables = {
        "time": {"length": "1h"},
        "bus": {name: {"carrier": "electricity"} | own for name, own in buses.items()},
        "load": {f"{name}_use": {"bus": name, "demand": 10} for name in buses},
        "market": {f"{name}_grid": {"bus": name, "buy_price": price} for name in buses},
    }
    return simengine.Scenario(**tables | keys)


def said(scenario, plan, **options):
    return cautions(simengine.simulate(scenario, {"it": Scripted(plan)}, runs=2, workers=1, **options))


def lost_load(part, keys):
    return [f"You did not set the price of lost load, and its default makes up {part}. Set {keys}."]


def test_lost_load_is_named_from_a_tenth_of_the_bill():
    assert said(site(), {"south.shed": 0.022}) == []  # 220 of 2,218
    expected = lost_load("10 % of the bill of it", "bus.south.lost_load_price")
    assert said(site(), {"south.shed": 0.023}) == expected  # 230 of 2,228


@pytest.mark.parametrize("keep", [0, 1, 2])
@pytest.mark.parametrize("price", [1000, 10_000, 50_000])
def test_a_price_that_was_set_is_never_blamed(keep, price):
    assert said(site(north={"lost_load_price": price}), {"north.shed": 5}, keep=keep) == []


@pytest.mark.parametrize(("keep", "share"), [(2, "60"), (0, "at least 54")])
def test_only_the_part_at_the_default_price_counts(keep, share):
    """The bill is 1,000 × 5 + 10,000 + 1,400. Without trajectories, all 6 may have cost 1,000."""
    scenario = site(north={"lost_load_price": 1000}, price=120)
    found = said(scenario, {"north.shed": 5, "south.shed": 1}, keep=keep)
    assert found == lost_load(f"{share} % of the bill of it", "bus.south.lost_load_price")


def test_shifted_load_that_is_never_made_up_counts_on_its_bus():
    flexible = {f"{bus}_use": {"bus": bus, "demand": 10, "shift": {"max": 5}} for bus in ("north", "south")}
    scenario = site(north={"lost_load_price": 1000}, load=flexible)
    assert said(scenario, {"north_use.shift": 5}) == said(scenario, {"north_use.shift": 5}, keep=0) == []
    assert said(scenario, {"south_use.shift": -5})[0].endswith("Set bus.south.lost_load_price.")


def test_spill_is_named_though_it_follows_a_price_that_was_set():
    (found,) = said(site(north={"lost_load_price": 900}), {"north.spill": 2})
    assert "spilled energy, and its default makes up 45 % of the bill of it" in found  # 1,800 of 4,000
    assert found.endswith("Set bus.north.spill_price.")
    assert said(site(north={"spill_price": 900}), {"north.spill": 2}) == []


def test_refilling_counts_only_the_stores_without_a_price():
    stores = {
        "own": store("north", 10, 5, 5, refill_price=300, leftover_price=300),
        "plain": store("south", 10, 5, 5, refill_price=None),
    }
    scenario = site(storage=stores)
    assert said(scenario, {"own": 5}) == said(scenario, {"own": 5}, keep=0) == []
    # The energy is 2,000, the credit 1,500 and the refill 500.
    (found,) = said(scenario, {"own": -5, "plain": 5})
    assert "refilling stores, and its default makes up 50 % of the bill of it" in found
    assert found.endswith("Set storage.plain.refill_price.")


def test_a_breach_is_named_until_its_price_is_set():
    scenario = chain("gas", {"pressure": 5}, [{"weymouth": 1}], load=loads(b1=6))
    assert said(scenario, {})[0].endswith("100 % of the bill of it. Set violation_price.")
    assert said(simengine.load_scenario(scenario, {"violation_price": 1e5}), {}) == []


def test_damaged_keys_at_a_later_point_are_not_read(tmp_path):
    scenario = chain("gas", {"pressure": 5}, [{"weymouth": 1}], load=loads(b1=6))
    file = simengine.sweep(scenario, "hold", vary={"gap": [0.01, 0.0125]}, out=tmp_path / "a.h5").path
    with h5py.File(file, "r+") as opened:
        opened["variants/1/scenario/keys"][()] = '{"violation_price": 1}'
    with pytest.raises(simengine.InputError, match="is damaged"):
        list(unset_prices(simengine.load_results(file)))


def test_a_negative_bill_gets_the_amount_in_money():
    part = "1,000 USD in the net bill of it (-990 USD)"
    assert said(site(price=-100), {"south.shed": 0.1}) == lost_load(part, "bus.south.lost_load_price")


def test_a_trifle_is_not_named_for_a_bill_that_nets_to_nothing():
    """Running the engine costs the 1,000 that the south is paid for its load."""
    engine = {"engine": {"outputs": {"north": 1}, "capacity": 10, "cost": 100}}
    assert said(site(price=-100, converter=engine), {"engine": 10, "south.shed": 1e-4}) == []


def test_many_strategies_share_one_paragraph_with_the_worst_first():
    plans = {f"s{amount}": Scripted({"north.shed": amount / 10}) for amount in range(1, 8)}
    (found,) = cautions(simengine.simulate(site(), plans, runs=1, workers=1))
    assert found.index("s7") < found.index("s6") < found.index("s5") < found.index("over a tenth for 4 more")
    assert "s4" not in found


def test_each_point_of_a_sweep_has_its_own_keys():
    vary = {"bus.north": [{"carrier": "electricity"}, {"carrier": "electricity", "lost_load_price": 9000}]}
    results = simengine.sweep(site(), {"it": Scripted({"north.shed": 1})}, vary=vary, runs=1, workers=1)
    (found,) = cautions(results)
    assert results.labels[0] in found
    assert results.labels[1] not in found


def test_failed_runs_are_left_out():
    assert said(site(), {"nothing": 1}) == []


def test_a_file_of_format_1_is_judged_too(tmp_path):
    file = shutil.copy(Path(__file__).parents[2] / "format1" / "study.h5", tmp_path)
    label = simengine.load_results(file).labels[0]
    with h5py.File(file, "r+") as opened:
        totals = next(iter(opened["strategies"].values()))["totals"]
        totals["cost.violation"][:] = totals["cost"][:]
        totals["cost"][:] *= 2
    found = cautions(simengine.load_results(file))
    assert any(f"50 % of the bill of {label}. Set violation_price." in words for words in found)


class Claims(Scripted):
    """It takes itself for a bound, whatever it plays."""

    clairvoyant = lower_bound = True


@pytest.mark.parametrize(("gap", "beaten"), [(1e-4, True), (0.01, False)])
def test_a_bound_that_is_beaten_by_more_than_its_gap_is_named(gap, beaten):
    scenario = site(north={"lost_load_price": 105}, gap=gap)
    strategies = {"bound": Claims({"north.shed": 1}), "plain": Scripted({})}
    found = cautions(simengine.simulate(scenario, strategies, runs=2, workers=1))
    words = "Perfect foresight is no lower bound here, so regret is too low: it is beaten by plain"
    assert found == [f"{words} (2 of 2 runs, by up to 5.00 USD)."] * beaten


def both_ways():
    """Gas fed in half-way holds up the far end, which can take 5.8."""
    pipes = [{"weymouth": 1, "capacity": 8, "segments": 2}] * 2
    tables = {"renewable": sources(b1=10), "load": loads(b2=5.79)}
    return chain("gas", {"pressure": 5, "min_pressure": 3}, pipes, **tables)


def test_gas_that_flows_both_ways_is_said_to_be_no_true_bound():
    (alone,) = cautions(simengine.simulate(both_ways(), ["perfect"], runs=1, workers=1))
    assert alone.startswith("Perfect foresight can be beaten near a pressure limit")
    assert alone.endswith("raise link.l1.segments.")
    beaten, _ = cautions(simengine.simulate(both_ways(), ["perfect", "follow"], runs=1, workers=1))
    assert "it is beaten by follow (1 of 1 run," in beaten
    assert "link.l2.segments" in beaten
    assert cautions(simengine.simulate(both_ways(), ["follow"], runs=1, workers=1)) == []


def test_the_gap_of_the_spec_counts():
    results = simengine.simulate(both_ways(), ["perfect(0.99)", "follow"], runs=1, workers=1)
    loss = results.costs()["perfect(0.99)"][0] - results.costs()["follow"][0]
    assert loss > 1
    assert len(cautions(results)) == 1


def test_gas_that_flows_one_way_needs_no_caution():
    root = {"pressure": 5, "min_pressure": 3, "max_pressure": 8}
    scenario = chain("gas", root, [{"weymouth": 1}], load=loads(b1=3.999))
    assert cautions(simengine.simulate(scenario, ["perfect", "follow"], runs=1, workers=1)) == []


def test_the_report_has_them_as_text(tmp_path):
    results = simengine.simulate(site(), {"<b>it": Scripted({"north.shed": 1})}, runs=1, workers=1)
    write(results, tmp_path / "page.html")
    (found,) = cautions(results)
    assert f'<p class="caution">{html.escape(found)}</p>' in (tmp_path / "page.html").read_text("utf-8")
