"""Small files that would unpack to more than memory holds are refused."""

import io
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from simengine import InputError
from simengine.datafiles.formats import unpacked_size
from simengine.datafiles.formats.binary import read_parquet, read_sheets

SHEET = "xl/worksheets/sheet1.xml"
ODS_ROWS = '<table:table-row table:number-rows-repeated="90000"><table:table-cell {}/></table:table-row>'


def zipped(name, text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return data.getvalue()


def parquet(**columns):
    data = io.BytesIO()
    pq.write_table(pa.table(columns), data, store_schema=False)
    return data.getvalue()


@pytest.mark.parametrize(
    ("name", "filled", "blank"),
    [
        (SHEET, '<c r="CA1000000"><v>1</v></c>', '<c r="CA1000000" s="1"/>'),
        (
            "content.xml",
            ODS_ROWS.format('table:number-columns-repeated="1000" office:value="1"'),
            ODS_ROWS.format('table:number-columns-repeated="1000"'),
        ),
    ],
)
def test_only_cells_with_values_make_a_sheet_too_large(name, filled, blank):
    unpacked_size.check_workbook(zipped(name, blank))
    with pytest.raises(InputError, match="spans over 10,000,000 cells"):
        read_sheets(zipped(name, filled), None)


@pytest.mark.parametrize(("limit", "message"), [("MAX_SHEET_CELLS", "spans"), ("MAX_UNPACKED", "unpacks")])
def test_a_full_sheet_is_measured(monkeypatch, limit, message):
    monkeypatch.setattr(unpacked_size, limit, 100)
    with pytest.raises(InputError, match=message):
        read_sheets(zipped(SHEET, "<c><v>1</v></c>" * 101), None)


def test_repeated_text_in_parquet_counts_each_time():
    notes = pa.DictionaryArray.from_arrays(np.zeros(20_000, "int32"), ["x" * 60_000])
    with pytest.raises(InputError, match="unpacks to over"):
        read_parquet(parquet(note=notes))
    grid = read_parquet(parquet(area=["DK1", None, "DK1"], raw=[b"\xff"] * 3, tags=[["a"]] * 3))
    assert grid.columns[0].to_pylist() == ["area", "DK1", "", "DK1"]
