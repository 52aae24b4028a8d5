"""Running HiGHS, so that a signal stops it at once and a user's own solves do not clash with ours."""

import threading
from concurrent.futures import Future, wait
from typing import Any

import highspy
import numpy as np

from simengine.common.arrays import Array

# An LP with fewer entries takes a second or so at most, and often less time than it takes to start a thread.
LARGE_ENTRIES = 10_000
# On Windows, a signal does not end a wait.
WAIT_SECONDS = 0.1
_THREAD_NAME = "simengine-highs"
# The first is the newer name.
_reset_scheduler = getattr(highspy.Highs, "resetThreadScheduler", None) or highspy.Highs.resetGlobalScheduler


class Highs:
    """Has the methods of `highspy.Highs`.

    Python answers a signal only in the main thread, and only while Python code runs there. HiGHS's callbacks
    are no help: they are rare in a MILP, and swallow what they raise. So a solve that may be long has a
    thread of its own, for which the main thread waits.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._integers: set[int] = set()
        # A solve that was told to stop, and may not have noticed yet.
        self._stopping: Future[Any] | None = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # Kept, so that the next call costs no more than highspy's own.
        found = vars(self)[name] = getattr(self._idle(), name)
        return found

    def passModel(self, *model: Any) -> Any:
        """Takes a `HighsLp`, or arrays of which the last marks the integers."""
        kinds = model[-1] if len(model) > 1 else [int(kind) for kind in model[0].integrality_]
        self._integers = set(np.flatnonzero(kinds).tolist())
        return self._idle().passModel(*model)

    def changeColsIntegrality(self, count: int, columns: Array, kinds: Array) -> Any:
        self._integers.difference_update(columns.tolist())
        self._integers.update(columns[kinds > 0].tolist())
        return self._idle().changeColsIntegrality(count, columns, kinds)

    def run(self) -> Any:
        highs = self._idle()
        may_be_long = self._integers or highs.getNumNz() >= LARGE_ENTRIES
        if not may_be_long or threading.current_thread() is not threading.main_thread():
            return _run(highs)
        solve: Future[Any] = Future()
        try:
            threading.Thread(target=_run_for, args=(solve, highs), name=_THREAD_NAME).start()
            _wait_for(solve)
        except BaseException:
            if not solve.cancel():
                self._stop(solve)
            raise
        return solve.result()

    def _stop(self, solve: Future[Any]) -> None:
        """HiGHS looks at its time limit in more places than it calls back, and that costs nothing."""
        self._stopping = solve
        self._highs.setOptionValue("time_limit", 0.0)
        # From now on, every call must pass `_idle` again.
        for name in [name for name in vars(self) if not name.startswith("_")]:
            delattr(self, name)

    def _idle(self) -> Any:
        """The solver, once no other thread works in it."""
        if self._stopping is not None:
            _wait_for(self._stopping)
            self._highs.setOptionValue("time_limit", np.inf)
            self._stopping = None
        return self._highs


def new_solver(**options: Any) -> Any:
    highs = Highs()
    for option, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def is_solving() -> bool:
    """Whether a solve still has a thread, which Python would wait for before it ends."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def _run(highs: Any) -> Any:
    # HiGHS keeps a scheduler for each thread that calls it, and refuses a solve that asks for another
    # number of threads than that has. So we neither take over the user's, nor leave ours behind.
    _reset_scheduler(True)
    try:
        return highs.run()
    finally:
        _reset_scheduler(True)


def _run_for(solve: Future[Any], highs: Any) -> None:
    if solve.set_running_or_notify_cancel():
        try:
            solve.set_result(_run(highs))
        except BaseException as error:
            solve.set_exception(error)


def _wait_for(solve: Future[Any]) -> None:
    while not solve.done():
        wait([solve], WAIT_SECONDS)
