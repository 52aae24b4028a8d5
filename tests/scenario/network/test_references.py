"""Against the recorded answers of pandapower and pandapipes, within the errors that the docs state."""

import numpy as np
import pytest

from tests.scenario.network.networks import feeder_voltages, gas_pressures, outlet_temperature, reference


def test_voltages_on_the_33_bus_feeder():
    ours, alternating = feeder_voltages()
    error, strayed = ours - alternating, abs(alternating - 1)
    assert error.min() > -1e-6
    assert error[strayed.max(axis=1) <= 0.05].max() < 0.001
    assert error[strayed.max(axis=1) <= 0.10].max() < 0.004
    assert error.max(axis=1) == pytest.approx(
        [0.0018, 0.00015, 0.0006, 0.0028, 0.0074, 0.016, 0.059], rel=0.05
    )


@pytest.mark.parametrize(
    ("index", "low", "high"),
    [
        (0, -36, -32),
        (2, -10, -5),
        (3, -6, -1),
        (4, -5, -1),
        (5, -16, 0),
        (6, -37, -33),
        (7, 0, 6),
        (8, 13, 19),
    ],
)
def test_pressure_drops(index, low, high):
    case = reference("gas")["cases"][index]
    ours, theirs = gas_pressures(case), np.array(case["bar"])
    percent = 100 * ((ours[0] - ours[1:]) / (theirs[0] - theirs[1:]) - 1)
    assert low < percent.min() <= percent.max() < high


@pytest.mark.parametrize("case", reference("heat")["cases"])
def test_outlet_temperatures(case):
    assert outlet_temperature(case) == pytest.approx(case["outlet"], abs=0.01 if case["inlet"] <= 90 else 0.2)
