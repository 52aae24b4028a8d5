"""Which strategy is cheapest, by how much and how surely, in words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simengine.common.arrays import Array
from simengine.common.words import listed
from simengine.results.analysis.comparison import Comparison, compare
from simengine.results.analysis.long_runs import FEWEST_PERIODS, LongRuns
from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.statistics import FEWEST_FOR_BLOCKS, Days, mean
from simengine.results.sweep_grid import Grid, point_text


@dataclass(frozen=True)
class Ranking:
    """The label with the lowest mean and any that match it in every run, against the rest, closest first."""

    leaders: list[str]
    rivals: list[Comparison]

    @property
    def unsettled(self) -> list[Comparison]:
        """The rivals that may be as cheap as the leaders."""
        return [rival for rival in self.rivals if not (rival.settled and rival.difference < 0)]

    @property
    def closest(self) -> Comparison:
        """The runner-up, or the first rival that is not beaten."""
        return (self.unsettled or self.rivals)[0]


def _level(costs: Mapping[str, Array]) -> float:
    """Bonferroni: the leader's comparisons share the 5 %."""
    return 1 - 0.05 / max(len(costs) - 1, 1)


def rank(costs: Mapping[str, Array], days: Days, level: float | None = None) -> Ranking:
    best, *others = sorted(costs, key=lambda label: mean(days.means(costs[label])))
    level = level or _level(costs)
    pairs = [compare(best, other, costs[best], costs[other], days, level) for other in others]
    leaders = {best, *(pair.b for pair in pairs if pair.share_tied == 1)}
    return Ranking(
        [label for label in costs if label in leaders], [pair for pair in pairs if pair.b not in leaders]
    )


def verdict(measure: Measure) -> str:
    """The measure holds the strategies that are not clairvoyant."""
    costs, days = measure.values, measure.days
    if not costs:
        return "There is no winner: the study has only clairvoyant strategies, which know the future."
    # The runs that fail may be the expensive ones, so a mean without them proves nothing.
    failed = [label for label, cost in costs.items() if np.isnan(cost).any()]
    whole = {label: cost for label, cost in costs.items() if label not in failed}
    if not whole:
        return f"There is no winner: {listed(failed)} had failed runs."
    if len(whole) == 1:
        ((label, cost),) = whole.items()
        amount = _per_run(mean(days.means(cost)), measure)
        text = f"There is no winner: only {label} can be ranked, at {amount}."
    else:
        text = _outcome(rank(whole, days), whole, measure)
    return f"{text} Left out for failed runs: {listed(failed)}." if failed else text


def gain(measure: Measure, grid: Grid) -> str:
    """What the cheapest point of a sweep saves on its strategy's first, if the verdict has not said so."""
    whole = {label: cost for label, cost in measure.values.items() if not np.isnan(cost).any()}
    if len(whole) < 3:
        return ""
    found = rank(whole, measure.days)
    best = found.leaders[0]
    first, others = grid.references[best], [rival.b for rival in found.rivals]
    if first not in others or first == found.closest.b:
        return ""
    pair, own = found.rivals[others.index(first)], grid.places[first]
    against = (
        point_text(grid.dimensions, own.point) if own.contender == grid.places[best].contender else first
    )
    confidence = "95 %" if math.isnan(found.closest.low) else "the same"
    interval = "" if math.isnan(pair.low) else f" ({_ends(pair)}, with {confidence} confidence)"
    saves = "saves" if measure.is_cost else "is lower by"
    return f"Against {against}, {best} {saves} {_per_run(-pair.difference, measure)}{interval}."


def lowest(leaders: Sequence[str], measure: Measure) -> str:
    """Like "mpc is cheapest"."""
    names, alone = listed(leaders), len(leaders) == 1
    if measure.is_cost:
        return f"{names} is cheapest" if alone else f"{names} cost the same and are cheapest"
    return f"{names} {'has' if alone else 'share'} the lowest {measure.noun}"


def _per_run(value: float, measure: Measure) -> str:
    """A function need not be a sum over the run, and has no known unit."""
    return f"{_figure(value)} {measure.unit} a run" if measure.unit else _figure(value)


