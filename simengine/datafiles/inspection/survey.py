"""What a file holds, and a file reference that reads it."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from simengine.datafiles.inspection.column_summary import MAX_COLUMNS, Column, measured_columns, text_columns
from simengine.datafiles.inspection.guessing import Guess, guess
from simengine.datafiles.intervals.advice import length_text
from simengine.datafiles.layouts import day_rows
from simengine.datafiles.reference import FileReference, as_toml, column_names
from simengine.datafiles.rows.row_set import CONFLICT, Rows
from simengine.datafiles.stamps.zones import to_timestamp
from simengine.errors import InputError, located


def survey(file: str, keys: dict[str, Any]) -> dict[str, Any]:
    """`keys` are those of a file reference, where they are known."""
    with located(file=file):
        if "file" in keys:
            raise InputError("`file` is not set with --set, but given as FILE; remove it")
        found = guess({"file": file} | keys)
        rows = found.rows()
        time = _time(found, rows) if rows.stamped else None
        columns, texts = _columns(found, rows)
    order = list(FileReference.model_fields)
    reference = dict(sorted(found.keys.items(), key=lambda pair: order.index(pair[0])))
    body = rows.tables[0]
    has_header = body.layout.name not in ("NEM12", "EPW") and body.names[0].lstrip("#") != "1"
    notes = [*found.notes, *(f"{message[0].upper()}{message[1:]}." for _, message in rows.warnings)]
    if time and time["gaps"]:
        notes.append(
            "A gap in the simulated period is an error, unless `fill` interpolates it with a straight line."
        )
    if len(columns) == MAX_COLUMNS:
        notes.append(f"Only the first {MAX_COLUMNS} columns of numbers are shown.")
    return {
        "file": file,
        "files": len(rows.files),
        "layout": rows.layout,
        "separator": body.grid.separator,
        "header": len(body.above) + 1 if has_header else None,
        "rows": int((~rows.frame.duplicated(["table", "row"])).sum()),
        "time": time,
        "columns": [asdict(column) for column in columns],
        "texts": texts,
        "notes": notes,
        "open": {key: choices for key, choices in found.choices.items() if key != "column"},
        "reference": reference,
        "toml": as_toml(reference),
    }


def _time(found: Guess, rows: Rows) -> dict[str, Any]:
    frame = found.intervals(rows)
    good = frame[frame["value"].notna()]
    good = good if len(good) else frame
    covered = np.maximum.accumulate(np.sort(good["end"]))
    to_next = np.sort(good["start"])[1:] - covered[:-1]
    gaps = to_next[to_next > 0]
    marks = "end" if rows.at_end else found.keys.get("stamps", "start")
    is_across = rows.layout in (day_rows.LAYOUT, "NEM12", "EPW")
    return {
        "columns": None if is_across else rows.time,
        "zone": None if rows.zone == found.zone else rows.zone,
        "stamps": None if is_across or rows.counted or found.keys.get("cumulative") else marks,
        "first": _shown(good["start"].min(), good, rows),
        "end": _shown(good["end"].max(), good, rows),
        "step": length_text((frame["end"] - frame["start"]).median()),
        "gaps": len(gaps),
        "first_gap": _shown(covered[:-1][to_next > 0][0], good, rows) if len(gaps) else None,
        "longest_gap": length_text(gaps.max()) if len(gaps) else None,
        "clashes": int((frame["fault"] == CONFLICT).sum()),
    }


def _shown(second: float, frame: pd.DataFrame, rows: Rows) -> str:
    """A time as the file's own clock shows it."""
    if rows.zone and "/" in rows.zone and not rows.typical:
        return f"{to_timestamp(second, rows.zone):%Y-%m-%d %H:%M}"
    row = frame.iloc[(frame["start"] - second).abs().argmin()]
    offset = 900 * round((row["wall"] - row.get("stamp", row["seconds"])) / 900)
    return f"{to_timestamp(second + offset, 'UTC'):{'%d %b' if rows.typical else '%Y-%m-%d'} %H:%M}"


def _columns(found: Guess, rows: Rows) -> tuple[list[Column], dict[str, list[str]]]:
    """The numbers of the rows that the reference keeps, and the words of all."""
    reference, table = found.reference, rows.tables[0]
    values = set(rows.frame["column"][rows.frame["table"] == 0])
    if table.layout.name in (day_rows.LAYOUT, "NEM12"):
        columns = []
        for name in found.choices.get("column", column_names(reference)) or [""]:
            own = found.rows(column=name).tables
            others = set(range(len(own[0].names) - 1))
            columns += [
                replace(column, name=name or "all intervals")
                for column in measured_columns(own, others, reference)
            ]
        skip = rows.used[0]
    else:
        # Totals and notes are left out.
        kept = rows.frame.groupby("table")["row"].unique()
        stamped = [replace(rows.tables[at], rows=np.sort(own)) for at, own in kept.items()]
        columns = measured_columns(stamped, rows.used[0] - values, reference)
        skip = rows.used[0] | {table.find(column.name) for column in columns}
    every = rows
    if reference.where:
        with suppress(InputError):  # All rows together may be over a limit.
            every = found.rows(where={})
    skip = skip - {table.find(name) for name in reference.where}
    return columns, text_columns(every.tables, skip)
