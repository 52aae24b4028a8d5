"""Which days of a study are shown: the typical, the best, the worst, and that of the peak."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.errors import InputError
from simengine.report.reading import Span, Study
from simengine.report.record import WHOLE_DAYS, Record, main_market, peak_times
from simengine.report.style import date_text
from simengine.results.digits import runs_text

DAYS = {
    "typical": "A typical day",
    "best": "The best day",
    "worst": "The worst day",
    "own-worst": "This strategy's worst day",
    "peak": "The peak day",
    "own-peak": "This strategy's peak day",
}
# These are billed at once for many days.
LUMP_SUMS = ("peak", "terminal")


class ChosenDays:
    """All but a strategy's own days are the same for all strategies, so that they can be compared."""

    def __init__(self, study: Study) -> None:
        self.study, self.record, time = study, Record(study), study.site.time
        self.cuts_runs = time.steps > WHOLE_DAYS * time.steps_per_day
        self._costs: dict[str, Array] = {}
        self._peaks: dict[str, Array] = {}

    @cached_property
    def offered(self) -> list[str]:
        sites = (self.study.of(label).site for label in self.study.results.labels)
        has_peak = self.record.is_long and all(site.market for site in sites)
        return [day for day in DAYS if has_peak or not day.endswith("peak")]

    def titles(self) -> list[str]:
        """Of the days that are offered. In a long record, those that all strategies share have their date."""
        time, first = self.record.time, self.study.results.labels[0]
        return [
            f"{DAYS[day]}: {date_text(self.span(first, day).begins(time))}"
            if self.record.is_long and time.start and not day.startswith("own")
            else DAYS[day]
            for day in self.offered
        ]

    def notes(self) -> list[str]:
        results = self.study.results
        said = [
            "The typical (median), best and worst day are the same for all strategies, by their mean cost."
        ]
        if self.cuts_runs:
            said.append(
                "A day's cost leaves out the peak and terminal lines, which are billed for many days."
            )
        if "peak" in self.offered and (market := main_market(site := self.study.of(self.baseline).site)):
            when = "" if peak_times(site, market).all() else ", at a time that a demand charge counts"
            said.append(f"The peak day has the highest import from {market} under {self.baseline}{when}.")
        if self.cuts_runs and self.record.runs < results.kept:
            said.append(f"They are picked from the first {runs_text(self.record.runs)}.")
        elif results.kept < results.runs:
            said.append(f"They are picked from the {results.kept:,} runs that were kept in detail.")
        return said

    def span(self, label: str, day: str) -> Span:
        """`day` is one of DAYS."""
        if day.endswith("peak"):
            index = _pick(self._peaks_of(label if day == "own-peak" else self.baseline), "worst")
        elif day == "own-worst":
            index = _pick(self._costs_of(label), "worst")
        else:
            index = _pick(self._shared_costs, day)
        return Span(*self._days[index].tolist())

    @cached_property
    def baseline(self) -> str:
        """The strategy whose peak is the site's own."""
        first = self.study.baseline(self._compared[0])
        return first if first in self._compared else self._compared[0]

    @cached_property
    def _days(self) -> Array:
        """(day, 3): the run, first step and end of each whole local day. A short run is one day."""
        steps, record = self.study.site.time.steps, self.record
        if not self.cuts_runs:
            return np.array([(run, 0, steps) for run in range(self.study.results.kept)])
        # With the step before the first, which tells whether that one begins a day.
        dates = record.clock.insert(0, record.clock[0] - record.time.step).normalize()
        midnights, found = np.flatnonzero(dates[1:] != dates[:-1]), []
        for run in range(record.runs):
            own = midnights - run % record.episodes * steps
            own = own[(own >= 0) & (own <= steps)]
            found.append(np.column_stack([np.full(len(own) - 1, run), own[:-1], own[1:]]))
        return np.concatenate(found)

    @cached_property
    def _compared(self) -> list[str]:
        """The strategies that finished a kept run, or all if none did."""
        costs = self.study.costs.iloc[: self.record.runs if self.cuts_runs else self.study.results.kept]
        return list(costs.dropna(axis=1, how="all")) or list(costs)

    @cached_property
    def _shared_costs(self) -> Array:
        costs = pd.DataFrame({label: self._costs_of(label) for label in self._compared})
        # A mean over fewer strategies would not compare, so it is the last resort.
        return np.asarray(costs.mean(axis=1, skipna=not costs.notna().all(axis=1).any()), float)

    def _costs_of(self, label: str) -> Array:
        if label not in self._costs:
            self._costs[label] = (
                self._of_days(self.record.costs(label, LUMP_SUMS), np.add.reduceat)
                if self.cuts_runs
                else self.study.costs[label].to_numpy(float)[: self.study.results.kept]
            )
        return self._costs[label]

    def _peaks_of(self, label: str) -> Array:
        if label not in self._peaks:
            if not (market := main_market(site := self.study.of(label).site)):
                raise InputError("the site has no market, so no day has a peak of import", "day")
            imports = self.record.logged(label, market, {"import": 1})
            counts = peak_times(site, market)[np.arange(len(imports)) % site.time.episodes]
            self._peaks[label] = self._of_days(imports * counts, np.maximum.reduceat)
        return self._peaks[label]

    def _of_days(self, values: Array, reduce: Callable[[Array, Array], Array]) -> Array:
        """From (run, step) to one number for each day of those runs."""
        days = self._days[self._days[:, 0] < len(values)]
        edges = days[:, :1] * values.shape[1] + days[:, 1:]
        return reduce(np.append(values, 0), edges.ravel())[::2]


def _pick(values: Array, day: str) -> int:
    order = np.argsort(values, kind="stable")[: max(np.isfinite(values).sum(), 1)]
    return int(order[{"best": 0, "typical": (len(order) - 1) // 2, "worst": -1}[day]])
