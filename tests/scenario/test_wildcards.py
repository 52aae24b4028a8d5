"""A * in the key of an override."""

import pytest

from simengine import InputError, load_scenario, sweep
from tests.study import shop

SIGMA = "series.*.error.sigma"
UNCERTAIN = ("wind", "pv", "electricity", "heat", "gas")


def sigmas(scenario):
    return {name: series.error.sigma for name, series in scenario.series.items() if series.error}


@pytest.mark.parametrize("loaded", [False, True])
def test_only_the_series_that_state_the_key_change(loaded):
    source = load_scenario("winter-community") if loaded else "winter-community"
    assert sigmas(load_scenario(source, {SIGMA: 0.3})) == dict.fromkeys(UNCERTAIN, 0.3)


def test_a_key_that_nothing_states_is_added_to_every_table_that_fits():
    site = load_scenario("winter-community", {"series.*.error.bias": 0.01, "storage.*.loss": 0.02})
    assert [name for name, series in site.series.items() if series.error and series.error.bias] == [
        *UNCERTAIN
    ]
    assert [store.loss for store in site.storage.values()] == [0.02, 0.02]


def test_overrides_apply_in_order_and_a_star_may_be_part_of_a_name():
    changes = {SIGMA: 0.3, "series.*i*.error.sigma": 0.2, "series.gas.error": None}
    found = sigmas(load_scenario("winter-community", changes))
    assert found == {"wind": 0.2, "pv": 0.3, "electricity": 0.2, "heat": 0.3}
    assert not sigmas(load_scenario("winter-community", {"series.*.error": None}))


def test_a_loaded_scenario_reads_its_changed_series_again(tmp_path):
    scenario = shop.load(tmp_path)
    results = sweep(scenario, shop.Idle(), vary={"series.*.forecast": [1, 2]}, workers=1)
    assert list(results.summary()["mean"]) == pytest.approx([100, 200])


def test_a_star_in_quotes_is_a_letter(tmp_path):
    assert "a*" in shop.load(tmp_path, {'strategies."a*"': "mpc"}).strategies


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("series.*.error.sigm", 0.1, r"error\.sigm: unknown key.*did you mean 'sigma'"),
        ("series.x*.error.sigma", 0.1, "matches nothing"),
        ("series.*.max.deeper", 0.1, "matches nothing"),
        (SIGMA, -1, r"series\.wind\.error\.sigma: "),
    ],
)
def test_bad_keys_are_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        load_scenario("winter-community", {key: value})


def test_a_sweep_does_not_silently_replace_what_was_set():
    with pytest.raises(InputError, match=r"would replace series\.pv\.error\.sigma"):
        sweep("winter-community", "mpc", vary={SIGMA: [0.1, 0.2]}, overrides={"series.pv.error.sigma": 0.3})
