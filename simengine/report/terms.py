"""The contracts that a study billed, in the sentences of `check`."""

from collections import defaultdict
from collections.abc import Iterable

from simengine.report import understood
from simengine.report.markup import note, tag
from simengine.report.reading import Study
from simengine.results.analysis.winners import of_scenario
from simengine.results.digits import some
from simengine.results.sweep_grid import point_text
from simengine.scenario.validation.digest import contract_overview

MOST_POINTS = 12
MOST_CONTRACTS = 24


def listing(title: str, terms: Iterable[str]) -> str:
    return f"{tag('p', title, 'name')}<ul>{''.join(tag('li', term, most=20_000) for term in terms)}</ul>"


def section(study: Study) -> str:
    """In a sweep, the points that have the same contract share its sentences."""
    grid, points = study.reader.grid, defaultdict(list)
    variants = list(grid.variants)[:MOST_POINTS]
    for variant in variants:
        found = contract_overview(study.reader.scenario(variant))
        point = next(place.point for place in grid.places.values() if place.variant == variant)
        for market in found["contracts"]:
            points[market, *understood.terms(found, market)].append(point_text(of_scenario(grid), point))
    parts = [
        listing(market if len(own) == len(variants) else f"{market}, at {some(own)}", terms)
        for (market, *terms), own in list(points.items())[:MOST_CONTRACTS]
    ]
    if len(points) > MOST_CONTRACTS:
        parts.append(note(f"The first {MOST_CONTRACTS} of {len(points):,} contracts are shown."))
    if points and len(grid.variants) > MOST_POINTS:
        parts.append(
            note(f"These are the contracts of the first {MOST_POINTS} of {len(grid.variants):,} points.")
        )
    return "".join(parts)