def _outcome(found: Ranking, costs: Mapping[str, Array], measure: Measure) -> str:
    leaders, alone, days = listed(found.leaders), len(found.leaders) == 1, measure.days
    same, cheaper, noun = "cost the same", "cheaper", "saving"
    if not measure.is_cost:
        same, cheaper, noun = f"have the same {measure.noun}", "lower", "gap"
    if not found.rivals:
        return (
            f"There is no winner: {leaders} {same} {'on every day' if days.per_run > 1 else 'in every run'}."
        )
    rival = found.closest
    saving, base = abs(rival.difference), mean(days.means(costs[rival.b]))
    has_share = base > saving and not measure.is_near_zero(rival.b)
    share = f" ({_figure(100 * saving / base, 2)} %)" if has_share else ""
    gap = f"{_per_run(saving, measure)}{share} below {rival.b}"
    cheapest = lowest(found.leaders, measure)
    if rival.days < 2:
        one = "On the one day" if days.noun == "day" else "In the one run"
        return f"{one} simulated, {cheapest}, {gap}. {unsure(measure)}"

    interval = f"{_ends(rival)} {measure.unit}".strip()
    allowing = f", allowing for {len(costs) - 1} comparisons" if len(costs) > 2 else ""
    won = f"{round(rival.share_won * rival.days):,} of {rival.days:,} {days.paired_by}s"
    wins = f"{cheapest}: {gap}, and {cheaper} {'on' if days.paired_by == 'day' else 'in'} {won}."
    lead = f"{leaders} {'is' if alone else 'are'} {gap}" + ("" if measure.is_cost else f" in {measure.noun}")
    if rare := _rare(rival, costs, measure, noun, allowing):
        return f"There is no clear winner: {lead}. {rare}" if found.unsettled else f"{wins} {rare}"
    if found.unsettled:
        if rival.runs_needed is None:
            return f"There is no clear winner: {leaders} and {rival.b} {same} on average."
        needed = max(each.runs_needed or 0 for each in found.unsettled)
        once = _once(costs[rival.a] - costs[rival.b], measure)
        return (
            f"There is no clear winner: {lead}, but the {noun}'s 95 % interval is {interval}{allowing}. "
            f"{once or f'About {_size(needed, days)} are needed to confirm a difference of that size.'}"
        )
    return f"{wins} The {noun} is {interval} with 95 % confidence{allowing}{basis(days)}."


def _rare(pair: Comparison, costs: Mapping[str, Array], measure: Measure, noun: str, allowing: str) -> str:
    """Said in place of an interval, if the two differ in demand charges of too few periods."""
    days, saved = measure.days, costs[pair.b] - costs[pair.a]
    if not isinstance(days, LongRuns) or not math.isnan(pair.low):
        return ""
    rare = days.rare(saved)
    part, rest = mean(days.means(rare)), days.estimate(saved - rare, _level(costs))
    said = (
        f"It pays {_figure(abs(part))} {measure.unit} {'less' if part > 0 else 'more'} in demand charges, "
        f"which need {FEWEST_PERIODS} or more billing periods for a confidence interval."
    )
    if not (rest.low or rest.high):
        return f"{said} All other costs are the same." if measure.is_cost else said
    ends = " to ".join(dict.fromkeys(map(_figure, (rest.low, rest.high))))
    confidence = f"with 95 % confidence{allowing}{basis(days)}"
    return f"{said} Without them, the {noun} is {ends} {measure.unit} {confidence}."


def unsure(measure: Measure) -> str:
    """For a study of one distinct run that is not split into days."""
    return f"One {measure.days.noun} is not enough to rule out chance. {measure.unsplit}".strip()


def basis(days: Days) -> str:
    """What the confidence rests on, as the end of a sentence."""
    by_stretch = isinstance(days, LongRuns) and days.by_stretch
    within = f"the {'weeks' if by_stretch else 'days'} within the run{'s' * (days.distinct > 1)}"
    said = f", judged by {within}" if days.per_run > 1 else ""
    if (days.consecutive or days.distinct == 1) and days.distinct * days.per_run < FEWEST_FOR_BLOCKS:
        said += f", if so few consecutive {days.paired_by}s can be taken as independent"
    return said


def _size(runs: int, days: Days) -> str:
    count = runs * days.per_run if days.consecutive else runs
    unit = 10 ** max(0, len(str(count)) - 2)  # It is rough, so two digits, rounded up.
    recorded = "recorded days" if days.paired_by == "day" else "recorded episodes"
    return f"{math.ceil(count / unit) * unit:,} {recorded if days.consecutive else 'runs'}"


def _once(apart: Array, measure: Measure) -> str:
    """Said if most of the doubt is about the final state of charge, which occurs only once."""
    days = measure.days
    if not isinstance(days, LongRuns):
        return ""
    found, size = days.estimate(apart), days.seen_once(apart)
    if size <= (found.high - found.mean) / 2:
        return ""
    return (
        f"They differ by {_figure(size)} {measure.unit} in the charge for the final state of charge, which "
        "occurs only once. One such charge does not show how large the next will be."
    )


def _ends(pair: Comparison) -> str:
    """Of the saving's interval. An end that is 0 but for rounding is shown as 0."""
    ends = (-end * (abs(end) > 1e-6 * (pair.high - pair.low)) for end in (pair.high, pair.low))
    return " to ".join(map(_figure, ends))


def _figure(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, and no exponent."""
    if not value or not math.isfinite(value):
        return f"{abs(value):g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
