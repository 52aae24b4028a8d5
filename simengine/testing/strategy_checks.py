"""Playing the same runs in several ways that must not matter, and naming the cause where they do."""

import copy
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.errors import InputError, located
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache
from simengine.runtime.hooks import BatchFailed
from simengine.runtime.specs import spec_of
from simengine.runtime.strategy import Stack, Strategy, parts_of
from simengine.runtime.timeline import Timeline
from simengine.runtime.view import View, viewpoint_of
from simengine.scenario.loading.load import ScenarioLike, bundled, load_scenario
from simengine.scenario.scenario import Scenario, contents_of
from simengine.study.contenders import contenders
from simengine.tables.values import whole
from simengine.testing.shared_state import Place, places

# One run's set-points, by the hook and step after which they stood, and by name.
Trace = dict[tuple[str, int, str], Array]
GENERATORS: dict[type, Callable[[int], Any]] = {
    np.random.Generator: np.random.default_rng,
    np.random.RandomState: np.random.RandomState,
    random.Random: random.Random,
}
USE_RNG = "draw from view.rng, which is each run's own and follows the study's seed"


class _Misfit(AssertionError):
    """The strategy names something that the scenario does not have."""


def check_strategy(
    strategy: Strategy | type[Strategy] | str,
    scenario: ScenarioLike | None = None,
    *,
    runs: int = 4,
    seed: int = 0,
) -> None:
    """Check that a strategy works, and that its runs are reproducible and independent of each other.

    The same runs are simulated in several ways. These faults raise AssertionError, with cause and cure:

    - A run fails, alone or in a batch. For example, a set-point has a wrong name or shape.
    - Random numbers come from `np.random`, `random` or a generator on `self`, and not from `view.rng`.
    - State is shared between runs, in a class attribute, a global, a closure or a default argument.
    - The runs of a batched strategy affect each other.

    A fault counts only if it changes a set-point, so the runs of the scenario must differ from each other.
    Caches and counters pass. So does a fixed sample, if its generator is seeded and then dropped.
    Shared state is restored afterwards, as far as it can be pickled.

    Args:
        strategy: An instance, a class that needs no arguments, or a spec.
        scenario: A bundled name, a path or a `Scenario`. By default it is the first bundled one that has
            the names that the strategy uses. `home-battery` is tried first.
        runs: The number of runs to simulate, 2 or more. Only faults that show in them are found.
        seed: The seed of those runs.
    """
    __tracebackhide__ = True
    for name, value, least in (("runs", runs, 2), ("seed", seed, 0)):
        with located(name):
            whole(value, least)
    misfits = []
    candidates = [bundled()[name] for name in sorted(bundled(), key=_preference)]
    for candidate in candidates if scenario is None else [scenario]:
        system = load_scenario(candidate)
        try:
            with _global_generators_kept(), ModelCache().open():
                return _Trial(partial(_make, strategy, system), system, runs, seed).check()
        except (_Misfit, InputError) as error:
            if scenario is not None:
                raise
            misfits.append(error)
    if len({str(error) for error in misfits}) == 1 and isinstance(misfits[0], InputError):
        raise misfits[0]
    raise AssertionError(f"No bundled scenario suits it, so pass your own as scenario=. {misfits[0]}")


def _preference(name: str) -> tuple[bool, bool]:
    return name != "home-battery", name != "winter-community"


def _make(strategy: Strategy | type[Strategy] | str, scenario: Scenario) -> Strategy:
    if isinstance(strategy, type) and issubclass(strategy, Strategy):
        try:
            strategy = strategy()
        except TypeError as error:
            raise InputError(f"cannot make one: {error}; pass an instance") from None
    (made,) = contenders(scenario, [strategy], allow_code=False).values()
    return made


@contextmanager
def _global_generators_kept() -> Iterator[None]:
    numpy_state, python_state = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def _global_states() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))


def _seed_globals(seed: int) -> None:
    np.random.seed(seed)
    random.seed(seed)


class _Witness(Strategy):
    """Last in the stack, it notes what the parts before it have set."""

    batched = True

    def __init__(self) -> None:
        self.seen: Trace = {}

    def __deepcopy__(self, memo: Any) -> "_Witness":
        return self

    def plan(self, view: View) -> None:
        hook = viewpoint_of(view).released.hook
        for name, values in (view.setpoints if hook == "act" else view.plan).items():
            self.seen[hook, view.step, name] = np.array(values)

    revise = act = plan


