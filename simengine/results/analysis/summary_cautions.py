"""What a reader must know before trusting the table, in words."""

from collections.abc import Iterator, Sequence

from simengine.results.analysis.bound import guarded_pipes, undercuts
from simengine.results.analysis.unset_prices import LINES, UnsetPrice, unset_prices
from simengine.results.digits import decimals_for, figure, runs_text, some
from simengine.results.results import Results, reader_of
from simengine.scenario.scenario import site_of

SUBJECTS = {
    "unserved": "lost load",
    "spill": "spilled energy",
    "terminal": "refilling stores",
    "violation": "trips and breaches",
    "discomfort": "discomfort",
}


def cautions(results: Results) -> list[str]:
    """A paragraph for each."""
    return [*_prices(results), *_beaten(results), *_rough_pipes(results)]


def _prices(results: Results) -> Iterator[str]:
    found = sorted(unset_prices(results), key=lambda price: abs(price.bill) / price.amount)
    for line in LINES:
        if own := [price for price in found if price.line == line]:
            parts = [_part(price, results.scenario.currency) for price in own]
            keys = some(key for price in own for key in price.keys)
            yield (
                f"You did not set the price of {SUBJECTS[line]}, and its default makes up "
                f"{some(parts, 'over a tenth for ')}. Set {keys}."
            )


def _part(price: UnsetPrice, currency: str) -> str:
    at_least = "" if price.exact else "at least "
    if price.bill > 0 and (percent := round(100 * price.amount / price.bill)) <= 100:
        return f"{at_least}{percent} % of the bill of {price.label}"
    amount, bill = (figure(value, decimals_for([price.amount], 3)) for value in (price.amount, price.bill))
    return f"{at_least}{amount} {currency} in the net bill of {price.label} ({bill} {currency})"


def _beaten(results: Results) -> Iterator[str]:
    found = sorted(undercuts(results), key=lambda undercut: -undercut.most)
    if not found:
        return
    currency, runs = results.scenario.currency, runs_text(results.runs)
    parts = [
        f"{each.label} ({each.runs:,} of {runs}, by up to "
        f"{figure(each.most, decimals_for([each.most], 3))} {currency})"
        for each in found
    ]
    text = f"Perfect foresight is no lower bound here, so regret is too low: it is beaten by {some(parts)}."
    sites = (site_of(results.scenario_of(bound)) for bound in dict.fromkeys(each.bound for each in found))
    if pipes := [pipe for site in sites for pipe in guarded_pipes(site, relieving=False)]:
        text += f" One cause may be that plans overstate the drop in pressure; raise {_segments(pipes)}."
    yield text


def _rough_pipes(results: Results) -> Iterator[str]:
    if not results.scenario.link:
        return  # It spares a sweep the reading of every point's scenario.
    sites = (site_of(results.scenario_of(bound)) for bound in reader_of(results).bounds().values())
    if pipes := [pipe for site in sites for pipe in guarded_pipes(site, relieving=True)]:
        yield (
            "Perfect foresight can be beaten near a pressure limit: gas can flow both ways along one path, "
            f"and plans then keep a safety margin. For a closer bound, raise {_segments(pipes)}."
        )


def _segments(pipes: Sequence[str]) -> str:
    return some(f"link.{pipe}.segments" for pipe in pipes)
