"""Which strategy is cheapest, by how much and how surely, in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simengine.common.arrays import Array
from simengine.results.comparison import Comparison, compare
from simengine.results.digits import listed
from simengine.results.statistics import FEWEST_FOR_BLOCKS, Days, mean
from simengine.results.sweep_grid import Grid, point_text


@dataclass(frozen=True)
class Ranking:
    """The label with the lowest mean and any that match it in every run, against the rest, closest first."""

    leaders: list[str]
    rivals: list[Comparison]

    @property
    def unsettled(self) -> list[Comparison]:
        """The rivals that may be as cheap as the leaders."""
        return [rival for rival in self.rivals if not rival.high < 0]


def rank(costs: Mapping[str, Array], days: Days) -> Ranking:
    best, *others = sorted(costs, key=lambda label: mean(days.means(costs[label])))
    # Bonferroni: the leader's comparisons share the 5 %.
    level = 1 - 0.05 / max(len(others), 1)
    pairs = [compare(best, other, costs[best], costs[other], days, level) for other in others]
    leaders = {best, *(pair.b for pair in pairs if pair.share_tied == 1)}
    return Ranking(
        [label for label in costs if label in leaders], [pair for pair in pairs if pair.b not in leaders]
    )


def verdict(costs: Mapping[str, Array], days: Days, currency: str) -> str:
    """`costs` holds the strategies that are not clairvoyant."""
    if not costs:
        return "There is no winner: clairvoyant strategies are left out of the race, and no other was played."
    # The runs that fail may be the expensive ones, so a mean without them proves nothing.
    failed = [label for label, cost in costs.items() if np.isnan(cost).any()]
    whole = {label: cost for label, cost in costs.items() if label not in failed}
    if not whole:
        return f"There is no winner: {listed(failed)} had failed runs."
    if len(whole) == 1:
        ((label, cost),) = whole.items()
        amount = f"{_figure(mean(days.means(cost)))} {currency} a run"
        text = f"There is no winner: only {label} is in the race, at {amount}."
    else:
        text = _outcome(rank(whole, days), whole, days, currency)
    return f"{text} Left out for failed runs: {listed(failed)}." if failed else text


def gain(costs: Mapping[str, Array], grid: Grid, days: Days, currency: str) -> str:
    """What the cheapest point of a sweep saves on its strategy's first, if the verdict has not said so."""
    whole = {label: cost for label, cost in costs.items() if not np.isnan(cost).any()}
    if len(whole) < 3:
        return ""
    found = rank(whole, days)
    best = found.leaders[0]
    first, others = grid.references[best], [rival.b for rival in found.rivals]
    if first not in others or first == (found.unsettled or found.rivals)[0].b:
        return ""
    pair, own = found.rivals[others.index(first)], grid.places[first]
    against = (
        point_text(grid.dimensions, own.point) if own.contender == grid.places[best].contender else first
    )
    interval = f" ({_figure(-pair.high)} to {_figure(-pair.low)}, on the same terms)" if pair.days > 1 else ""
    return f"Against {against}, {best} saves {_figure(-pair.difference)} {currency} a run{interval}."


def _outcome(found: Ranking, costs: Mapping[str, Array], days: Days, currency: str) -> str:
    leaders, alone = listed(found.leaders), len(found.leaders) == 1
    if not found.rivals:
        return f"There is no winner: {leaders} cost the same in every run."
    rival = (found.unsettled or found.rivals)[0]
    saving, base = abs(rival.difference), mean(days.means(costs[rival.b]))
    share = f" ({_figure(100 * saving / base, 2)} %)" if base > saving else ""
    gap = f"{_figure(saving)} {currency} a run{share} below {rival.b}"
    cheapest = f"{leaders} is cheapest" if alone else f"{leaders} cost the same and are cheapest"
    if rival.days < 2:
        return f"On the one day played, {cheapest}, {gap}. One day cannot tell how sure that is."

    interval = f"{_figure(-rival.high)} to {_figure(-rival.low)} {currency}"
    allowing = f", allowing for {len(costs) - 1} comparisons" if len(costs) > 2 else ""
    if found.unsettled:
        if rival.runs_needed is None:
            return f"There is no clear winner: {leaders} and {rival.b} cost the same on average."
        lead = f"{leaders} {'is' if alone else 'are'} {gap}"
        needed = max(each.runs_needed or 0 for each in found.unsettled)
        unit = 10 ** max(0, len(str(needed)) - 2)  # It is rough, so two digits, rounded up.
        more = f"{math.ceil(needed / unit) * unit:,} {'recorded days' if days.consecutive else 'runs'}"
        return (
            f"There is no clear winner: {lead}, but the saving's 95 % interval is {interval}{allowing}. "
            f"About {more} would settle a gap of that size."
        )
    won = f"{round(rival.share_won * rival.days):,} of {rival.days:,} days"
    few = days.consecutive and rival.days < FEWEST_FOR_BLOCKS
    caution = ", if so few consecutive days can be taken as independent" if few else ""
    return (
        f"{cheapest}: {gap}, and cheaper on {won}. "
        f"The saving is {interval} with 95 % confidence{allowing}{caution}."
    )


def _figure(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, and no exponent."""
    if not value or not math.isfinite(value):
        return f"{abs(value):g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