class _Trial:
    def __init__(self, make: Callable[[], Strategy], scenario: Scenario, runs: int, seed: int) -> None:
        self.make, self.scenario, self.runs, self.seed = make, scenario, range(runs), seed
        _seed_globals(0)
        self.strategy = make()
        self.name = spec_of(self.strategy)
        self.places = places(parts_of(self.strategy))
        self.alone: list[Trace] = []

    def check(self) -> None:
        try:
            self.alone = [self._afresh(self.strategy, run) for run in self.runs]
            self._check_randomness()
            self._check_order()
            self._check_batch()
        finally:
            self._restore()

    def _check_randomness(self) -> None:
        self._expect_same(
            self.strategy,
            0,
            "from one try to the next: it uses an unseeded generator, the clock, "
            f"or state that outlives a run; {USE_RNG}, and keep state on self",
        )
        self._expect_same(self.strategy, 1, f"with the state of np.random or random; {USE_RNG}")
        held: dict[int, Any] = {}
        copy.deepcopy(self.strategy, held)
        others = {
            key: new(key % 2**32)
            for key, value in held.items()
            for kind, new in GENERATORS.items()
            if isinstance(value, kind)
        }
        if others:
            cause = "with a generator that it holds, whose copies give every run the same draws"
            self._expect_same(copy.deepcopy(self.strategy, others), 0, f"{cause}; {USE_RNG}")
        self._restore()
        _seed_globals(1)
        if (again := self.make()) is not self.strategy:
            cause = "from one instance to the next: it draws numbers when it is made"
            self._expect_same(again, 0, f"{cause}; give that generator a seed, or {USE_RNG}")

    def _check_order(self) -> None:
        self._afresh(self.strategy, self.runs[-1])
        for run in self.runs:
            _seed_globals(0)
            if where := self._difference(run, self._play(self.strategy, range(run, run + 1))[0]):
                raise AssertionError(f"{where} with the runs simulated before it: {self._shared_state()}")

    def _check_batch(self) -> None:
        self._restore()
        _seed_globals(0)
        untouched = _global_states()
        together = self._play(self.strategy, self.runs)
        drew = untouched != _global_states()
        batched = [part.batched for part in parts_of(self.strategy)]
        for run, trace in enumerate(together):
            if not (where := self._difference(run, trace)):
                continue
            if drew:
                cause = f"they all draw from np.random or random; {USE_RNG}"
            elif all(batched) or (any(batched) and not self._changed()):
                cause = (
                    "the runs of a batched class affect each other; the first axis is the run, so reduce "
                    "and index along the last (axis=-1), keep state for each run, and draw from view.rng"
                )
            else:
                cause = self._shared_state()
            raise AssertionError(f"{where} with the other runs in its batch: {cause}")

    def _changed(self) -> list[Place]:
        return [place for place in self.places if place.changed()]

    def _shared_state(self) -> str:
        changed = self._changed()
        for place in changed:
            if isinstance(place.read(), tuple(GENERATORS)):
                return f"all runs draw from {place.name}; {USE_RNG}"
        names = " or ".join(place.name for place in changed) or "a class attribute, a global or a closure"
        return f"state is shared between runs, in {names}; keep it on self, set in __init__ or in a hook"

    def _expect_same(self, strategy: Strategy, global_seed: int, cause: str) -> None:
        for run in self.runs:
            if where := self._difference(run, self._afresh(strategy, run, global_seed)):
                raise AssertionError(f"{where} {cause}")

    def _difference(self, run: int, trace: Trace) -> str | None:
        for (hook, step, name), values in self.alone[run].items():
            other = trace[hook, step, name]
            # Sums over a batch may round otherwise than those over one run.
            if not (np.array_equal(values, other) or np.allclose(values, other, rtol=1e-7, atol=1e-9)):
                return f"{self.name}: in run {run}, step {step}, what `{hook}` sets for {name!r} changes"
        return None

    def _restore(self) -> None:
        for place in self.places:
            place.restore()

    def _afresh(self, strategy: Strategy, run: int, global_seed: int = 0) -> Trace:
        """One run, as if it were the first that this process plays."""
        self._restore()
        _seed_globals(global_seed)
        return self._play(strategy, range(run, run + 1))[0]

    def _play(self, strategy: Strategy, runs: range) -> list[Trace]:
        witness = _Witness()
        timeline = Timeline(Realisations(self.scenario, self.seed, runs), Stack(strategy, witness), kept=0)
        try:
            timeline.play()
        except BatchFailed as error:
            raise AssertionError(
                f"{self.name} works on one run, but fails on a batch in `{timeline.released.hook}`: "
                f"{error.__cause__}. A batched class gets and returns a leading run axis; "
                "use np.where in place of `if`, or remove `batched = True`"
            ) from error.__cause__
        for failure in timeline.hooks.failures.values():
            place = f"run {failure.run} of {contents_of(self.scenario).name}, step {failure.step}"
            message = f"{self.name} failed in {place}, in {failure.message}\n{failure.traceback}".strip()
            if self.alone:
                raise AssertionError(f"{message}\nThat run passed on its own, so {self._shared_state()}")
            raise (_Misfit if ": unknown " in failure.message else AssertionError)(message)
        return [{key: values[row] for key, values in witness.seen.items()} for row in range(len(runs))]
