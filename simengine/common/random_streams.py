"""Named random streams."""

import hashlib
import json

import numpy as np


def stream_key(*name: int | str) -> int:
    """A one-way key for a name, so that holding a stream does not give away the study's seed."""
    return int.from_bytes(hashlib.sha256(json.dumps(name).encode()).digest()[:16], "big")


def stream(*name: int | str) -> np.random.PCG64:
    return np.random.PCG64(stream_key(*name))
