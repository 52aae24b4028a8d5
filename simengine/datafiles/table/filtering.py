"""The rows that `where` keeps."""

from dataclasses import replace

import numpy as np

from simengine.common.arrays import Array
from simengine.datafiles.formats.cell_grid import distinct, fold
from simengine.datafiles.reference import FileReference, listed
from simengine.datafiles.table.body import Body
from simengine.errors import InputError, unknown


def filtered(body: Body, reference: FileReference) -> Body:
    for name, wanted in reference.where.items():
        found = _places(body, name, listed(wanted))
        for at, entry in enumerate(listed(wanted)):
            # A misspelt entry of a list would lose its share without a word.
            if not (found == at).any():
                known = body.text(body.find(name)).unique()[:200].to_pylist()
                raise InputError(f"`where` keeps no row: {unknown(name, entry, known)}")
        body = replace(body, rows=body.rows[found >= 0])
    return body


def parts(body: Body, reference: FileReference) -> Array:
    """For each row, a number that stands for which of the listed entries it has."""
    numbers = np.zeros(len(body.rows), np.int64)
    for name, wanted in reference.where.items():
        if not isinstance(wanted, str):
            combined = numbers * len(wanted) + _places(body, name, wanted)
            numbers = np.unique(combined, return_inverse=True)[1]
    return numbers


def _places(body: Body, name: str, wanted: tuple[str, ...]) -> Array:
    """Which of the wanted entries each row has; -1 for none."""
    places = {_plain(entry): at for at, entry in enumerate(wanted)}
    places |= {fold(entry): at for at, entry in enumerate(wanted)}
    entries, codes = distinct(body.text(body.find(name)))
    found = [places.get(fold(entry), places.get(_plain(entry), -1)) for entry in entries]
    return np.asarray(np.array(found, int)[codes])


def _plain(entry: str) -> str | float:
    """So that 7, 7.0 and 7,0 are one entry."""
    try:
        return float(entry.replace(",", "."))
    except ValueError:
        return fold(entry)
