"""Playing one batch: some runs under some strategies."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from simengine.errors import InputError
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache
from simengine.runtime.hooks import BatchFailed
from simengine.runtime.log import Block, Outcome
from simengine.runtime.specs import packed
from simengine.runtime.strategy import Strategy
from simengine.runtime.timeline import Timeline
from simengine.scenario.scenario import Scenario

# A strategy's label, or a variant's number for the weather that its strategies share.
Owner = str | int
Played = list[tuple[Owner, Outcome]]
# How often a strategy that is under way says how far it is.
TELL_SECONDS = 0.25


class Batch(NamedTuple):
    """The unit of work and of saving."""

    runs: range
    owners: tuple[Owner, ...]

    @property
    def labels(self) -> list[str]:
        return [owner for owner in self.owners if isinstance(owner, str)]


class BatchResult(NamedTuple):
    batch: Batch
    played: Played
    # By label, and by the clock.
    seconds: dict[str, float]


class Headway(NamedTuple):
    """How far a strategy is with a batch. Only numbers, so that it travels as one small message."""

    # Its place among the study's labels.
    strategy: int
    first_run: int
    runs: int
    # Of the episode.
    share: float
    seconds: float


Listener = Callable[[Headway], None]


def batches_text(batches: Sequence[Batch]) -> str:
    """Such as "runs 0 to 9 of mpc, perfect"."""
    first, last = min(each.runs[0] for each in batches), max(each.runs[-1] for each in batches)
    runs = f"run {first}" if first == last else f"runs {first} to {last}"
    labels = [*dict.fromkeys(label for each in batches for label in each.labels)] or ["the weather"]
    return f"{runs} of {', '.join(labels[:5])}{' and others' if labels[5:] else ''}"


@dataclass
class Variant:
    """A form of the scenario, and the strategies that play it. Only a sweep has more than one."""

    scenario: Scenario
    strategies: Mapping[str, Strategy]
    model_cache: ModelCache = field(default_factory=ModelCache)


@dataclass
class Study:
    """All that a worker needs."""

    variants: Sequence[Variant]
    seed: int
    runs: int
    kept: int
    # The variant and the weather of the last batch, as the next is often of the same runs.
    _drawn: tuple[int, Realisations] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.variant_of: dict[Owner, int] = {}
        for number, variant in enumerate(self.variants):
            self.variant_of |= dict.fromkeys([number, *variant.strategies], number)
        self.strategies = {label: made for each in self.variants for label, made in each.strategies.items()}
        self.labels = list(self.strategies)
        # All variants have the same steps.
        self.time = self.variants[0].scenario.time

    def pickled(self) -> bytes:
        """Pickled for workers: with the plans that all runs share, and without the compiled models."""
        variants = [
            replace(variant, model_cache=ModelCache(variant.model_cache.plans)) for variant in self.variants
        ]
        try:
            return packed(replace(self, variants=variants))
        except Exception as error:
            raise InputError(f"a strategy cannot be sent to workers: {error}; use one worker") from None

    def play(self, batch: Batch, listen: Listener = lambda headway: None) -> BatchResult:
        done, began = BatchResult(batch, [], {}), time.perf_counter()
        for owner in batch.owners:
            variant, realisations = self.variants[self.variant_of[owner]], self._weather(owner, batch.runs)
            if isinstance(owner, int):
                done.played.append((owner, _realised_outcome(realisations, self._kept_of(batch.runs))))
                continue
            with variant.model_cache.open():
                outcomes = self._play_isolating_failures(
                    variant.scenario,
                    variant.strategies[owner],
                    realisations,
                    self._telling(listen, owner, batch.runs, began),
                )
                done.played.extend((owner, outcome) for outcome in outcomes)
            done.seconds[owner], began = time.perf_counter() - began, time.perf_counter()
        return done

    def _weather(self, owner: Owner, runs: range) -> Realisations:
        number = self.variant_of[owner]
        if not self._drawn or (self._drawn[0], self._drawn[1].runs) != (number, runs):
            self._drawn = None  # Or two would be in memory at once.
            self._drawn = number, Realisations(self.variants[number].scenario, self.seed, runs)
        return self._drawn[1]

    def _telling(self, listen: Listener, label: str, runs: range, began: float) -> Callable[[int], None]:
        strategy, steps, told = self.labels.index(label), self.time.steps, began

        def after_step(step: int) -> None:
            nonlocal told
            now = time.perf_counter()
            if now > told + TELL_SECONDS or (step + 1 == steps and told > began):
                told = now
                listen(Headway(strategy, runs.start, len(runs), (step + 1) / steps, now - began))

        return after_step

    def _play_isolating_failures(
        self,
        scenario: Scenario,
        strategy: Strategy,
        realisations: Realisations,
        after_step: Callable[[int], None] | None = None,
    ) -> Iterator[Outcome]:
        """If a batched hook fails, play each half again, until the runs to blame stand alone."""
        runs = realisations.runs
        try:
            yield Timeline(realisations, strategy, self._kept_of(runs)).play(after_step)
            return
        except BatchFailed:
            pass
        for half in (runs[: len(runs) // 2], runs[len(runs) // 2 :]):
            yield from self._play_isolating_failures(
                scenario, strategy, Realisations(scenario, self.seed, half)
            )

    def _kept_of(self, runs: range) -> int:
        return len(range(runs.start, min(runs.stop, self.kept)))


def _realised_outcome(realisations: Realisations, kept: int) -> Outcome:
    outcome, site = Outcome(realisations.runs), realisations.site
    if not kept:
        return outcome
    starts = range(0, site.time.steps, realisations.every)
    for name, series in site.series.items():
        unit = "power" if series.is_power else ""
        outcome.blocks["series", f"{name}.forecast"] = Block(
            realisations.forecast[name][:kept], ("step",), unit
        )
        outcome.blocks["series", f"{name}.actual"] = Block(realisations.actual[name][:kept], ("step",), unit)
        if series.kind != "certain":
            releases = np.full((kept, len(starts), min(realisations.horizon, site.time.steps)), np.nan)
            for index, start in enumerate(starts):
                values = realisations.short_term(start)[name][:kept]
                releases[:, index, : values.shape[1]] = values
            outcome.blocks["releases", name] = Block(releases, ("release", "short_lead"), unit)
    return outcome
