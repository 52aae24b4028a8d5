"""Under random contracts, the plant, the model, the audit and a separate reckoning agree on the bill."""

import io

import h5py
import numpy as np
import pytest
from hypothesis import settings

import simengine
from simengine import Scenario
from simengine.forecasts.realisations import Realisations
from simengine.model.compile.compiled import Compiled
from simengine.model.formulation.build import build
from simengine.model.inputs import Span
from simengine.planning.optimize import ModelCache
from simengine.runtime.timeline import Timeline
from simengine.scenario.scenario import site_of
from tests.audit.test_tampering import add
from tests.comparing import USUAL_EXAMPLES, compared, must_compare
from tests.random_contracts import WITH_TAX, in_long_form, in_megawatts, scaled, site
from tests.reckoning import Reckoning
from tests.systems import Erratic

PERFECT = "perfect(gap=1e-9)"
MONTHS = {"steps": (32, 70), "minutes": [1440]}


def seeds(count):
    """So many in the usual run, and more if SIMENGINE_EXAMPLES asks for more."""
    for seed in range(max(count * settings().max_examples // USUAL_EXAMPLES, count)):
        print("seed", seed)
        yield seed


class Batch:
    """Some episodes played together, by default all. Columns are (run, step)."""

    def __init__(self, scenario, strategy, runs=None, model_cache=None):
        runs = runs or range(scenario.time.episodes)
        strategy = simengine.load_strategy(strategy) if isinstance(strategy, str) else strategy
        with (model_cache or ModelCache()).open():
            outcome = Timeline(Realisations(scenario, 0, runs), strategy, len(runs)).play()
        assert not outcome.failures, outcome.failures[0].message
        self.columns, self.totals, self.info = (
            {
                name: block.rows(len(runs))
                for (group, name), block in outcome.blocks.items()
                if group == wanted
            }
            for wanted in ("trajectories", "totals", "plans_info")
        )
        self.scenario, self.cost = scenario, self.totals["cost"]

    def __getitem__(self, name):
        return self.columns[name]


def same_money(found, expected, what=""):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-5, err_msg=what)


def check_bill(keys, batch):
    time = batch.scenario.time
    buy, sell = (np.reshape(keys["series"][name]["forecast"], (-1, time.steps)) for name in ("buy", "sell"))
    for episode, (bought, sold) in enumerate(zip(batch["grid.import"], batch["grid.export"], strict=True)):
        reckoning = Reckoning(time.stamps(episode), keys["time"]["step"], keys["time"]["holidays"])
        bill = reckoning.bill(keys["market"]["grid"], bought)
        price = buy[episode]
        if keys["market"]["grid"]["buy_price"] != "buy":
            price = (price + reckoning.by_rules(keys["series"]["network"]["forecast"]["rules"])) * WITH_TAX
        bill["energy"] = bill.pop("tiers") + (price @ bought - sell[episode] @ sold) * time.step_hours
        for line, amount in bill.items():
            metered = batch.totals.get(f"cost.{line}", 0 * batch.cost)[episode]
            assert metered == pytest.approx(amount, rel=1e-9, abs=1e-7), line
        compared("episodes")


def check_last_run_alone(batch, strategy):
    if last := len(batch.cost) - 1:
        for name, column in Batch(batch.scenario, strategy, range(last, last + 1)).columns.items():
            np.testing.assert_array_equal(column[0], batch[name][last], name)
        compared("alone")


@pytest.mark.parametrize("size", [{"steps": (1, 24)}, MONTHS], ids=["days", "months"])
@must_compare(2, ["episodes", "alone"])
def test_the_bill_equals_the_reckoning(size):
    for seed in seeds(3):
        keys = site(seed, errors=True, **size)
        batch = Batch(Scenario(**keys), Erratic())
        check_bill(keys, batch)
        check_last_run_alone(batch, Erratic())


def played_perfectly(keys, model_cache=None):
    perfect = Batch(Scenario(**keys), PERFECT, model_cache=model_cache)
    same_money(perfect.cost, perfect.info["objective"][:, 0, 0], "the objective")
    return perfect


@must_compare(3, ["episodes", "rivals"])
def test_perfect_meters_what_it_planned_and_nothing_beats_it():
    for seed in seeds(3):
        keys, model_cache = site(seed, errors=True), ModelCache()
        perfect = played_perfectly(keys, model_cache)
        check_bill(keys, perfect)
        for rival in (Erratic(), "self-consumption", "deterministic+hold"):
            cost = Batch(perfect.scenario, rival, model_cache=model_cache).cost
            same_money(np.minimum(cost, perfect.cost), perfect.cost, str(rival))
            compared("rivals")


@must_compare(1, ["alone", "long form"])
def test_the_optimum_is_the_same_alone_in_megawatts_and_in_the_long_form():
    for seed in seeds(3):
        keys = site(seed)
        perfect = played_perfectly(keys)
        check_last_run_alone(perfect, PERFECT)
        same_money(played_perfectly(in_megawatts(keys)).cost, perfect.cost, "in MW")
        if "peak_price" in keys["market"]["grid"]:
            same_money(played_perfectly(in_long_form(keys)).cost, perfect.cost, "in the long form")
            compared("long form")


class Anew(simengine.Strategy):
    """Knows the future, but takes the past from the state alone."""

    clairvoyant = True

    def __init__(self, every=1):
        self.every = every

    def act(self, view):
        if not (since := view.step % self.every):
            self.best = simengine.optimize(view, gap=1e-9)
            view.record("objective", self.best.info["objective"])
        return {name: values[since] for name, values in self.best.items() if name != "grid"}


def check_new_plans(keys, every):
    model_cache = ModelCache()
    perfect = played_perfectly(keys, model_cache)
    anew = Batch(perfect.scenario, Anew(every), model_cache=model_cache)
    paid = sum(column for name, column in anew.columns.items() if name.startswith("cost."))
    same_money(anew["objective"][:, ::every], paid[:, ::-1].cumsum(axis=1)[:, ::-1][:, ::every])
    same_money(anew.cost, perfect.cost)
    for _ in paid[:, ::every].flat:
        compared("solves")
    return perfect


@must_compare(15, ["solves"])
def test_each_new_plan_costs_what_is_still_metered():
    for seed in seeds(2):
        check_new_plans(site(seed, steps=(3, 10)), every=1)


@must_compare(4, ["solves"])
def test_new_plans_carry_a_ratchet_through_the_months():
    for seed in seeds(1):
        keys = site(seed, steps=(62, 95), minutes=[1440], convex=True)
        charge = keys["market"]["grid"]["demand_charge"]["a"]
        charge |= {
            "period": "month",
            "ratchet": charge.get("ratchet", {"share": 0.9, "months": 1 + seed % 2}),
        }
        # Without losses and exports, no flow pays both ways, and so many steps solve at once.
        keys["market"]["grid"] |= {"sell_price": None, "export_max": 0}
        for battery in keys["storage"].values():
            battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
        check_new_plans(keys, every=17)


@must_compare(2, ["on a step"])
def test_rounding_pushes_no_peak_over_a_step():
    """The sums are so high that the optimum holds the peak at a step's very limit, if it can."""
    for seed in seeds(2):
        keys, factor = site(seed, steps=(3, 8)), 10 ** np.random.default_rng(seed).uniform(-3, 5)
        charge = keys["market"]["grid"]["demand_charge"]["a"]
        charge = {key: charge[key] for key in ("interval", "highest", "ratchet", "period") if key in charge}
        charge["steps"] = [[power, 50 * power] for power in range(1, 14)]
        keys["market"]["grid"]["demand_charge"] = {"a": charge}
        perfect = check_new_plans(scaled(keys, factor, "kW" if factor > 1 else "MW"), every=2)
        for billed in perfect["grid.billed[a]"][:, -1] / factor:
            if billed > 0.5 and billed == pytest.approx(round(billed)):
                compared("on a step")


class Probing(simengine.Strategy):
    """Imports anything, or just what is free, or a little more. Its battery makes up the load."""

    def act(self, view):
        charges = view.demand_charge("grid")
        assert view.peak["grid"] == min(reached.free for reached in charges.values())
        free, more = charges["a"].free, view.rng.choice([np.nan, 0, 0.01])
        more = more if free < 50 else np.nan
        view.record("more", more)
        return {"battery": -view.rng.integers(13) if np.isnan(more) else -free - more}


@must_compare(10, ["free", "more"])
def test_the_free_import_adds_nothing_and_a_little_more_does():
    for seed in seeds(5):
        keys = site(seed, steps=(12, 30))
        battery = {"bus": "power", "capacity": 1e6, "initial": 0, "charge_max": 100, "discharge_max": 100}
        keys |= {"load": {}, "renewable": {}, "converter": {}, "storage": {"battery": battery}}
        keys["market"]["grid"].pop("import_max", None)
        batch, charge = Batch(Scenario(**keys), Probing()), keys["market"]["grid"]["demand_charge"]["a"]
        for episode, (more, cost) in enumerate(zip(batch["more"], batch["grid.cost[a]"], strict=True)):
            reckoning = Reckoning(batch.scenario.time.stamps(episode), keys["time"]["step"])
            periods, intervals = reckoning.periods(charge["period"]), reckoning.intervals(charge)
            # A period's first step pays for the floor. A mean is complete in its interval's last step.
            goes_on, closes = (
                np.append(False, periods[1:] == periods[:-1]),
                np.diff(intervals, append=-1) != 0,
            )
            for paid in cost[goes_on & (more == 0)]:
                assert paid == pytest.approx(0, abs=1e-9)
                compared("free")
            # Under `highest`, the free import leaves room for later days, so a little more is free at first.
            for paid in cost[goes_on & closes & (more > 0) & (charge.get("highest", 1) == 1)]:
                assert paid > 1e-9
                compared("more")


@must_compare(1, ["cost.fixed", "cost.peak", "grid.tier_cost", "grid.billed[a]", "grid.cost[a]"])
def test_the_audit_passes_and_finds_a_changed_charge(tmp_path_factory):
    for seed in seeds(2):
        scenario, path = (
            Scenario(**site(seed, errors=True)),
            tmp_path_factory.mktemp("contract") / "honest.h5",
        )
        runs, step = scenario.time.episodes, seed % scenario.time.steps
        results = simengine.simulate(scenario, {"it": Erratic()}, runs=runs, keep=runs, workers=1, out=path)
        audit = simengine.audit_results(results)
        assert audit.ok, str(audit.faults[0])
        for column in results.trajectory("it").filter(regex=r"cost\.(fixed|peak)|tier_cost|\[a\]"):
            copy = io.BytesIO(path.read_bytes())
            with h5py.File(copy, "r+") as file:
                add(file, runs - 1, step, {column: 0.1})
            fault = simengine.audit_results(simengine.Results(copy)).faults[0]
            assert (fault.run, fault.step) == (runs - 1, step), column
            compared(column)


@must_compare(6)
def test_convex_charges_need_no_binaries():
    for seed in seeds(6):
        scenario = Scenario(**site(seed, convex=True))
        opening = Realisations(scenario, 0, range(1)).opening()
        assert not Compiled(build(site_of(scenario), Span(scenario.time.steps), opening)).integer.any()
        compared()
