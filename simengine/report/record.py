"""The calendar that a study played: one long episode, or many that follow one another."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.report.flows import logged_sum
from simengine.report.reading import Study
from simengine.scenario.market import demand_charges
from simengine.scenario.site import Site, topology_of

# Up to this many days are looked at as a whole. More are a long record.
WHOLE_DAYS = 7
# The runs that are read in detail hold at most this many steps, unless the first one alone has more.
MOST_STEPS = 1_000_000
NET_IMPORT = {"import": 1, "export": -1}


class Record:
    """Its arrays are (run, step), of the first `runs`. Run r plays the episode r modulo their count."""

    def __init__(self, study: Study) -> None:
        self.study, self.time = study, study.site.time
        self.episodes = min(self.time.episodes, study.results.runs)
        self.is_long = self.episodes * self.time.steps > WHOLE_DAYS * self.time.steps_per_day
        self.runs = min(study.results.kept, max(MOST_STEPS // self.time.steps, 1))
        # The episodes of which there is detail.
        self.detailed = min(self.episodes, self.runs)

    @cached_property
    def clock(self) -> pd.DatetimeIndex:
        """The local time at which each step of the episodes starts, and at which the last one ends."""
        count = self.episodes * self.time.steps + 1
        return pd.date_range(self.time.first, periods=count, freq=self.time.step).tz_localize(None)

    def finished(self, label: str) -> Array:
        return np.asarray(self.study.costs[label].iloc[: self.runs].notna())

    def costs(self, label: str, without: tuple[str, ...] = ()) -> Array:
        return self.study.step_costs(label, slice(self.runs), without)

    def logged(self, label: str, device: str, terms: Any) -> Array:
        return np.asarray(logged_sum(self.study.of(label), label, slice(self.runs), device, terms))

    def extent(self) -> str:
        """Said under a chart that does not stand for all runs."""
        runs = self.study.results.runs
        return f"It covers the first {self.runs:,} of {runs:,} runs." if self.runs < runs else ""


def main_market(site: Site) -> str | None:
    """The market whose peak matters most: one that bills its peak, or else one of electricity."""

    def rank(name: str) -> tuple[bool, bool]:
        market = site.market[name]
        return not demand_charges(market), site.bus[market.bus].carrier != "electricity"

    return min(site.market, key=rank, default=None)


def peak_times(site: Site, market: str) -> Array:
    """(episode, step): the times that some demand charge counts, or all times if none does."""
    counts = np.zeros((site.time.episodes, site.time.steps), bool)
    for calendar in topology_of(site).contracts[market].demand.values():
        counts |= calendar.counts
    return counts if counts.any() else ~counts
