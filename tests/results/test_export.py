import csv
import io
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray

from simengine import InputError, Results, load_results, simulate
from simengine.results import export as exporting
from simengine.results import flat_tables as tables
from simengine.results.export import export
from tests.study import shop

FORMULAS = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "{=1+1}", "<r><t>a & b</t></r>", "a;=1+1"]
READERS = {
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "xlsx": lambda path: pd.read_excel(path, "trajectories", engine="openpyxl"),
}


class Noting(shop.Shift):
    def act(self, view):
        view.record("run", 7)
        view.record("=A1", -1)


class Failing(shop.Idle):
    def act(self, view):
        raise ValueError("no\n=1+1")


@pytest.fixture
def results(tmp_path):
    scenario = shop.load(
        tmp_path, shop.RECORDED | {"time.start": "2024-03-01T00:00:00", "time.timezone": "Europe/Berlin"}
    )
    return simulate(scenario, {"idle": shop.Idle(), "shift": Noting()}, keep=2, workers=1)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    class Idle(shop.Idle):
        batched = True

    folder = tmp_path_factory.mktemp("large")
    simulate(shop.load(folder, shop.UNCERTAIN), {"idle": Idle()}, runs=80_000, workers=1, out=folder / "a.h5")
    return folder / "a.h5"


@pytest.mark.parametrize("kind", READERS)
def test_every_format_holds_the_trajectories(results, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(tables, "PIECE_NUMBERS", 1)
    export(results, tmp_path / f"a.{kind}")
    table = READERS[kind](tmp_path / f"a.{kind}")
    assert table["strategy"].tolist() == ["idle"] * 8 + ["shift"] * 8
    assert table["run"].tolist() == ([0] * 4 + [1] * 4) * 2
    assert table["grid.import"].tolist() == [1] * 4 + [2] * 4 + [2, 1, 1, 0, 3, 2, 2, 1]
    assert pd.to_datetime(table["time"]).dt.hour.tolist() == list(range(8)) * 2
    np.testing.assert_array_equal(table["run_"], [np.nan] * 8 + [7] * 8)


def test_a_choice_of_table_strategy_and_run(results, tmp_path):
    assert export(results, tmp_path / "a.csv", "totals", ["shift"], run=2) == {"totals": 1}
    assert pd.read_csv(tmp_path / "a.csv")[["strategy", "run", "cost"]].values.tolist() == [["shift", 2, 570]]


def test_text_never_becomes_a_formula(tmp_path):
    strategies = {label: Noting() for label in FORMULAS} | {"bad": Failing()}
    results = simulate(shop.load(tmp_path), strategies, workers=1)
    export(results, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [cell.value for cell in book["summary"]["A"]][1:-1] == FORMULAS
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    for table in tables.TABLES:
        export(results, tmp_path / "a.csv", table, force=True)
        text = (tmp_path / "a.csv").read_text()
        for delimiter in ",;":
            cells = {cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row}
            risky = {cell for cell in cells if cell.startswith(tuple("=+-@"))}
            assert all(cell[1:].replace(".", "").isdigit() for cell in risky)


def test_nothing_is_overwritten_without_force_and_the_study_never(results, tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        export(results, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "mine"
    export(results, tmp_path / "a.csv", "failures", force=True)
    assert list(pd.read_csv(tmp_path / "a.csv"))[:2] == ["strategy", "run"]
    study = simulate(shop.load(tmp_path), shop.Idle(), out=tmp_path / "study.csv")
    with pytest.raises(InputError, match="study itself"):
        export(study, tmp_path / "study.csv", force=True)


def test_too_many_rows_for_excel_leave_no_file(results, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "EXCEL_ROWS", 16)
    with pytest.raises(InputError, match=r"trajectories has 16 rows.*parquet"):
        export(results, tmp_path / "new" / "a.xlsx")
    assert not list((tmp_path / "new").iterdir())


def test_exporting_holds_a_small_part_of_the_file_at_a_time(large, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "PIECE_NUMBERS", 100_000)
    results = load_results(large)
    export(results, tmp_path / "warm.parquet", run=0)
    tracemalloc.start()
    try:
        rows = export(results, tmp_path / "a.parquet")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == {"trajectories": 320_000}
    assert peak < large.stat().st_size / 4


def test_reading_one_run_does_not_read_the_rest(large):
    class Counting(io.BytesIO):
        count = 0

        def readinto(self, buffer):
            self.count += len(buffer)
            return super().readinto(buffer)

    source = Counting(large.read_bytes())
    assert len(Results(source).trajectory("idle", run=54_321)) == 4
    assert 0 < source.count < large.stat().st_size / 10


def test_one_column_across_the_kept_runs(results):
    assert results.trajectories("shift", "grid.import").values.tolist() == [[2, 1, 1, 0], [3, 2, 2, 1]]
    assert results.trajectories("idle", "demand.actual")[0].tolist() == [1, 2]
    with pytest.raises(InputError, match=r"battery\.level"):
        results.trajectories("idle", "battery.levle")


def test_to_xarray(results):
    data = results.to_xarray()
    assert data["total.cost"].sel(strategy="shift").values.tolist() == [70, 170, 570]
    assert data["grid.import"].sel(strategy="shift", kept_run=1).values.tolist() == [3, 2, 2, 1]
    assert data["battery.level"].attrs == {"units": "MWh"}
    assert data["run_"].sel(strategy="idle").isnull().all()


def test_xarray_opens_the_file_by_itself(tmp_path):
    simulate(shop.load(tmp_path, shop.RECORDED), {"idle": shop.Idle()}, workers=1, out=tmp_path / "a.h5")
    with xarray.open_dataset(
        tmp_path / "a.h5", engine="h5netcdf", group="strategies/idle/trajectories"
    ) as data:
        assert data["grid.import"].sum("step").values.tolist() == [4, 8, 24]


def test_without_xarray_the_error_gives_the_command(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        results.to_xarray()


def test_a_study_of_totals_only(tmp_path):
    results = simulate(shop.load(tmp_path, shop.RECORDED), shop.Idle(), keep=0)
    assert export(results, tmp_path / "a.csv") == {"totals": 3}
    assert "trajectories" not in export(results, tmp_path / "a.xlsx")
    assert results.to_xarray()["total.cost"].values.tolist() == [[100, 200, 600]]
