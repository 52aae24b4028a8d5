"""Playing batches in worker processes on this machine.

It imports little: a new worker must read the study and look after its signals before the slow imports, or
workers would start one after another, and answer an early Ctrl-C with a traceback each.
"""

from __future__ import annotations

import logging
import os
import pickle
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import TYPE_CHECKING

from loky import BrokenProcessPool, ProcessPoolExecutor

from simengine.common.importing import folders_to_guard, guard_folders, safe_helpers
from simengine.errors import RunError

if TYPE_CHECKING:
    from simengine.study.batch import Batch, BatchResult, Headway, Listener, Study

TRIES = 3
# How often to look for the workers' headway.
LISTEN_SECONDS = 0.2
# Every system writes 512 bytes to a pipe in one piece.
MOST_TEXT_BYTES = 400
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without it, a worker starts with the working folder first on its path.
_SAFE_PATH = "PYTHONSAFEPATH"

# In a worker, which has one thread and serves one study.
_study: Study
_headway: Connection


class Processes:
    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._running: dict[Future[BatchResult], Batch] = {}
        self._deaths: Counter[Batch] = Counter()

    def start(self, study: Study) -> None:
        self._payload = study.pickled()
        # Nothing is ever sent. The system closes our end however this process ends, and workers see that.
        self._workers_end, self._our_end = Pipe(duplex=False)
        # All workers write to this one. It needs no lock, as the system never splits so short a message.
        self._heard, self._told = Pipe(duplex=False)
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        given = (
            self._payload,
            self._workers_end,
            self._told,
            _prints_to_stderr(),
            folders_to_guard(),
            os.getenv(_SAFE_PATH),
        )
        env = _ONE_THREAD | {_SAFE_PATH: "1"}
        with safe_helpers():
            return ProcessPoolExecutor(self.cores, initializer=_receive, initargs=given, env=env)

    def submit(self, batch: Batch) -> None:
        try:
            with safe_helpers():
                future = self._pool.submit(_play, batch)
        except BrokenProcessPool as error:
            future = Future()
            future.set_exception(error)
        self._running[future] = batch

    def collect(self, listen: Listener) -> BatchResult:
        while True:
            ended = wait(self._running, LISTEN_SECONDS, FIRST_COMPLETED).done
            while self._heard.poll():
                if isinstance(news := self._heard.recv(), str):
                    logging.getLogger("simengine").info("%s", news)
                else:
                    listen(news)
            for future in ended:
                if not _is_lost(future):
                    del self._running[future]
                    return future.result()
            if ended:
                self._start_again()

    def _start_again(self) -> None:
        """One death ends all workers, and nothing tells whose batch is to blame."""
        from simengine.study.batch import batches_text

        wait(self._running)
        lost = [self._running.pop(future) for future in list(self._running) if _is_lost(future)]
        self._deaths.update(lost)
        if suspects := [batch for batch in lost if self._deaths[batch] >= TRIES]:
            raise RunError(
                f"a worker process died {TRIES} times in {batches_text(suspects)}, because a strategy "
                "crashed or memory ran out; try again with one worker"
            )
        logging.getLogger("simengine").warning("A worker process died; its runs are simulated again.")
        self._pool.shutdown(kill_workers=True)
        self._pool = self._new_pool()
        for batch in lost:
            self.submit(batch)

    def close(self) -> None:
        if hasattr(self, "_pool"):
            with self._workers_end, self._our_end, self._heard, self._told:
                # A killed worker leaves its semaphores behind, and Python then warns of them.
                self._pool.shutdown(kill_workers=bool(self._running))


def _is_lost(future: Future[BatchResult]) -> bool:
    return isinstance(future.exception(), BrokenProcessPool)


def _prints_to_stderr() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), 2)
    except (AttributeError, OSError, ValueError):
        return False


def _receive(
    payload: bytes,
    parent: Connection,
    headway: Connection,
    print_to_stderr: bool,
    folders: dict[str, list[str]],
    safe_path: str | None,
) -> None:
    global _study, _headway
    # Ctrl-C is the main process's to answer: it ends the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    if print_to_stderr:
        # Not `sys.stdout = sys.stderr`, with which Pyomo's solvers hang.
        os.dup2(2, 1)
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    guard_folders(folders)
    if not safe_path:  # A script that a strategy starts must find the modules beside it.
        del os.environ[_SAFE_PATH]
    _study, _headway = pickle.loads(payload), headway


def _end_with(parent: Connection) -> None:
    with suppress(EOFError, OSError):
        parent.recv_bytes()
    os._exit(1)


def _tell(news: Headway | str) -> None:
    with suppress(OSError):  # The main process is gone, and this one is about to follow.
        _headway.send(news)


@contextmanager
def _passing_on_news(batch: Batch) -> Iterator[None]:
    """The bounds of a long solve are shown for a single run. Those of many runs would flood the terminal."""

    def pass_on(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            text = f"{', '.join(batch.labels)[:60]}: {record.getMessage()}"
            _tell(text.encode(errors="replace")[:MOST_TEXT_BYTES].decode(errors="ignore"))
        return record.levelno != logging.INFO

    logger = logging.getLogger("simengine")
    if _study.runs == 1:
        logger.setLevel(logging.INFO)
        logger.addFilter(pass_on)
    try:
        yield
    finally:
        logger.removeFilter(pass_on)


def _play(batch: Batch) -> BatchResult:
    try:
        with _passing_on_news(batch):
            return _study.play(batch, _tell)
    finally:
        sys.stdout.flush()  # Workers are ended without ceremony.
