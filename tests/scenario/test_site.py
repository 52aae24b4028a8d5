"""The site's methods take a device's name as well as the device."""

import numpy as np
import pytest
from pytest import approx

from simengine import InputError
from simengine.scenario.scenario import site_of
from tests.devices.kinds import with_plug_ins
from tests.strategies.playing import shop

VALUES = {"mix": np.array([0.1, 0.3])}


@pytest.fixture(scope="module")
def site():
    boiler = {"input": "power", "outputs": {"heat": 0.8}, "capacity": 9, "cost": 3, "emissions": {"co2": 0.2}}
    scenario = shop(
        2,
        emission_price={"co2": 50},
        series={"demand": {"forecast": 1}, "mix": {"forecast": [0.1, 0.3]}},
        bus={"power": {"carrier": "electricity"}, "heat": {"carrier": "heat"}},
        converter={"boiler": boiler},
        renewable={"roof": {"bus": "power", "available": 1, "cost": 4}},
        market={"grid": {"bus": "power", "buy_price": 100, "emissions": {"co2": "mix"}}},
    )
    return site_of(scenario)


def test_variable_cost(site):
    for boiler in ("boiler", site.converter["boiler"]):
        assert site.variable_cost(boiler, VALUES) == approx(3 + 50 * 0.2 / 0.8)
    for roof in ("roof", site.renewable["roof"]):
        assert site.variable_cost(roof, VALUES) == 4


def test_emission_cost(site):
    for grid in ("grid", site.market["grid"], site.market["grid"].emissions):
        assert site.emission_cost(grid, VALUES) == approx([5, 15])
    for boiler in ("boiler", site.converter["boiler"]):
        assert site.emission_cost(boiler, VALUES) == approx(10)
    assert site.emission_cost("battery", VALUES) == 0


@pytest.mark.parametrize("method", ["variable_cost", "emission_cost"])
def test_an_unknown_name_is_refused(site, method):
    with pytest.raises(InputError, match="'boilr'; did you mean 'boiler'"):
        getattr(site, method)("boilr", VALUES)


def test_a_plug_in_has_the_cost_that_it_declares_and_its_emissions_are_not_taken_for_none():
    site = site_of(with_plug_ins())
    assert site.variable_cost("coil", {}) == approx(0.035)
    with pytest.raises(InputError, match="a Heater has no key `emissions`"):
        site.emission_cost("coil", {})
