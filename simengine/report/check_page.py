"""The page of `check --report`: a scenario's series and contracts as they were read."""

from collections.abc import Iterable
from pathlib import Path

from simengine.errors import InputError
from simengine.report import contract, markup, saving, understood
from simengine.report.canvas import MOST
from simengine.report.markup import note, tag
from simengine.report.page import VIEWER_BYTES
from simengine.report.series_charts import series_charts
from simengine.report.terms import listing
from simengine.report.understood import Overview, Table
from simengine.results.overwriting import refuse_input
from simengine.runtime.strategy import Strategy
from simengine.scenario.scenario import Scenario, contents_of
from simengine.study.checkpoint.input_files import inputs_of

# A browser draws this many series at once with ease.
_IN_A_VIEW = 8


def write(
    scenario: Scenario,
    found: Overview,
    strategies: Iterable[Strategy],
    out: Path | None,
    force: bool,
    refusal: InputError | None = None,
) -> Path:
    """`refusal` is that of a scenario which could be loaded only with its gaps left in."""
    page, source = out or Path(f"{contents_of(scenario).name}-check.html"), contents_of(scenario).files[0]
    refuse_input(page, inputs_of([scenario], strategies))
    page = saving.place(source, page, force, own="this scenario's page")
    saving.save(page, render(scenario, found, saving.stamp(source, page), refusal))
    return page


def render(scenario: Scenario, found: Overview, stamp: str, refusal: InputError | None) -> str:
    header = [
        tag("h1", found["scenario"]),
        tag("p", f"Refused: {refusal}", "failure")
        if refusal
        else tag("p", understood.verdict(found), "verdict"),
        note(f"{understood.extent(found)} {scenario.description}"),
        note("The tables count a gap as 0." if refusal else ""),
    ]
    warnings = [
        tag("p", f"{warning['place']}: {warning['message']}.", "caution") for warning in found["warnings"]
    ]
    ranges, *files = understood.tables(found)
    sections = [
        ("warnings", "Warnings", "".join(warnings)),
        ("contracts", "Contracts", _contracts(found)),
        ("series", "Series", _series(scenario) + _table(ranges)),
        ("sessions", "Sessions", _table(understood.session_table(found, scenario))),
        ("energy", "Energy", _table(understood.energy_table(found))),
        ("files", "Files", "".join([*map(_table, files), *map(note, understood.notes(found))])),
    ]
    title = f"{found['scenario']}: simengine check"
    return markup.document(title, stamp, header, [section for section in sections if section[2]])


def _table(table: Table) -> str:
    return (
        markup.table(dict(zip(table.headers, zip(*table.rows, strict=True), strict=True)))
        if table.rows
        else ""
    )


def _contracts(found: Overview) -> str:
    parts, charted = [], 0
    for market, own in found["contracts"].items():
        parts.append(listing(market, understood.terms(found, market)))
        charted += bool(own["weeks"])
        if charted <= MOST:
            parts.append(markup.charts(*(contract.chart(market, own, week) for week in own["weeks"])))
            parts.append(note(contract.other_days(own)))
    if charted > MOST:
        parts.append(note(f"The prices of the first {MOST} of {charted:,} such markets are drawn."))
    return "".join(parts)


def _series(scenario: Scenario) -> str:
    # Those from files come first, as only they can be misread.
    names = sorted(
        contents_of(scenario).records, key=lambda name: not contents_of(scenario).uses[name].has_data
    )
    views: dict[str, str] = {}
    labels: list[str] = []
    for first in range(0, len(names), _IN_A_VIEW):
        group = names[first : first + _IN_A_VIEW]
        view = markup.packed(
            {"caption": "", "topics": [("", series_charts(scenario, name)) for name in group]}
        )
        if views and sum(map(len, views.values())) + len(view) > VIEWER_BYTES:
            break
        views[str(len(views))] = view
        labels.append(" … ".join(dict.fromkeys((group[0], group[-1]))))
    shown = min(len(views) * _IN_A_VIEW, len(names))
    left = note(f"The first {shown} of {len(names):,} series are drawn.") if shown < len(names) else ""
    if len(views) > 1:
        return markup.viewer(views, markup.select("series", labels), "pairs") + left
    return markup.viewer({"": views["0"]}, kind="pairs") + left if views else note("It has no series.")
