"""Whatever the plant does passes the audit."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simengine
from simengine.audit import auditing as study
from tests.comparing import compared, must_compare
from tests.systems import Erratic, systems


def passes(scenario, strategies, **options):
    results = simengine.simulate(scenario, strategies, workers=1, **options)
    audit = simengine.audit_results(results)
    assert audit.ok, str(audit.faults[0])
    assert {runs.in_full for runs in audit.covered.values()} == {results.kept}
    if results.kept and results.costs().to_numpy().any():
        compared()


@must_compare(10)
@settings(max_examples=settings().max_examples // 2)
@given(systems(flexible=True))
def test_random_set_points(scenario):
    passes(scenario, Erratic(), runs=4, keep=3)


@must_compare(6)
@settings(max_examples=settings().max_examples // 3)
@given(systems(linked=True, flexible=True))
def test_random_trees(scenario):
    passes(scenario, {"erratic": Erratic(), "rules": "hold"}, runs=2)


@must_compare(1)
@settings(max_examples=max(4, settings().max_examples // 10))
@given(systems())
def test_built_in_strategies(scenario):
    passes(scenario, ["deterministic+hold", "mpc", "perfect"], runs=1)


@pytest.mark.parametrize("period", ["month", "episode"])
@must_compare(5)
@settings(max_examples=max(5, settings().max_examples // 8))
@given(hours=st.tuples(*[st.sampled_from([0, 3, 9, 24])] * 3), reach=st.sampled_from([24, 33, 48]))
def test_long_episodes_under_the_timing_keys(period, hours, reach):
    delays = zip(("gate_closure", "intraday_lead", "measurement_delay"), hours, strict=True)
    fees = {"intraday_fee": 7, "shortfall_fee": "50%", "surplus_fee": 3}
    store = {"capacity": 30, "charge_max": 5, "discharge_max": 5, "initial": 9, "adjust_cost": 2}
    scenario = simengine.Scenario(
        time={"step": "3h", "length": "60h", "start": "2023-01-30T12:00", "episodes": 2},
        forecast={"every": "9h", "horizon": "12h", "day_ahead_horizon": f"{reach}h"}
        | {key: f"{span}h" for key, span in delays},
        series={"use": {"forecast": [5, 9, 2, 7, 4] * 8, "error": {"sigma": 0.2}}},
        bus={"power": {"carrier": "electricity"}},
        load={"site": {"bus": "power", "demand": "use", "shift": {"max": "30%", "price": 2}}},
        storage={"battery": {"bus": "power", **store}},
        market={
            "grid": {"bus": "power", "buy_price": 40, "import_max": 12, "peak_price": 90, **fees}
            | {"peak_period": period, "paid_peak": 4}
        },
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "NUMBERS_AT_ONCE", 250)
        passes(scenario, Erratic(), runs=5)
