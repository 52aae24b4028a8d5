"""Checksums on what a results file holds.

Each chunk is a zlib stream that is not compressed, so any HDF5 reader checks its Adler-32 sum. HDF5's own
Fletcher-32 would pass a chunk that is zeroed together with its sum, which is what a power cut leaves.
"""

import struct
import zlib
from typing import Any

import h5py

from simengine.common.arrays import Array

CHECKED = {"compression": "gzip", "compression_opts": 0}
_LONGEST_BLOCK = 65_535
_NUMBERS_AT_ONCE = 2**20


def with_checksum(chunk: Array) -> bytes:
    """As `zlib.compress(chunk, 0)`, at three times the speed. See RFC 1950, and 3.2.4 of RFC 1951."""
    data = chunk.data.cast("B")
    parts: list[Any] = [b"\x78\x01"]
    for start in range(0, len(data), _LONGEST_BLOCK):
        block = data[start : start + _LONGEST_BLOCK]
        is_last = start + len(block) == len(data)
        parts += [struct.pack("<BHH", is_last, len(block), len(block) ^ 0xFFFF), block]
    return b"".join([*parts, struct.pack(">I", zlib.adler32(data))])


def store_text(parent: Any, name: str, text: Any) -> None:
    """One text, or an array of them. HDF5 keeps texts outside any chunk, so their sum is an attribute."""
    parent[name] = text
    parent[name].attrs["crc32"] = _crc(parent[name][()])


def read_text(dataset: Any) -> Any:
    """Older files have no checksums."""
    stored = dataset[()]
    if "crc32" in dataset.attrs and dataset.attrs["crc32"] != _crc(stored):
        raise OSError(f"wrong checksum of {dataset.name}")
    return stored.decode() if isinstance(stored, bytes) else [text.decode() for text in stored]


def _crc(stored: Any) -> int:
    return zlib.crc32(stored if isinstance(stored, bytes) else b"\0".join(stored))


def verify(file: Any) -> None:
    """Read all that has a checksum, which raises OSError where one is wrong."""

    def read(_: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset):
            return
        if "crc32" in node.attrs:
            read_text(node)
        elif node.compression and node.size and node.id.get_storage_size():
            rows = node.chunks[0] * max(1, _NUMBERS_AT_ONCE * len(node) // (node.size * node.chunks[0]))
            for start in range(0, len(node), rows):
                node[start : start + rows]

    file.visititems(read)
