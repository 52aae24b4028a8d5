"""Reading files as their publishers hand them out, onto the scenario's steps.

formats → table → layouts → rows (with stamps and units) → intervals

`file_reader` runs these in turn for a scenario, and `inspection` for a file of which nothing is known.
The readers are imported on first use, as most scenarios name no file.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from simengine.common.arrays import Array
from simengine.datafiles.reference import Extent, FileReference, Reading, SessionLog, Wanted, file_label
from simengine.errors import InputError, located
from simengine.tables.clock import Time, keys_of_all

__all__ = [
    "Extent",
    "FileReference",
    "Reading",
    "SessionLog",
    "Wanted",
    "each_column",
    "file_extent",
    "first_stamp",
    "read_alike",
    "read_columns",
    "read_file",
    "read_issues",
    "read_log",
    "read_values",
]


def read_file(
    reference: FileReference, time: Time, folder: Path, wanted: Wanted, before: int = 0, sparse: bool = False
) -> Reading:
    """A value for each of `before` steps ahead of the start (NaN if lacking), then for every step."""
    from simengine.datafiles import file_reader

    with located(file=file_label(reference)):
        return file_reader.read_file(reference, time, folder, wanted, before, sparse)


def read_issues(
    reference: FileReference, time: Time, folder: Path, wanted: Wanted
) -> tuple[Array, Array, Array, dict[str, Any]]:
    """Forecast updates in order of issue: its time in Unix seconds, the step over all episodes, the value.

    Last comes how the file was understood.
    """
    from simengine.datafiles import file_reader

    with located(file=file_label(reference)):
        return file_reader.read_issues(reference, time, folder, wanted)


def first_stamp(reference: FileReference, time: Time, folder: Path) -> pd.Timestamp | None:
    """When the values begin, if they have stamps."""
    from simengine.datafiles import file_reader

    with located(file=file_label(reference)):
        return file_reader.first_stamp(reference, time, folder)


def file_extent(reference: FileReference, time: Time, folder: Path) -> Extent:
    """How far the values reach from the start."""
    from simengine.datafiles import file_reader

    with located(file=file_label(reference)):
        return file_reader.extent(reference, time, folder)


def each_column(
    reference: FileReference, folder: Path, taken: Sequence[FileReference]
) -> list[FileReference]:
    """A reference for each column that is listed, or else for all but the times and those `taken`."""
    from simengine.datafiles import columns

    with located(file=file_label(reference)):
        return columns.each_column(reference, folder, taken)


def read_alike(
    references: Sequence[FileReference], time: Time, folder: Path, wanted: Wanted
) -> dict[str, Array]:
    """What `read_file` would give for those of `each_column`, by column, but far sooner. Some may lack."""
    from simengine.datafiles import file_reader

    with suppress(InputError):  # `read_file` tells of it, for the column at fault.
        return file_reader.read_alike(references, time, folder, wanted)
    return {}


def read_values(reference: FileReference, folder: Path) -> Reading:
    """All numbers of one column, as shares, whatever their times."""
    from simengine.datafiles import columns

    with located(file=file_label(reference)):
        return columns.read_values(reference, folder)


def read_log(log: SessionLog, zone: str, folder: Path, wanted: Wanted) -> tuple[dict[str, Array], list[str]]:
    """The rows of a log of sessions, and the values of its column `each`."""
    from simengine.datafiles import session_log

    with located(file=file_label(log)):
        return session_log.read_log(log, zone, folder, wanted)


def read_columns(file: str | Path, time: Time) -> dict[str, Array]:
    """Read every column of a file, but for its time stamps, onto the steps of a scenario.

    Args:
        file: The path of the file, from the working folder.
        time: The scenario's `Time`, which gives the start, the steps and the time zone.

    Returns:
        For each column's name, its values as an array (episode, step). They keep the file's own units.
        Finer rows are averaged over a step, and coarser rows are held.
    """
    from simengine.datafiles import file_reader

    if keys_of_all(time) or (time.end and not time.start):
        raise InputError("its span is not known yet; pass the `time` of a loaded scenario", "time")
    with located(file=str(file)):
        names = file_reader.value_columns(str(file))
    as_written = Wanted("other", "MW", "")
    readings = {
        name: read_file(FileReference(file=file, column=name), time, Path(), as_written) for name in names
    }
    return {name: found.values.reshape(time.episodes, -1) for name, found in readings.items()}
