"""The rows of a pandas Series."""

import numpy as np
import pandas as pd

from simengine.datafiles.reference import SERIES, FileReference
from simengine.datafiles.rows.row_set import AMBIGUOUS_TIME, NOT_A_NUMBER, VALID, Rows
from simengine.datafiles.stamps.zones import localise
from simengine.errors import InputError
from simengine.tables.values import LARGEST


def series_rows(series: pd.Series, reference: FileReference, zone: str) -> Rows:
    try:
        if series.dtype.kind in "mMc":
            raise TypeError(f"they are {series.dtype}")
        values = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"its values are not all numbers ({error}); convert them") from None
    frame = pd.DataFrame({"value": values, "fault": np.where(np.abs(values) > LARGEST, NOT_A_NUMBER, VALID)})
    frame = frame.assign(row=frame.index, table=0, column=0, part=0)
    rows = Rows(frame, [SERIES], column=None if series.name is None else str(series.name))
    index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    if not isinstance(index, pd.DatetimeIndex):
        if index.inferred_type in ("datetime", "date", "string", "mixed") and reference.time != ():
            cure = "convert it with `pd.to_datetime`, or pass `.to_numpy()` to read the values in order"
            raise InputError(f"its index is neither a DatetimeIndex nor numbers; {cure}")
        return rows
    if index.hasnans or not len(index) or index.min().year < 1900 or index.max().year >= 2200:
        raise InputError(
            "its index is empty, or has times that are missing or not from 1900 to 2199; correct it"
        )
    seconds, wall = (each.as_unit("s").asi8.astype(float) for each in (index, index.tz_localize(None)))
    rows.time, rows.zone, rows.at_end = "index", str(index.tz or zone), reference.stamps == "end"
    if index.tz is None:
        seconds, ambiguous = localise(seconds, zone, rows.at_end)
        frame.loc[ambiguous, "fault"] = AMBIGUOUS_TIME
        skipped = index[np.isnan(seconds) & np.isfinite(values)]
        if len(skipped):
            raise InputError(
                f"{skipped[0]} does not exist in {zone}; set `timezone`, or give the index a time zone"
            )
    rows.frame = frame.assign(seconds=seconds, wall=wall, span=np.nan, issue=0.0).dropna(subset=["seconds"])
    return rows
