"""Text that no results file could store is refused when the scenario is read."""

import json

import h5py
import pytest

from simengine import InputError, load_results, simulate
from tests.study import shop


@pytest.mark.parametrize("key", ["currency", "mass_unit", "description", "bus.power.carrier", "strategies.a"])
@pytest.mark.parametrize(("text", "words"), [("E\0R", "NUL"), ("E\udcffR", "not valid Unicode")])
def test_it_is_refused_by_its_place(tmp_path, key, text, words):
    with pytest.raises(InputError, match=rf"{key}: .*({words}|must be)"):
        shop.load(tmp_path, {key: text})


@pytest.mark.parametrize(
    "keys",
    [{"column": "a\0"}, {"unit": "k\0W"}, {"encoding": "\0"}, {"time": ["a\0"]}, {"where": {"a": "\0"}}],
)
def test_so_is_a_nul_in_a_file_reference(tmp_path, keys):
    with pytest.raises(InputError, match=r"series\.demand\.forecast\..*NUL"):
        shop.load(tmp_path, {"series.demand.forecast": {"file": "a.csv", "column": "a"} | keys})


def test_an_older_study_with_a_nul_in_its_description_opens(tmp_path):
    path = simulate(shop.write(tmp_path), "hold", out=tmp_path / "a.h5").path
    with h5py.File(path, "r+") as file:
        keys = json.loads(file["scenario/keys"][()]) | {"description": "a\0b"}
        del file["scenario/keys"]
        file["scenario/keys"] = json.dumps(keys)
    assert load_results(path).scenario.description == "a b"
