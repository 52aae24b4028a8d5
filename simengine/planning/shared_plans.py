"""Solving once for all the runs that pose the same problem, and handing each run its answer."""

import hashlib
import pickle
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from simengine.common.arrays import Array
from simengine.model.inputs import ProblemInputs
from simengine.planning.optimize import SHARED_PLANS, current_model_cache
from simengine.runtime.view import View, viewpoint_of
from simengine.scenario.site import topology_of

T = TypeVar("T")


def remembered(view: View, purpose: Hashable, posed: Iterable[Array], solve: Callable[[], T]) -> T:
    """What `solve` gave for this purpose and these numbers, in any batch of the study."""
    known: dict[bytes, T] = current_model_cache().plans.setdefault(
        (topology_of(view.scenario).is_assumed, purpose), {}
    )
    digest = hashlib.sha256(pickle.dumps([part.tobytes() for part in posed])).digest()
    if digest in known:
        return known[digest]
    answer = solve()
    if len(known) < SHARED_PLANS:
        known[digest] = answer
    return answer


def row_of(arrays: Mapping[str, Array], run: int) -> dict[str, Array]:
    return {name: values[[run % len(values)]] for name, values in arrays.items()}


def of_run(now: ProblemInputs, run: int) -> ProblemInputs:
    return replace(
        now,
        episodes=now.episodes[[run % len(now.episodes)]],
        values=row_of(now.values, run),
        state={quantity: row_of(devices, run) for quantity, devices in now.state.items()},
    )


def as_viewed(view: View, runs: Any) -> Any:
    """The runs' values as a strategy takes them. Shorter lists are padded with NaN."""
    if isinstance(runs[0], Mapping):
        return {name: as_viewed(view, [run[name] for run in runs]) for name in runs[0]}
    if not viewpoint_of(view).batched:
        return runs[0].copy() if isinstance(runs[0], np.ndarray) else runs[0]
    if len({np.shape(run) for run in runs}) > 1:
        longest = max(map(len, runs))
        runs = [np.pad(run, (0, longest - len(run)), constant_values=np.nan) for run in runs]
    return np.broadcast_to(runs, (len(viewpoint_of(view).released.runs), *np.shape(runs[0])))
