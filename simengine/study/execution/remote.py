"""What runs on a cluster's workers. It imports little, so that a worker can say quickly what it has."""

import hashlib
import pickle
import threading
import time
from functools import cache, lru_cache
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simengine.study.batch import BatchResult, Headway, Study

# Other versions of these may change a result's last digits.
_LIBRARIES = ("numpy", "scipy", "highspy")
# A worker tells its headway less often than a local one, as all of it passes through the scheduler.
TELL_SECONDS = 1.0
_unpacking = threading.Lock()
_thread = threading.local()


@cache
def installed() -> dict[str, str]:
    """The versions that decide a result. Two checkouts share a number, so simengine's has a digest too."""
    digest = hashlib.sha256()
    for package in ("simengine", "simengine.strategies"):
        folder = Path(import_module(package).__path__[0])
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            # Only an installed copy has these inside the package.
            if not name.startswith(("strategies/", "scenarios/")):
                digest.update((folder / name).read_bytes().replace(b"\r\n", b"\n"))
    ours = f"{version('simengine')} (source {digest.hexdigest()[:8]})"
    return {"simengine": ours} | {name: version(name) for name in _LIBRARIES}


def play(payload: bytes, batch: bytes, topic: str) -> "BatchResult":
    from distributed import get_worker

    told = time.monotonic()

    def tell(headway: "Headway") -> None:
        nonlocal told
        if time.monotonic() > told + TELL_SECONDS:
            told = time.monotonic()
            get_worker().log_event(topic, list(headway))

    # Each thread has its own copy, as a compiled model and its solver serve one batch at a time.
    if not hasattr(_thread, "unpack"):
        _thread.unpack = lru_cache(maxsize=2)(_unpack)
    study: Study = _thread.unpack(payload)
    return study.play(pickle.loads(batch), tell)


def _unpack(payload: bytes) -> "Study":
    # Threads that import a package with cycles, like Pyomo, at the same time can see it half made.
    with _unpacking:
        import_module("simengine.model.solve.optimizer")
        study: Study = pickle.loads(payload)
    return study
