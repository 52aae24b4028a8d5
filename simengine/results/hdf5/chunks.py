"""Writing rows as whole chunks, straight to the file, which spares HDF5 filling and copying them."""

from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.results.hdf5.checksums import with_checksum

# Chunks that are partly filled wait for the next batch in this much memory. Others are read back then.
MOST_WAITING_BYTES = 64_000_000


class Chunks:
    """One dataset's rows, which must come in order."""

    def __init__(self, dataset: Any, checked: bool) -> None:
        self.dataset, self._checked = dataset, checked
        self._shape, self._rows, self._fill = dataset.chunks, len(dataset), dataset.fillvalue
        # The first row and the values of a chunk that is not written yet.
        self._waiting: tuple[int, Array] | None = None

    @property
    def waiting_bytes(self) -> int:
        return self._waiting[1].nbytes if self._waiting else 0

    def add(self, first: int, values: Array) -> None:
        size = self._shape[0]
        if values.shape[1:] != self._shape[1:]:  # An `info` that has changed its length.
            self.flush()
            self.dataset.resize(max(self.dataset.shape[-1], values.shape[-1]), axis=2)
            self.dataset[first : first + len(values), :, : values.shape[-1]] = values
            return
        head = min(-first % size, len(values))
        end = head + (len(values) - head) // size * size
        self._add_part(first, values[:head])
        stored = None
        for start in range(head, end, size):
            # Rows that all runs share are one row in memory, and give equal chunks.
            if stored is None or values.strides[0]:
                stored = self._stored(np.ascontiguousarray(values[start : start + size], float))
            self._write(first + start, stored)
        self._add_part(first + end, values[end:])

    def flush(self) -> None:
        if self._waiting:
            self._write(self._waiting[0], self._stored(self._waiting[1]))
            self._waiting = None

    def _add_part(self, first: int, values: Array) -> None:
        if not len(values):
            return
        size = self._shape[0]
        start, offset = first - first % size, first % size
        if not self._waiting or self._waiting[0] != start:
            self.flush()
            self._waiting = start, np.full(self._shape, self._fill)
            if offset:
                earlier = self.dataset[(slice(start, first), *map(slice, self._shape[1:]))]
                self._waiting[1][:offset] = earlier
        self._waiting[1][offset : offset + len(values)] = values
        if first + len(values) in (start + size, self._rows):
            self.flush()

    def _stored(self, chunk: Array) -> Any:
        return with_checksum(chunk) if self._checked else chunk

    def _write(self, first: int, stored: Any) -> None:
        self.dataset.id.write_direct_chunk((first, *[0] * (len(self._shape) - 1)), stored)
