"""Playing batches on a Dask cluster.

Dask plays a lost worker's batch again. A batch that kills more workers than
`distributed.scheduler.allowed-failures` ends the study. Threads are safe, as each has its own models and
solver, but they share Python's lock, so processes are faster.
"""

import logging
import pickle
import platform
import secrets
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from simengine.common.importing import is_library
from simengine.errors import InputError, RunError
from simengine.study.batch import Batch, BatchResult, Headway, Listener, Study, batches_text
from simengine.study.execution import remote
from simengine.tables.table import brief

# How long to wait for the scheduler and for a first worker, and for new workers once all are lost.
CONNECT_SECONDS = 5.0
NO_WORKERS_SECONDS = 600.0
# How often to count the workers, which come and go.
COUNT_SECONDS = 2.0


class Cluster:
    def __init__(self, cluster: Any) -> None:
        self._client = _connect(cluster)
        self._is_ours = self._client is not cluster
        self._address = self._client.scheduler.address
        self._name = secrets.token_hex(8)
        self._payload: Any = None
        self._running: dict[Any, tuple[Batch, str]] = {}
        self._load: Counter[str] = Counter()
        # Futures that have ended, and the headway of the others.
        self._news: SimpleQueue[Any] = SimpleQueue()
        self._topic = f"simengine-headway-{self._name}"
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise
        self._counted = self._had_workers = time.monotonic()

    def _check_workers(self) -> None:
        deadline = time.monotonic() + CONNECT_SECONDS
        while not (threads := self._client.nthreads()):
            if time.monotonic() > deadline:
                cure = f"start some with `dask worker {self._address}`, or wait until the queued jobs run"
                raise InputError(f"{self._address} has no workers; {cure}", "cluster")
            time.sleep(0.1)
        self._threads: dict[str, int] = threads
        self.cores = sum(self._threads.values())
        # Python first: a function that is sent by value runs only on the version that compiled it.
        ours = ".".join(platform.python_version_tuple()[:2])
        for worker, theirs in self._ask(platform.python_version).items():
            if not theirs.startswith(f"{ours}."):
                raise InputError(f"{worker} runs Python {theirs}; start it with Python {ours}", "cluster")
        for worker, fault in self._ask(_tasks()[0]).items():
            if fault:
                raise InputError(f"the worker {worker} {fault}", "cluster")

    def _ask(self, question: Callable[[], str]) -> dict[str, str]:
        """The answers of the workers that are still there."""
        answers = self._client.run(question, on_error="return")
        return {worker: answer for worker, answer in answers.items() if isinstance(answer, str)}

    def start(self, study: Study) -> None:
        with _own_modules_by_value():
            payload = study.pickled()
        # Unlike scattered data, a task's result is made again if the workers that hold it are lost.
        self._payload = self._client.submit(bytes, payload, key=f"simengine-study-{self._name}")
        self._task = _tasks()[1]
        self._client.subscribe_topic(self._topic, lambda event: self._news.put(Headway(*event[1])))

    def submit(self, batch: Batch) -> None:
        key = (f"simengine-batch-{self._name}", batch.runs.start, repr(batch.owners[0]))
        # Left to itself, Dask would queue every batch at the few workers that have the study already.
        worker = min(self._threads, key=lambda worker: self._load[worker] / self._threads[worker])
        place = {"key": key, "workers": [worker], "allow_other_workers": True}
        with self._explaining(batch):
            future = self._client.submit(self._task, self._payload, pickle.dumps(batch), self._topic, **place)
        self._running[future] = batch, worker
        self._load[worker] += 1
        future.add_done_callback(self._news.put)

    def collect(self, listen: Listener) -> BatchResult:
        while True:
            with self._explaining():
                self._count_workers()
            with suppress(Empty):
                if not isinstance(news := self._news.get(timeout=COUNT_SECONDS), Headway):
                    break
                listen(news)
        batch, worker = self._running.pop(future := news)
        self._load[worker] -= 1
        with self._explaining(batch):
            done: BatchResult | str = future.result()
        future.release()
        if isinstance(done, str):
            raise RunError(f"a worker of the cluster {done}")
        return done

    def _count_workers(self) -> None:
        if (now := time.monotonic()) < self._counted + COUNT_SECONDS:
            return
        if self._client.status != "running":
            raise ConnectionError
        had_some = self._had_workers == self._counted
        self._counted = now
        if threads := self._client.nthreads():
            self._threads, self.cores, self._had_workers = threads, sum(threads.values()), now
        elif had_some:
            self._had_workers = now - COUNT_SECONDS
            logging.getLogger("simengine").warning(
                "The cluster has lost all its workers; waiting %.0f minutes for more.",
                NO_WORKERS_SECONDS / 60,
            )
        elif now > self._had_workers + NO_WORKERS_SECONDS:
            raise RunError(f"{self._address} has lost all its workers; start new ones")

    @contextmanager
    def _explaining(self, batch: Batch | None = None) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            runs = f" in {batches_text([batch])}" if batch else ""
            raise RunError(
                f"one worker after another died{runs}, because a strategy crashed or "
                "memory ran out; see the workers' logs"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise RunError(f"the scheduler at {self._address} is lost; check that it still runs") from error

    def close(self) -> None:
        if self._is_ours:
            # A client that is closed while it looks for a lost scheduler logs a page of tracebacks.
            logger = logging.getLogger("distributed.client")
            was_disabled, logger.disabled = logger.disabled, True
            try:
                self._client.close()
            finally:
                logger.disabled = was_disabled
            return
        for future in (*self._running, self._payload):
            if future is not None:
                future.release()
        if self._payload is not None and self._client.status == "running":
            with suppress(OSError):
                self._client.unsubscribe_topic(self._topic)


def _connect(cluster: Any) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs Dask; install it with pip install distributed", "cluster") from None
    if isinstance(cluster, Client):
        if cluster.status != "running" or cluster.asynchronous:
            raise InputError("this Client is closed or asynchronous; make a plain new one", "cluster")
        return cluster
    address = getattr(cluster, "scheduler_address", cluster)
    if not isinstance(address, str) or not address.strip():
        cure = "give a Dask Client or a scheduler's address, like tcp://host:8786"
        raise InputError(f"cannot use {brief(cluster)}; {cure}", "cluster")
    try:
        return Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        cure = "give the address that `dask scheduler` prints, like tcp://host:8786"
        raise InputError(f"no Dask scheduler answers at {brief(address)}; {cure}", "cluster") from error


def _tasks() -> tuple[Callable[[], str], Callable[[bytes, bytes, str], BatchResult | str]]:
    """Inner functions travel by value, so they can tell what is wrong where simengine is missing."""
    wanted = remote.installed()

    def fault() -> str:
        cure = "install the same versions there as here, simengine from its own source, and start it again"
        try:
            from simengine.study.execution.remote import installed

            found = installed()
        except ImportError as error:
            return f"lacks simengine {wanted['simengine']}: {error}; {cure}"
        for name, version in wanted.items():
            if found.get(name) != version:
                return f"has {name} {found.get(name)}, not {version}; {cure}"
        return ""

    def batch(payload: bytes, pickled_batch: bytes, topic: str) -> Any:
        if problem := fault():  # Workers may join at any time.
            return problem
        from simengine.study.execution.remote import play

        try:
            return play(payload, pickled_batch, topic)
        except (ImportError, OSError) as error:
            return f"cannot load a strategy: {error}; install there what it needs"

    return fault, batch


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Workers have the installed packages, but none of the user's own files."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] != "simengine" and name not in registered
        if (names := getattr(module, "__dict__", {})).get("__name__") == name
        if (file := str(names.get("__file__"))).endswith(".py") and not is_library(file)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
