"""A log of sessions: a row for each, with the times of arrival and leaving, and the energy."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import Text, matches
from simengine.datafiles.formats.file_access import find_files
from simengine.datafiles.layouts.detection import open_body
from simengine.datafiles.reference import FileReference, SessionLog, Wanted
from simengine.datafiles.rows.gathering import from_grids
from simengine.datafiles.rows.row_set import not_a_number
from simengine.datafiles.rows.table_rows import column_units, read_numbers
from simengine.datafiles.stamps.row_times import file_clock
from simengine.datafiles.stamps.stamp_text import parse_stamps
from simengine.datafiles.stamps.stated_zones import resolve_clock
from simengine.datafiles.stamps.zones import to_unix, year_of
from simengine.datafiles.table.body import Body, check_rows
from simengine.datafiles.table.filtering import filtered
from simengine.datafiles.units import unit_factors
from simengine.errors import InputError
from simengine.tables.table import brief, is_stated
from simengine.tables.values import LARGEST

_OWN_KEYS = ("arrive", "leave", "stated_leave", "energy", "each")


class _Part(NamedTuple):
    """The rows of one file."""

    body: Body
    # By key, the columns that hold a time, and their text.
    columns: dict[str, list[int]]
    texts: dict[str, Text]
    energy: Array
    owners: list[str]


def read_log(log: SessionLog, zone: str, folder: Path, wanted: Wanted) -> tuple[dict[str, Array], list[str]]:
    """Its `arrive`, `leave`, `stated` (in Unix seconds), `energy` and `owner`; and the owners' names."""
    given: dict[str, Any] = {key: value for key, value in log if is_stated(log, key) and key not in _OWN_KEYS}
    reference = FileReference(**given, column=log.energy)
    parts = [
        from_grids(
            name, path, reference, lambda grid: _part(open_body(grid, reference), log, reference, wanted)
        )
        for name, path in find_files(log.file, folder).items()
    ]
    # All at once, as any date may settle the order of day and month.
    texts = [text for part in parts for text in part.texts.values()]
    stamps = parse_stamps(pa.concat_arrays(texts), log.date_order)
    ends = np.cumsum([len(text) for text in texts])[:-1]
    pieces = zip(np.split(stamps.wall, ends), np.split(stamps.offset, ends), strict=True)
    found = [_times(part, {key: next(pieces) for key in part.texts}, reference, zone) for part in parts]
    names, owner = np.unique([name for part in parts for name in part.owners], return_inverse=True)
    arrays = {key: np.concatenate([times[key] for times in found]) for key in found[0]}
    return arrays | {
        "energy": np.concatenate([part.energy for part in parts]),
        "owner": owner,
    }, names.tolist()


def _part(body: Body, log: SessionLog, reference: FileReference, wanted: Wanted) -> _Part:
    named = {"arrive": log.arrive, "leave": log.leave, "stated": log.stated_leave}
    columns = {key: [body.find(name) for name in names] for key, names in named.items() if names}
    column = body.find(log.energy)
    check_rows(body)
    body = filtered(body, reference)
    texts = {
        key: pc.utf8_trim_whitespace(pc.binary_join_element_wise(*map(body.text, own), " "))
        for key, own in columns.items()
    }
    # Rows of units, totals and notes have no times.
    is_session = matches(texts["arrive"], r"\d") | matches(texts["leave"], r"\d")
    if not is_session.any():
        raise InputError("no row has a time of arrival; check `arrive` and `leave`")
    body = replace(body, rows=body.rows[is_session])
    texts = {key: text.filter(is_session) for key, text in texts.items()}
    numbers = read_numbers(body, [column], [at for own in columns.values() for at in own], reference)
    energy = numbers.values * _factor(body, column, reference, wanted)
    if (is_bad := ~((energy >= 0) & (energy <= LARGEST))).any():
        row = int(is_bad.argmax())
        cell = brief(body.text(column)[row].as_py())
        if np.isnan(energy[row]):
            raise body.fault(row, not_a_number(cell, body.names[column]))
        raise body.fault(row, f"the energy {cell} must be from 0 to {LARGEST:g}; correct it, or set `scale`")
    owners = body.text(body.find(log.each)).to_pylist() if log.each else [""] * len(energy)
    if log.each and "" in owners:
        raise body.fault(owners.index(""), f"{log.each!r} is blank; say whose session this is")
    return _Part(body, columns, texts, energy, owners)


def _factor(body: Body, column: int, reference: FileReference, wanted: Wanted) -> float:
    if reference.unit:
        found = unit_factors.conversion(reference.unit, wanted)
        if not found.per_row:
            cure = f'set `unit` to one like "{wanted.power_unit}h"'
            raise InputError(f"{reference.unit!r} is not a unit of energy; {cure}")
        return found.factor * reference.scale
    if not is_stated(reference, "scale"):
        units, _ = column_units(body, [column], np.ones(len(body.rows), bool))
        stated = unit_factors.fitting(units.own or filter(None, [units.possible]), wanted)
        unit_factors.check_unstated(stated, wanted, hourly=True)
    return reference.scale


def _times(
    part: _Part, stamps: dict[str, tuple[Array, Array]], reference: FileReference, zone: str
) -> dict[str, Array]:
    body = part.body
    found: dict[str, Array] = {}

    def cell(key: str, row: int) -> str:
        return brief(part.texts[key][row].as_py())

    for key, (wall, offset) in stamps.items():
        is_given = ~matches(part.texts[key], "^$") if key == "stated" else True
        if (is_unread := np.isnan(wall) & is_given).any():
            row = int(is_unread.argmax())
            cause = f"{cell(key, row)} in {body.names[part.columns[key][0]]!r} is not a time"
            raise body.fault(row, f"{cause} like 2021-01-15 18:00; correct it, or remove the row")
        first, second = wall - offset, wall - offset
        if (is_local := np.isfinite(wall) & np.isnan(offset)).any():
            stated = file_clock(body, part.columns[key], reference)
            clock, _ = resolve_clock(stated, zone, year_of(wall[is_local][0]))
            first[is_local], second[is_local] = _both_passes(wall[is_local], clock)
        # In the repeated hour, a time is the first that keeps its session in order.
        found[key] = np.where(first < found.get("arrive", first), second, first)
        if (is_early := found[key] < found["arrive"]).any():
            row = int(is_early.argmax())
            ends = "ends" if key == "leave" else "is stated to end"
            cause = f"the session {ends} at {cell(key, row)}, before it starts at {cell('arrive', row)}"
            raise body.fault(row, f"{cause}; correct it, or check the columns and `date_order`")
    told = found.get("stated", found["leave"])
    # A driver who states nothing may leave at any time.
    found["stated"] = np.where(np.isnan(told), found["arrive"], told)
    return {key: seconds.astype(np.int64) for key, seconds in found.items()}


def _both_passes(wall: Array, clock: str | float) -> tuple[Array, Array]:
    """They differ in the repeated hour. A time that the clocks skip is the moment at which they do."""
    if not isinstance(clock, str):
        return wall - clock, wall - clock
    one, other = (to_unix(wall, clock, summer, "shift_forward") for summer in (True, False))
    return np.minimum(one, other), np.maximum(one, other)
