"""Who wins at each point of a sweep over the site or its errors, and where the ranking changes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.common.words import listed
from simengine.results.analysis.comparison import Comparison, compare
from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.statistics import mean
from simengine.results.analysis.verdict import Ranking, basis, gain, lowest, rank, unsure, verdict
from simengine.results.digits import some
from simengine.results.hdf5.study_reader import Reader
from simengine.results.sweep_grid import Dimension, Grid, point_text

# The verdict gives this many sentences on winners. The table has all.
MOST_SENTENCES = 4


@dataclass(frozen=True)
class Point:
    """One variant of the scenario. A name is a label without the keys of the scenario."""

    text: str
    # The index of each scenario key's value.
    indexes: dict[str, int]
    # By name, of those without a failed run.
    values: dict[str, Array]
    failed: list[str]
    labels: list[str]


@dataclass(frozen=True)
class Change:
    """`ahead` is clearly worse than `behind` at the point `before`, and clearly better at `after`."""

    key: str
    before: str
    after: str
    ahead: str
    behind: str


class Race:
    """The strategies that are not clairvoyant, at each point. Each value of an argument races on its own."""

    def __init__(self, reader: Reader, measure: Measure) -> None:
        self.measure, self._grid = measure, reader.grid
        labels = [label for label, saved in reader.strategies.items() if not saved.clairvoyant]
        # Clairvoyant strategies alone may well be asked what a change to the site is worth.
        self._labels = labels or (list(reader.strategies) if self._grid.dimensions else [])
        self.dimensions = of_scenario(self._grid)
        self.points = list(self._points())
        self._comparisons = sum(comb(len(point.values), 2) for point in self.points)
        # Bonferroni over all pairs at all points, or a long sweep would find changes in mere noise.
        self._level = 1 - 0.05 / max(self._comparisons, 1)

    def _points(self) -> Iterator[Point]:
        arguments = [each for each in self._grid.dimensions if each not in self.dimensions]
        named: dict[int, dict[str, Array]] = defaultdict(dict)
        indexes, labels = {}, defaultdict(list)
        for label in self._labels:
            place = self._grid.places[label]
            own = point_text(arguments, place.point)
            name = f"{place.contender} @ {own}" if own else place.contender
            named[place.variant][name] = self.measure.values[label]
            labels[place.variant].append(label)
            indexes[place.variant] = {each.key: place.point[each.key] for each in self.dimensions}
        for variant, values in named.items():
            whole = {name: own for name, own in values.items() if not np.isnan(own).any()}
            failed = [name for name in values if name not in whole]
            text = point_text(self.dimensions, indexes[variant])
            yield Point(text, indexes[variant], whole, failed, labels[variant])

    @property
    def by_point(self) -> bool:
        """Whether there are several sites, and several strategies at each."""
        return 1 < len(self.points) < len(self._labels)

    @cached_property
    def rankings(self) -> list[Ranking | None]:
        """For each point; None where fewer than two can be ranked."""
        days = self.measure.days
        return [
            rank(each.values, days, self._level) if len(each.values) > 1 else None for each in self.points
        ]

    def table(self) -> pd.DataFrame:
        rows = []
        for point, found in zip(self.points, self.rankings, strict=True):
            row: dict[str, Any] = {each.key: each.cells[point.indexes[each.key]] for each in self.dimensions}
            row |= {"leader": listed(found.leaders) if found else "", "rival": "", "settled": False}
            row |= dict.fromkeys(("saving", "saving_low", "saving_high"), np.nan)
            if found and found.rivals:
                pair = found.closest
                row |= {"rival": pair.b, "settled": not found.unsettled, "saving": 0 - pair.difference}
                row |= {"saving_low": 0 - pair.high, "saving_high": 0 - pair.low}
            rows.append(row)
        return pd.DataFrame(rows, pd.Index([point.text for point in self.points], name="point"))

    @cached_property
    def changes(self) -> list[Change]:
        """Along each key, with the others held. Those in which the lead is won come first."""
        found = [
            change
            for dimension in self.dimensions
            for line in self._lines(dimension)
            for a, b in combinations(dict.fromkeys(name for point in line for name in point.values), 2)
            for change in self._crossings(dimension, line, a, b)
        ]
        leaders = {p.text: r.leaders for p, r in zip(self.points, self.rankings, strict=True) if r}
        return sorted(found, key=lambda change: change.ahead not in leaders[change.after])

    def _lines(self, dimension: Dimension) -> list[list[Point]]:
        lines = defaultdict(list)
        for point in self.points:
            lines[tuple(index for key, index in point.indexes.items() if key != dimension.key)].append(point)
        places = dimension.values if dimension.numeric else range(len(dimension.values))
        return [sorted(line, key=lambda p: places[p.indexes[dimension.key]]) for line in lines.values()]

    def _crossings(self, dimension: Dimension, line: Sequence[Point], a: str, b: str) -> Iterator[Change]:
        days = self.measure.days
        line = [point for point in line if a in point.values and b in point.values]
        # Intervals take time, and most pairs never cross.
        if len({mean(days.means(point.values[a] - point.values[b])) < 0 for point in line}) < 2:
            return
        sides = [(p, _side(compare(a, b, p.values[a], p.values[b], days, self._level))) for p in line]
        for (before, was), (after, now) in pairwise(each for each in sides if each[1]):
            if was != now:
                yield Change(dimension.key, before.text, after.text, *((a, b) if now < 0 else (b, a)))

    def verdict(self) -> str:
        measure = self.measure
        if self.by_point:
            said = [self._choice(), *self._winners(), self._changes(), self._terms()]
        else:
            racing = replace(measure, values={label: measure.values[label] for label in self._labels})
            said = [verdict(racing), gain(racing, self._grid) if self._grid.dimensions else ""]
            if len(self.points) > 1:
                alone = self._grid.places[self._labels[0]].contender
                said.insert(0, f"Only {alone} can be ranked, so its points are compared.")
        return " ".join(filter(None, [*said, measure.caveat]))

    def _choice(self) -> str:
        """Scenarios and contracts are there to be chosen from, so the points race too."""
        if not any(each.is_choice for each in self.dimensions):
            return ""
        values, days, best = self.measure.values, self.measure.days, {}
        for point in self.points:
            if whole := [label for label in point.labels if not np.isnan(values[label]).any()]:
                label = min(whole, key=lambda label: mean(days.means(values[label])))
                best[label] = values[label]
        if len(best) < 2:
            return ""
        racing = replace(self.measure, values=best)
        said = ["Each point is judged by its best strategy.", verdict(racing), gain(racing, self._grid)]
        return " ".join(filter(None, said))

    def _winners(self) -> Iterator[str]:
        places: dict[str, list[str]] = defaultdict(list)
        for point, found in zip(self.points, self.rankings, strict=True):
            places[self._outcome(found)].append(point.text)
        for outcome, texts in list(places.items())[:MOST_SENTENCES]:
            yield f"At {'every point' if len(places) == 1 else self._named(texts)}, {outcome}."
        if rest := sum(map(len, list(places.values())[MOST_SENTENCES:])):
            yield f"The table of winners has {rest} more point{'s' * (rest > 1)}."

    def _named(self, texts: Sequence[str]) -> str:
        if len(self.dimensions) > 1:
            return some(f"({text})" for text in texts)
        prefix = f"{self.dimensions[0].name}="
        return prefix + some(text.removeprefix(prefix) for text in texts)

    def _outcome(self, found: Ranking | None) -> str:
        if not found:
            return "there is no winner, as too few strategies finished every run"
        if not found.rivals:
            return "all strategies are equal in every run"
        if close := [pair.b for pair in found.rivals if not _side(pair)]:
            return f"there is no clear winner among {some(sorted([*found.leaders, *close]))}"
        return lowest(found.leaders, self.measure)

    def _changes(self) -> str:
        if self.changes:
            told = [self._crossing(change) for change in self.changes[:3]]
            more = f"; and in {len(self.changes) - 3:,} more places" if self.changes[3:] else ""
            return f"The ranking changes: {'; '.join(told)}{more}."
        if not self._comparisons:
            return ""
        along = " along any one key" if len(self.dimensions) > 1 else ""
        return f"No strategy clearly overtakes another{along}."

    def _crossing(self, change: Change) -> str:
        dimension = next(each for each in self.dimensions if each.key == change.key)
        points = {point.text: point.indexes for point in self.points}
        before, after = (dimension.shown[points[text][change.key]] for text in (change.before, change.after))
        held = point_text([each for each in self.dimensions if each is not dimension], points[change.after])
        between = f"between {dimension.name}={before} and {after}" + (f" (at {held})" if held else "")
        return f"{change.ahead} overtakes {change.behind} {between}"

    def _terms(self) -> str:
        days, said = self.measure.days, []
        if self._comparisons and days.distinct * days.per_run < 2:
            said.append(unsure(self.measure))
        elif self._comparisons:
            allowing = f", allowing for {self._comparisons:,} comparisons" if self._comparisons > 1 else ""
            said.append(f"This holds with 95 % confidence{allowing}{basis(days)}.")
            if any(np.isnan(pair.low) for found in self.rankings if found for pair in found.rivals):
                said.append("A lead that rests on the demand charges of one or two periods is not clear.")
        if failed := [f"{name} at {point.text}" for point in self.points for name in point.failed]:
            said.append(f"Left out for failed runs: {some(failed)}.")
        return " ".join(said)


def of_scenario(grid: Grid) -> list[Dimension]:
    """The keys on which all labels of one variant agree. The others are arguments of strategies."""

    def is_shared(key: str) -> bool:
        pairs = {(place.variant, place.point.get(key)) for place in grid.places.values()}
        return len(pairs) == len(grid.variants) and all(index is not None for _, index in pairs)

    return [each for each in grid.dimensions if is_shared(each.key)]


def _side(pair: Comparison) -> int:
    """-1 if `a` is clearly lower, 1 if `b` is, and else 0. One day has no interval, so its sign counts."""
    return int(np.sign(pair.difference)) if pair.settled or pair.days < 2 else 0
