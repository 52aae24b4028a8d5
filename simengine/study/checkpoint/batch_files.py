"""One finished batch as a file: a line that names the format, a line of JSON, and raw arrays."""

import json
import math
import mmap
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.runtime.hooks import Failure
from simengine.runtime.log import Block, Outcome
from simengine.study.batch import Batch, Played

_MAGIC = b"simengine batch 1 %08x\n"
_FIRST_LINE = len(_MAGIC % 0)


def write_batch(path: Path, study: str, runs: range, played: Played) -> None:
    """`study` tells this study's files from any other's."""
    arrays, outcomes = [], []
    for owner, outcome in played:
        blocks = []
        for key, block in outcome.blocks.items():
            values = distinct_rows(block.values)
            # In the order that they already have, which spares a copy.
            order = "F" if values.flags.f_contiguous else "C"
            arrays.append(values.ravel("F" if order == "F" else "C"))
            blocks.append([key, len(block.values), values.shape, order, block.axes, block.unit, block.fill])
        failures = list(map(asdict, outcome.failures))
        tables = {}
        for name, table in outcome.tables.items():
            # A column is its texts, or the shape of its numbers.
            tables[name] = {
                key: {"texts": v.tolist()} if v.dtype == object else v.shape for key, v in table.items()
            }
            arrays += [np.asarray(v, "<f8").ravel() for v in table.values() if v.dtype != object]
        codes = [[key, list(block.codes.items())] for key, block in outcome.blocks.items() if block.codes]
        outcomes.append(
            [owner, outcome.runs.start, outcome.runs.stop, blocks, failures, [tables, codes, outcome.seconds]]
        )
    about = {
        "study": study,
        "runs": [runs.start, runs.stop],
        "numbers": sum(map(len, arrays)),
        "sum": sum(map(_checksum, arrays)) % 2**64,
        "outcomes": outcomes,
    }
    header = json.dumps(about, default=lambda number: number.item()).encode()
    header += b" " * (-(_FIRST_LINE + len(header) + 1) % 8) + b"\n"
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.write(_MAGIC % zlib.crc32(header) + header)
        for values in arrays:
            file.write(values.data)
    draft.replace(path)


def batch_in(path: Path, study: str) -> Batch | None:
    """What a file holds, or None if it is torn or another study's."""
    try:
        about, numbers = _opened(path)
    except (OSError, ValueError):
        return None
    sound = (about["study"], about["numbers"], about["sum"]) == (study, len(numbers), _checksum(numbers))
    owners = dict.fromkeys(outcome[0] for outcome in about["outcomes"])
    return Batch(range(*about["runs"]), tuple(owners)) if sound else None


def read_batch(path: Path) -> Played:
    """The arrays are read-only views of the file."""
    about, numbers = _opened(path)
    played: Played = []
    for owner, start, stop, blocks, failures, *more in about["outcomes"]:
        outcome = Outcome(range(start, stop), failures=[Failure(**failure) for failure in failures])
        for (group, name), rows, shape, order, axes, unit, fill in blocks:
            size = math.prod(shape)
            values, numbers = numbers[:size].reshape(shape, order=order), numbers[size:]
            if rows > len(values):
                values = np.broadcast_to(values, (rows, *shape[1:]))
            outcome.blocks[group, name] = Block(values, tuple(axes), unit, fill)
        # An earlier version's batches have no more.
        tables, codes, outcome.seconds = more[0] if more else ({}, [], {})
        for name, columns in tables.items():
            table = outcome.tables[name] = {}
            for key, column in columns.items():
                if isinstance(column, dict):
                    table[key] = np.array(column["texts"], object)
                else:
                    table[key], numbers = (
                        numbers[: math.prod(column)].reshape(column),
                        numbers[math.prod(column) :],
                    )
        for (group, name), pairs in codes:
            outcome.blocks[group, name].codes = dict(pairs)
        played.append((owner, outcome))
    return played


def _opened(path: Path) -> tuple[dict[str, Any], Array]:
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    header = content[_FIRST_LINE : content.find(b"\n", _FIRST_LINE) + 1]
    if not header or content[:_FIRST_LINE] != _MAGIC % zlib.crc32(header):
        raise ValueError(f"{path} is not a whole batch")
    return json.loads(header), np.frombuffer(content, "<f8", offset=_FIRST_LINE + len(header))


def distinct_rows(values: Array) -> Array:
    """Only the first row, if all runs share it bit for bit."""
    values = np.asarray(values, "<f8")
    bits = values.view(np.uint64)
    if len(bits) > 1 and (not bits.strides[0] or ((bits[-1] == bits[0]).all() and (bits == bits[0]).all())):
        return values[:1]
    return values


def _checksum(numbers: Array) -> int:
    """Finds the holes that a power cut leaves, at several times the speed of a CRC."""
    return int(numbers.view("<u8").sum())
