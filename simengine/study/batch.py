"""Playing one batch of runs under every strategy."""

import time
from collections.abc import Iterator, Mapping, Sequence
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

# Outcomes by label; the weather, which a variant's strategies share, is under the variant's number.
Played = list[tuple[str | int, Outcome]]


class BatchResult(NamedTuple):
    runs: range
    played: Played
    seconds: float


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

    def pickled(self) -> bytes:
        """Pickled for workers: with the plans that all runs share, and without the compiled models."""
        variants = [
            replace(variant, model_cache=ModelCache(variant.model_cache.plans)) for variant in self.variants
        ]
        try:
            return packed(replace(self, variants=variants))
        except Exception as error:
            raise InputError(f"a strategy cannot be sent to workers: {error}; use one worker") from None

    def timed(self, runs: range) -> BatchResult:
        began = time.perf_counter()
        return BatchResult(runs, self.play(runs), time.perf_counter() - began)

    def play(self, runs: range) -> Played:
        played: Played = []
        for number, variant in enumerate(self.variants):
            realisations = Realisations(variant.scenario, self.seed, runs)
            played.append((number, _realised_outcome(realisations, self._kept_of(runs))))
            with variant.model_cache.open():
                for label, strategy in variant.strategies.items():
                    played += [
                        (label, each)
                        for each in self._play_isolating_failures(variant.scenario, strategy, realisations)
                    ]
        return played

    def _play_isolating_failures(
        self, scenario: Scenario, strategy: Strategy, realisations: Realisations
    ) -> Iterator[Outcome]:
        """If a batched hook fails, play each half again, until the runs to blame stand alone."""
        runs = realisations.runs
        try:
            yield Timeline(realisations, strategy, self._kept_of(runs)).play()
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
