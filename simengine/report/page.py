"""The page: a list of sections, each a function from a study to HTML. One that is empty is left out."""

import json
from collections.abc import Callable, Iterator, Mapping

from simengine.report import fans, long_run, markup, overview, sweep, terms
from simengine.report.bills import Bills
from simengine.report.canvas import MOST
from simengine.report.chosen_days import ChosenDays
from simengine.report.day import Day
from simengine.report.diagram import diagram
from simengine.report.markup import note, tag
from simengine.report.parts import left_out, parts
from simengine.report.reading import Span, Study
from simengine.report.record import Record
from simengine.report.style import date_text
from simengine.report.viewers import by_strategy, strategy_select
from simengine.results import wording
from simengine.results.analysis.summary_cautions import cautions
from simengine.results.digits import decimals_for, figure, runs_text
from simengine.results.results import reader_of
from simengine.results.sweep_grid import SCENARIO

# With Plotly's 2 MB and the rest, these keep a page under 12 MB.
VIEWER_BYTES = 7_000_000
MAP_BYTES = 1_000_000
MOST_ROWS = 200


def _table(study: Study) -> str:
    summary = study.summary.iloc[:MOST_ROWS]
    colours = [study.colours[label] for label in summary.index]
    notes = ["Means per run."] if study.per_run else []
    notes += wording.notes(study.results, study.summary)
    if wording.has_tail(study.results):
        notes.append("p95 is the cost that one run in twenty exceeds. CVaR is the mean cost of those runs.")
    if summary["regret"].notna().any():
        notes.append("Regret is the cost above that of perfect foresight.")
    if len(study.summary) > overview.MOST_STRATEGIES:
        notes.append(f"Tables show up to {MOST_ROWS} strategies, and charts {overview.MOST_STRATEGIES}.")
    table = markup.table(wording.columns(study.results, summary, cvar=True), colours)
    warned = "".join(tag("p", words, "caution") for words in cautions(study.results))
    return table + note(" ".join(notes)) + warned


def _sweep(study: Study) -> str:
    return sweep.winners(study) + markup.charts(*sweep.charts(study).values())


def _failures(study: Study) -> str:
    rows = []
    for label, count in study.summary["failed"][study.summary["failed"] > 0].iloc[:MOST_ROWS].items():
        group = study.group(label, "failures")
        first = f"run {group['run'][0]}, step {group['step'][0]}, in {group['message'].asstr()[0]}"
        rows.append(tag("p", f"{label}: {count:,} failed. The first was {first}", "failure", 600))
    return "".join(rows)


def _costs(study: Study) -> str:
    # One run has no distribution.
    return markup.charts(*overview.distributions(study).values()) if study.results.runs > 1 else ""


def _ledger(study: Study) -> str:
    lines = overview.ledger_lines(study)
    if lines.empty:
        return ""
    decimals = decimals_for(lines.to_numpy().ravel(), 5)
    columns = {"strategy": [study.marked(label) for label in lines.index]} | {
        f"{line}\n{study.site.currency}": [figure(value, decimals) for value in values]
        for line, values in lines.assign(total=study.summary["mean"]).items()
    }
    table = markup.table(columns, [study.colours[label] for label in lines.index])
    if "terminal" in lines:
        table += note("Terminal is the cost or credit for the state of charge at the end of a run.")
    return markup.charts(*overview.ledgers(study, lines).values()) + table


def _amounts(study: Study) -> str:
    return markup.charts(*overview.amounts(study).values(), kind="small")


def _day_views(days: ChosenDays, label: str, buses: list[str] | None) -> Iterator[str]:
    made: dict[Span, str] = {}
    for span in (days.span(label, name) for name in days.offered):
        if span not in made:
            day = Day(days.study, label, span, buses=buses)
            topics = {topic: list(charts()) for topic, charts in day.topics().items()}
            made[span] = markup.view(topics, day.caption())
        yield made[span]


def _choices(shown: Mapping[str, list[str] | None]) -> list[tuple[str, list[str] | None]]:
    """How the key of each part's views ends, and its buses. None stands for all of them."""
    return [(f",{index}", buses) for index, buses in enumerate(shown.values())] or [("", None)]


def _days(study: Study) -> str:
    if not study.results.kept:
        return note("No run was kept in detail. To see days here, run the study with --keep 100.")
    days, shown = ChosenDays(study), parts(study.site)

    def views_of(label: str) -> dict[str, str]:
        return {
            f",{day}{ending}": view
            for ending, buses in _choices(shown)
            for day, view in enumerate(_day_views(days, label, buses))
        }

    views = by_strategy(study, views_of, VIEWER_BYTES)
    controls = views.select + markup.select("day", days.titles())
    if shown:
        controls += markup.select("part", shown)
    notes = [*days.notes(), views.note, left_out(study.site) if shown else ""]
    return note(" ".join(filter(None, notes))) + markup.viewer(views.packed, controls)


