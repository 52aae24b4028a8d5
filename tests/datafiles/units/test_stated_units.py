"""A unit counts however it is spelled, and what may be one gets a warning."""

import pytest

from simengine import InputError
from tests.datafiles.exports import clock, hourly, uneven, warned

DAY = "2024-01-15"
VALUES = uneven(24)


def named(read, name, **keys):
    return read(hourly(DAY, VALUES, ("time", name)), DAY, column=name, **keys)


@pytest.mark.parametrize(
    ("name", "unit", "factor", "of"),
    [
        ("PowerW", "W", 1e-3, "power"),
        ("activePowerMW", "MW", 1e3, "power"),
        ("energyWh", "Wh", 1e-3, "power"),
        ("TOTALMW", "MW", 1e3, "power"),
        ("Load <W>", "W", 1e-3, "power"),
        ("Heat (MWth)", "MW", 1e3, "power"),
        ("Load [Wel]", "W", 1e-3, "power"),
        ("Demand (megawatthours)", "MWh", 1e3, "power"),
        ("Мощность (МВт)", "MW", 1e3, "power"),
        ("Wärme (Gcal)", "Gcal", 4184 / 3.6, "power"),
        ("Gas (TJ)", "TJ", 1e6 / 3.6, "power"),
        ("PriceEurMwh", "Eur/Mwh", 1e-3, "price"),
        ("Price (c€/kWh)", "c€/kWh", 0.01, "price"),
        ("price_ct_kwh", "ct/kwh", 0.01, "price"),
    ],
)
def test_other_spellings(read, name, unit, factor, of):
    with pytest.raises(InputError, match=f'set `unit = "{unit}"`'):
        named(read, name, of=of)
    assert named(read, name, of=of, unit=unit).values == pytest.approx([value * factor for value in VALUES])


@pytest.mark.parametrize("note", ["// units=W", "Valeurs en W"])
def test_other_notes(read, note):
    with pytest.raises(InputError, match='set `unit = "W"`'):
        read([note, *hourly(DAY, VALUES)], DAY, column="load")


@pytest.mark.parametrize("name", ["SiteBMW", "peakkW", "ThermalLoad", "Load (kWe)", "energy kwH", "Roof SW"])
def test_names_that_change_nothing(read, name):
    reading = named(read, name)
    assert (reading.values.tolist(), warned(reading)) == (VALUES, [])


@pytest.mark.parametrize(
    "name", ["実績(万kW)", "Load (1000 kW)", "W_avg", "RoofW", "Gas (CCF)", "Load (MVA)"]
)
def test_what_may_be_a_unit_is_told(read, name):
    assert warned(named(read, name)) == ["unit"]
    assert warned(named(read, name, unit="kW")) == []


def test_pence_and_milliwatts_are_told(read):
    assert warned(named(read, "Unit rate (pence)", of="price")) == ["unit"]
    assert warned(named(read, "Load (mW)", unit="mW")) == ["unit"]


def test_half_hours_across_with_no_unit_are_told(read):
    rows = [["Date", *(clock(30 * at) for at in range(48))], [DAY, *uneven(48)]]
    assert warned(read(rows, DAY)) == ["unit"]
    assert warned(read(rows, DAY, unit="kW")) == []


def test_a_unit_in_the_label_of_a_row(read):
    labels = ("Power (W)", "Roof (5 kW)")
    rows = [
        ["time", "value", "type"],
        *([*row, label] for row in hourly(DAY, VALUES)[1:] for label in labels),
    ]
    with pytest.raises(InputError, match='set `unit = "W"`'):
        read(rows, DAY, column="value", where={"type": labels[0]})
    assert read(rows, DAY, column="value", where={"type": labels[1]}).values.tolist() == VALUES
