"""Each kind of tampering is caught, at its place."""

import io
import json

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

import simengine
from simengine.audit import auditing as study
from simengine.cli import app
from tests.scripted import Scripted

OWN = "strategies/it"
PLAN = {"unit": [4, 6, 4, 0, 0, 4], "battery": [-1, 0, 1, 0, 0, 0], "grid": [5] * 6}


class Fragile(Scripted):
    def act(self, view):
        if view.run == 2 and view.step == 3:
            raise ValueError("no")


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    """Five runs, four of them kept. Run 2 fails at step 3."""
    unit = {"input": "gas", "outputs": {"power": 0.5}, "capacity": 8, "ramp": 4, "initial_output": 0}
    unit |= {"min_output": 2, "min_up": "3h", "min_down": "2h", "start_cost": 9, "emissions": {"co2": 0.2}}
    store = {"capacity": 4, "charge_max": 2, "discharge_max": 2, "initial": 2, "adjust_cost": 1}
    grid = {"buy_price": 50, "sell_price": 10, "import_max": 30, "intraday_fee": 2, "peak_price": 5}
    scenario = simengine.Scenario(
        time={"length": "6h"},
        forecast={"every": "2h"},
        emission_price={"co2": 10},
        series={"use": {"forecast": [11] * 6, "actual": [12] * 6}},
        bus={"power": {"carrier": "electricity"}, "gas": {"carrier": "gas"}},
        load={"site": {"bus": "power", "demand": "use"}},
        renewable={"pv": {"bus": "power", "available": 1}},
        converter={"unit": unit},
        storage={"battery": {"bus": "power", **store}},
        market={"grid": {"bus": "power", **grid}, "main": {"bus": "gas", "buy_price": 20}},
    )
    path = tmp_path_factory.mktemp("audit") / "honest.h5"
    strategy = Fragile(PLAN, {"2": {"grid": [7] * 4}})
    simengine.simulate(scenario, {"it": strategy}, runs=5, keep=4, workers=1, out=path)
    return path.read_bytes()


def audited(honest, tamper):
    copy = io.BytesIO(honest)
    with h5py.File(copy, "r+") as file:
        tamper(file)
    return simengine.audit_results(simengine.Results(copy))


def add(file, run, step, changes):
    """Change columns, and keep the totals true to them."""
    for name, change in changes.items():
        file[f"{OWN}/trajectories/{name}"][run, step] += change
        for total in (name, "cost") if name.startswith("cost.") else ():
            file[f"{OWN}/totals/{total}"][run] += change


def place(audit):
    fault = audit.faults[0]
    return fault.run, fault.step, fault.device, fault.check


def test_an_honest_file_passes_and_its_coverage_is_told(honest):
    audit = audited(honest, lambda file: None)
    assert audit.ok
    assert audit.covered == {"it": study.Coverage(in_full=3, totals_only=1, failed=1, faulty=0)}


@pytest.mark.parametrize(
    ("step", "changes", "device", "check"),
    [
        (3, {"grid.import": -1, "cost.energy": -50}, "power", "balance"),
        (3, {"site.demand": -1, "grid.import": -1, "cost.energy": -50}, "site", "series"),
        (3, {"pv.available": 1, "pv.output": 1, "grid.import": -1}, "pv", "series"),
        (3, {"pv.output": 1, "grid.import": -1, "cost.energy": -50}, "pv", "limit"),
        (3, {"battery.discharge": 1, "grid.import": -1, "cost.energy": -50}, "battery", "level"),
        (3, {"battery.charge": 1, "battery.discharge": 1}, "battery", "direction"),
        (3, {"battery.charge": 3, "grid.import": 3}, "battery", "limit"),
        (5, {"battery.discharge": 1, "battery.level": -1, "grid.import": -1}, "battery", "set-point"),
        (3, {"grid.import": 1, "grid.export": 1, "cost.energy": 40}, "grid", "direction"),
        (3, {"grid.import": 25, "power.spilled": 25}, "grid", "limit"),
        (3, {"grid.nominated": 1, "grid.requested": 1}, "grid", "nomination"),
        (0, {"unit.output": 1, "unit.requested": 1, "unit.input": 2, "grid.import": -1}, "unit", "ramp"),
        (1, {"unit.input": -1, "main.import": -1, "cost.energy": -20}, "unit", "efficiency"),
        (1, {"unit.output": 3, "unit.input": 6}, "unit", "limit"),
        (1, {"unit.output": -5, "unit.input": -10, "unit.trip": 1, "main.import": -10}, "unit", "ramp"),
        (1, {"unit.output": -6, "unit.on": -1, "unit.requested": -6}, "unit", "minimum time"),
        (4, {"unit.output": 2, "unit.on": 1, "unit.requested": 2}, "unit", "minimum time"),
        (1, {"unit.trip": 1}, "unit", "trip"),
        (1, {"gas.unserved": 1, "main.import": -1}, "gas", "limit"),
        (2, {"cost.fees": -4, "cost.energy": 4}, None, "ledger"),
    ],
)
def test_tampering_that_keeps_the_sums(honest, step, changes, device, check):
    assert place(audited(honest, lambda file: add(file, 1, step, changes))) == (1, step, device, check)