def _stores(study: Study) -> str:
    record, count = Record(study), len(study.charted_states())
    if not (record.is_long and record.runs and count):
        return ""

    def views_of(label: str) -> dict[str, str]:
        charts = list(long_run.maps(study, label))
        return {"": markup.view({"": charts}, "" if charts else "This point has no store.")}

    views = by_strategy(study, views_of, MAP_BYTES)
    notes = [f"The first {MOST} of {count} stores are shown." if count > MOST else "", views.note]
    if record.detailed < study.results.runs:
        notes.append(f"The maps show the first {runs_text(record.detailed)} of {study.results.runs:,}.")
    return markup.viewer(views.packed, views.select, "maps") + note(" ".join(filter(None, notes)))


def _flows(study: Study) -> str:
    labels = study.results.labels[: overview.MOST_STRATEGIES if study.results.kept else 1]
    shown: dict[str, list[str] | None] = {}
    if study.results.kept and (found := parts(study.site)):
        shown = {"The whole system": None, **found}
    views = {
        f"{index}{ending}": markup.view({"": [diagram(study, label, buses)]})
        for index, label in enumerate(labels)
        for ending, buses in _choices(shown)
    }
    if len(views) == 1:
        return markup.viewer({"": views["0"]}, kind="wide")
    controls = strategy_select(study, labels) + (markup.select("part", shown) if shown else "")
    return markup.viewer(views, controls, "wide")


def _loading(study: Study, file: str) -> str:
    """The code that gets the scenario from the results file, or each of a sweep's scenarios."""
    if not (names := study.results.varied.get(SCENARIO)):
        return f"scenario = simengine.load_results({file}).scenario"
    firsts: dict[str, str] = {}
    for label, place in study.reader.grid.places.items():
        firsts.setdefault(names[place.point[SCENARIO]], label)
    lines = "".join(f"    {name!r}: saved.scenario_of({firsts[name]!r}),\n" for name in names)
    return f"saved = simengine.load_results({file})\nscenario = {{\n{lines}}}"


def _again(study: Study) -> str:
    results = study.results
    firsts: dict[str, str] = {}
    for label, spec in results.specs.items():
        firsts.setdefault(reader_of(results).grid.places[label].contender, spec)
    specs = "".join(f"    {label!r}: {spec!r},\n" for label, spec in firsts.items())
    settings = f"runs={results.runs}, seed={results.seed}, keep={results.kept}"
    varied = {key: values for key, values in results.varied.items() if key != SCENARIO}
    call, vary = "sweep" if results.varied else "simulate", f"vary={varied!r}, " if varied else ""
    file = repr(results.path.name if results.path else "study.h5")
    if results.scenario.kinds:
        file += ", allow_code=True"
    code = (
        f"import simengine\n\n{_loading(study, file)}\n"
        f"strategies = {{\n{specs}}}\n"
        f"results = simengine.{call}(scenario, strategies, {vary}{settings})"
    )
    keys = json.dumps(json.loads(study.file["scenario/keys"][()]), indent=2, ensure_ascii=False)
    where = " at the first point" if results.varied else ""
    scenario = tag("summary", f"The scenario, as it was simulated{where}") + tag("pre", keys, most=200_000)
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    source = "The results file holds the scenario and its data."
    if not results.path:
        source = "This study was not saved, so put your scenario in place of study.h5."
    return (
        note(f"{source} Strategies and kinds of your own need their code too.")
        + tag("pre", code, "again", 50_000)
        + f"<details>{scenario}</details>"
        + note(f"Simulated at {study.file.attrs['created']} with {versions}.")
    )


SECTIONS: list[tuple[str, str, Callable[[Study], str]]] = [
    ("table", "Strategies", _table),
    ("sweep", "Sweep", _sweep),
    ("failures", "Failed runs", _failures),
    ("costs", "Costs", _costs),
    ("ledger", "Ledger", _ledger),
    ("bills", "Monthly bills", lambda study: Bills(study).section()),
    ("contracts", "Contracts", terms.section),
    ("saving", "Saving", lambda study: markup.charts(*long_run.saving(study))),
    ("duration", "Load duration", lambda study: markup.charts(*long_run.durations(study))),
    ("stores", "Stores", _stores),
    ("amounts", "Energy and emissions", _amounts),
    ("days", "Days", _days),
    ("spread", "Spread over the runs", fans.section),
    ("flows", "Flows", _flows),
    ("again", "Run it again", _again),
]


def _dates(record: Record) -> str:
    if not (record.is_long and record.time.start):
        return ""
    return f"From {date_text(record.clock[0])} to {date_text(record.clock[-2])}. "


def render(study: Study, stamp: str) -> str:
    results = study.results
    sections = [(key, title, body) for key, title, section in SECTIONS if (body := section(study))]
    header = [
        tag("h1", wording.title(results)),
        tag("p", results.verdict(), "verdict"),
        note(f"{wording.extent(results)}. {_dates(Record(study))}{results.scenario.description}"),
    ]
    return markup.document(f"{wording.title(results)}: simengine report", stamp, header, sections)
