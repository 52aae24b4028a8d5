"""The page: a list of sections, each a function from a study to HTML. One that is empty is left out."""

import json
from collections.abc import Callable, Iterator, Mapping

from simengine.report import fans, markup, overview, sweep
from simengine.report.day import Day
from simengine.report.diagram import diagram
from simengine.report.markup import note, tag
from simengine.report.parts import left_out, parts
from simengine.report.reading import DAYS, WHOLE_DAYS, Span, Study
from simengine.results import wording
from simengine.results.analysis.summary_cautions import cautions
from simengine.results.digits import decimals_for, figure
from simengine.results.results import reader_of
from simengine.scenario.scenario import contents_of

# With Plotly's 5 MB and the rest, this keeps a page under 15 MB.
VIEWER_BYTES = 7_000_000
MOST_ROWS = 200


def _table(study: Study) -> str:
    summary = study.summary.iloc[:MOST_ROWS]
    colours = [study.colours[label] for label in summary.index]
    notes = ["Means per run.", *wording.notes(study.results, study.summary)]
    notes.append("p95 is the cost that one day in twenty exceeds, and CVaR the mean of those days.")
    if summary["regret_share"].notna().any():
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
    return markup.charts(*overview.distributions(study).values())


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
        table += note("The terminal line settles the stores' levels at the end of a run.")
    return markup.charts(*overview.ledgers(study, lines).values()) + table


def _amounts(study: Study) -> str:
    return markup.charts(*overview.amounts(study).values(), kind="small")


def _strategy_select(study: Study, labels: list[str]) -> str:
    """It opens on the method of Liu et al. 2021, or else on the cheapest that could be used in earnest."""
    rows, recorded = study.summary.loc[labels], [study.recorded(label) for label in labels]
    joins = ["oedp.group" in columns for columns in recorded]
    reacts = [
        join and any(name.startswith("ras.") for name in own)
        for join, own in zip(joins, recorded, strict=True)
    ]
    rows = rows.assign(joins=joins, reacts=reacts)
    order = {"clairvoyant": True, "failed": True, "reacts": False, "joins": False, "mean": True}
    best = rows.sort_values(list(order), ascending=list(order.values()), kind="stable").index[0]
    return markup.select("strategy", labels, labels.index(best))


def _day_views(study: Study, label: str, buses: list[str] | None) -> Iterator[str]:
    made: dict[Span, str] = {}
    for span in (study.span(label, name) for name in DAYS):
        if span not in made:
            day = Day(study, label, span, buses=buses)
            topics = {topic: list(charts()) for topic, charts in day.topics().items()}
            made[span] = markup.view(topics, day.caption())
        yield made[span]


def _choices(shown: Mapping[str, list[str] | None]) -> list[tuple[str, list[str] | None]]:
    """How the key of each part's views ends, and its buses. None stands for all of them."""
    return [(f",{index}", buses) for index, buses in enumerate(shown.values())] or [("", None)]


def _days(study: Study) -> str:
    results, time = study.results, study.site.time
    if not results.kept:
        return note("No run was kept in detail. To see days here, play the study with --keep 100.")
    views: dict[str, str] = {}
    labels: list[str] = []
    shown = parts(study.site)
    for label in results.labels[: overview.MOST_STRATEGIES]:
        own = {
            f"{len(labels)},{day}{ending}": view
            for ending, buses in _choices(shown)
            for day, view in enumerate(_day_views(study, label, buses))
        }
        if labels and sum(map(len, (views | own).values())) > VIEWER_BYTES:
            break
        views |= own
        labels.append(label)
    notes = ["The typical (median), best and worst day are the same for all strategies, by their mean cost."]
    if results.kept < results.runs:
        notes.append(f"They are picked from the {results.kept:,} runs that were kept in detail.")
    if time.steps > WHOLE_DAYS * time.steps_per_day:
        notes.append("Runs are long, so a run is picked first, and then 24 hours of it.")
    if len(labels) < len(results.labels):
        notes.append(
            f"To save space, only the first {len(labels)} of {len(results.labels)} strategies are here."
        )
    controls = _strategy_select(study, labels) + markup.select("day", DAYS.values())
    if shown:
        controls += markup.select("part", shown)
        notes.append(left_out(study.site))
    return note(" ".join(notes)) + markup.viewer(views, controls)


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
    controls = _strategy_select(study, labels) + (markup.select("part", shown) if shown else "")
    return markup.viewer(views, controls, "wide")


def _again(study: Study) -> str:
    results = study.results
    firsts: dict[str, str] = {}
    for label, spec in results.specs.items():
        firsts.setdefault(reader_of(results).grid.places[label].contender, spec)
    specs = "".join(f"    {label!r}: {spec!r},\n" for label, spec in firsts.items())
    settings = f"runs={results.runs}, seed={results.seed}, keep={results.kept}"
    call, vary = ("sweep", f"vary={results.varied!r}, ") if results.varied else ("simulate", "")
    file = repr(results.path.name if results.path else "study.h5")
    if results.scenario.kinds:
        file += ", allow_code=True"
    code = (
        "import simengine\n\n"
        f"scenario = simengine.load_results({file}).scenario\n"
        f"strategies = {{\n{specs}}}\n"
        f"results = simengine.{call}(scenario, strategies, {vary}{settings})"
    )
    keys = json.dumps(json.loads(study.file["scenario/keys"][()]), indent=2, ensure_ascii=False)
    where = " at the first point" if results.varied else ""
    scenario = tag("summary", f"The scenario, as it was played{where}") + tag("pre", keys, most=200_000)
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    source = "The results file holds the scenario and its data."
    if not results.path:
        source = "This study was not saved, so put your scenario in place of study.h5."
    return (
        note(f"{source} Strategies and kinds of your own need their code too.")
        + tag("pre", code, "again", 50_000)
        + f"<details>{scenario}</details>"
        + note(f"Played at {study.file.attrs['created']} with {versions}.")
    )


SECTIONS: list[tuple[str, str, Callable[[Study], str]]] = [
    ("table", "Strategies", _table),
    ("sweep", "Sweep", _sweep),
    ("failures", "Failed runs", _failures),
    ("costs", "Costs", _costs),
    ("ledger", "Ledger", _ledger),
    ("amounts", "Energy and emissions", _amounts),
    ("days", "Days", _days),
    ("spread", "Spread over the runs", lambda study: fans.section(study, _strategy_select)),
    ("flows", "Flows", _flows),
    ("again", "Run it again", _again),
]


def render(study: Study, stamp: str) -> str:
    results = study.results
    sections = [(key, title, body) for key, title, section in SECTIONS if (body := section(study))]
    header = [
        tag("h1", contents_of(results.scenario).name),
        tag("p", results.verdict(), "verdict"),
        note(f"{wording.extent(results)}. {results.scenario.description}"),
    ]
    return markup.document(f"{contents_of(results.scenario).name}: simengine report", stamp, header, sections)
