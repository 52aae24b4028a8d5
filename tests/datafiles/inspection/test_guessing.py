"""The reference that is guessed reads all of a meter, and nothing else."""

import numpy as np
import pytest

from simengine.datafiles.inspection.survey import survey
from tests.datafiles.exports import hourly, uneven, write

USE = uneven(72)
TIMES = [row[0] for row in hourly("2024-03-30", USE)[1:]]


@pytest.fixture
def guessed(tmp_path):
    def guessed(columns, time="time"):
        write(tmp_path / "data.csv", [[time, *columns], *zip(TIMES, *columns.values(), strict=True)])
        return survey(str(tmp_path / "data.csv"), {})["reference"]

    return guessed


def shift(which, of=2, idle=0.0):
    return [value if at % 24 * of // 24 == which else idle for at, value in enumerate(USE)]


def test_tariffs_that_hold_zeros_or_stand_still_are_added(guessed):
    assert guessed({"HT (kWh)": shift(0), "NT (kWh)": shift(1)})["column"] == ["HT (kWh)", "NT (kWh)"]
    names = {"Import T1 kWh": 0, "Import T2 kWh": 1, "Export T2 kWh": 1}
    registers = {name: (5000 + np.cumsum(shift(which))).tolist() for name, which in names.items()}
    assert guessed(registers)["column"] == list(names)[:2]


def test_three_registers_are_added(guessed):
    assert guessed({name: shift(at, 3, "") for at, name in enumerate("abc")})["column"] == ["a", "b", "c"]


def test_other_columns_are_not_added(guessed):
    assert guessed({"Import": shift(0, idle=""), "Export": shift(1, idle="")})["column"] == "Import"
    assert guessed({"P1": USE, "P2": USE[::-1]})["column"] == "P1"


@pytest.mark.parametrize(("name", "zone"), [("EST", "America/New_York"), ("CET", "Etc/GMT-1")])
def test_a_short_name_of_a_zone_needs_no_scenario(guessed, name, zone):
    """The rows have the hour that Europe skips."""
    assert guessed({"load": USE}, f"time ({name})")["timezone"] == zone


def test_a_count_of_hours_is_not_the_value(tmp_path):
    write(tmp_path / "data.csv", [["Hour", "load"], *enumerate(USE)])
    assert survey(str(tmp_path / "data.csv"), {})["reference"]["column"] == "load"