def test_every_number_counts(honest):
    """NaN in any dataset of a run, or the dataset's loss, is a fault; so is any change to a ledger line."""
    with h5py.File(io.BytesIO(honest)) as file:
        groups = ["series", "releases", *(f"{OWN}/{g}" for g in ("trajectories", "totals"))]
        paths = [f"{group}/{name}" for group in groups for name in file[group]]
    for path in (*paths, f"{OWN}/plans/unit", f"{OWN}/revisions/pv"):

        def spoil(file, path=path):
            file[path][3] = np.nan

        assert audited(honest, spoil).faults[0].run == 3, path
    for name in (path.rpartition("/")[2] for path in paths if "trajectories/cost." in path):
        audit = audited(honest, lambda file, name=name: add(file, 3, 5, {name: 0.001}))
        assert place(audit) == (3, 5, None, "ledger")


@pytest.mark.parametrize(
    "path",
    [
        *(f"{OWN}/{part}" for part in ("trajectories/unit.trip", "totals/spilled", "revisions", "failures")),
        *(OWN, f"{OWN}/plans/pv", "series/use.actual", "releases", "scenario/keys"),
        *("scenario/data/use", "scenario/data/use/actual", "scenario/data/use/forecast"),
    ],
)
def test_a_missing_dataset_is_a_fault(honest, path):
    assert audited(honest, lambda file: file.__delitem__(path)).faults[0].check == "file"


@pytest.mark.parametrize(
    ("path", "index", "expected"),
    [
        (f"{OWN}/revisions/grid", (1, 0, 4), (1, 4, None, "ledger")),
        (f"{OWN}/plans/battery", (1, 0, 4), (1, 4, None, "ledger")),
        (f"{OWN}/plans/grid", (1, 0, 4), (1, 4, "grid", "nomination")),
        ("series/use.actual", (3, 2), (3, 2, "use", "series")),
        (f"{OWN}/totals/emissions.co2", 1, (1, None, None, "totals")),
        (f"{OWN}/totals/cost", 4, (4, None, None, "totals")),
        (f"{OWN}/totals/unserved", 4, (4, None, None, "totals")),
        (f"{OWN}/trajectories/battery.level", (2, 1), (2, 1, "battery", "level")),
        (f"{OWN}/failures/run", 0, (None, None, None, "file")),
    ],
)
def test_one_changed_number(honest, path, index, expected):
    def tamper(file):
        file[path][index] -= 1

    assert place(audited(honest, tamper)) == expected


@pytest.mark.parametrize("at_once", [1, 10_000])
def test_the_earliest_fault_is_named(honest, monkeypatch, at_once):
    def tamper(file):
        add(file, 3, 0, {"site.demand": 1})
        add(file, 1, 4, {"site.demand": 1})
        add(file, 1, 2, {"cost.peak": 1})

    monkeypatch.setattr(study, "NUMBERS_AT_ONCE", at_once)
    audit = audited(honest, tamper)
    assert place(audit) == (1, 2, None, "ledger")
    assert audit.covered["it"].faulty == 2


def test_the_command(honest, tmp_path):
    path = tmp_path / "study.h5"
    path.write_bytes(honest)
    done = CliRunner().invoke(app, ["audit", str(path)])
    assert (done.exit_code, "Totals only" in done.stdout) == (0, True)
    with h5py.File(path, "r+") as file:
        add(file, 1, 3, {"battery.level": 1})
    done = CliRunner().invoke(app, ["audit", str(path)])
    assert done.exit_code == 1
    assert "run 1, step 3, device battery: level is 3 but should be 2" in " ".join(done.stdout.split())
    done = CliRunner().invoke(app, ["audit", str(path), "--json"])
    assert (done.exit_code, json.loads(done.stdout)["faults"][0]["device"]) == (1, "battery")
