"""The summary as text, for the terminal and the report alike."""

import math

import pandas as pd

from simengine.results.analysis import metrics
from simengine.results.analysis.bills import billed_lines
from simengine.results.analysis.daily_costs import is_few_and_long
from simengine.results.analysis.long_runs import FEWEST_PERIODS, LongRuns
from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.net_bills import is_near_zero
from simengine.results.analysis.winners import Race
from simengine.results.digits import decimals_for, figure, runs_text, some
from simengine.results.results import Results, reader_of
from simengine.results.sweep_grid import SCENARIO
from simengine.scenario.columns import KELVIN_HOURS
from simengine.scenario.scenario import contents_of
from simengine.tables.clock import days_in
from simengine.tables.values import duration_text

# Money is shown in thousands, millions or billions from here on, to fit 80 columns.
_SCALES = ((1e11, 1e9, "G"), (1e8, 1e6, "M"), (1e5, 1e3, "k"), (0.0, 1.0, ""))


def title(results: Results) -> str:
    """The name of the scenario, or of those that a sweep compares."""
    return some(results.varied.get(SCENARIO, [contents_of(results.scenario).name]))


def extent(results: Results) -> str:
    time = results.scenario.time
    days = days_in(time)
    length = f"{days:,.0f} days" if days > 2 and days.is_integer() else duration_text(time.length)
    keys = [key for key in results.varied if key != SCENARIO]
    varying = f", varying {' and '.join(keys)}" if keys else ""
    return f"{runs_text(results.runs)} of {length}, seed {results.seed}{varying}"


def units(results: Results) -> dict[str, str]:
    scenario = results.scenario
    return {"cost": scenario.currency, "energy": f"{scenario.power_unit}h", "mass": scenario.mass_unit}


def notes(results: Results, summary: pd.DataFrame, measure: Measure | None = None) -> list[str]:
    """The paragraphs under the table. The `measure` is the cost's, unless it is given."""
    reader = reader_of(results)
    measure = measure or metrics.measure(reader, "cost")
    days, said = measure.days, [_intervals(summary, measure)]
    if len(summary) > 1:
        said.append(
            f"Each difference is taken {days.paired_by} by {days.paired_by}, against {_references(results)}."
        )
    if measure.is_cost:
        said += _savings(results, summary)
    if len(reader.grid.variants) > 1 and measure.is_cost:
        said.append("These are operating costs, without investment.")
        if summary["regret"].notna().any():
            said.append("Regret is measured from perfect foresight at the same point.")
    if 1 < (distinct := reader.days().distinct) < results.runs:
        repeated = "days" if days.noun == "day" else "episodes"
        said.append(f"The runs repeat {distinct:,} recorded {repeated}, and each counts once.")
    said = [" ".join(said)]
    for dimension in reader.grid.dimensions:
        if dimension.shown != dimension.texts:
            pairs = zip(dimension.shown, dimension.texts, strict=True)
            said.append(f"{dimension.name}: {'; '.join(f'{mark} is {text[:200]}' for mark, text in pairs)}.")
    if summary["clairvoyant"].any():
        said.append("* Clairvoyant: this strategy knows the future.")
    for label, failed in summary["failed"][summary["failed"] > 0].items():
        said.append(f"{label}: {failed:,} of {results.runs:,} runs failed, and are left out.")
    return said


def _intervals(summary: pd.DataFrame, measure: Measure) -> str:
    days = measure.days
    if summary["days"].max() <= 1:
        return f"A single {days.noun} gives no confidence interval. {measure.unsplit}".strip()
    if not isinstance(days, LongRuns):
        return f"± is the 95 % confidence interval. {measure.unsplit}".strip()
    if days.by_stretch:
        return "± is the 95 % confidence interval, estimated from the same weeks in different runs."
    within = f"{days.distinct * days.per_run:,} days within the run{'s' * (days.distinct > 1)}"
    said = f"± is the 95 % confidence interval, estimated from the {within}."
    played = summary[summary["days"] > 1]
    # The difference from itself is always 0, and is not shown.
    halves = pd.concat([played["mean_high"], played["difference_high"][played["difference"].abs() > 0]])
    if halves.notna().all():
        return said
    cause = (
        "demand charges of only one or two billing periods, which do not show how the next bill may differ. "
        f"To get one, simulate {FEWEST_PERIODS} or more periods."
    )
    if halves.isna().all():
        return f"There is no confidence interval, as the figures hold {cause}"
    return f"{said} A figure has no interval if it holds {cause}"


def _savings(results: Results, summary: pd.DataFrame) -> list[str]:
    """What the share of the possible saving is, and why it is missing."""
    reader = reader_of(results)
    idle, perfect = reader.baselines(), reader.bounds()
    pairs = [(idle[variant], perfect[variant]) for variant in idle if variant in perfect]
    said = []
    if summary["saving_share"].notna().any():
        ends = [reader.grid.places[label].contender for label in pairs[0]]
        said.append(f"Saved is the share of the possible saving, from {ends[0]} (0 %) to {ends[1]} (100 %).")
    finished = summary.index[summary["regret"].notna()]
    if futile := [a for a, _ in pairs if a in finished and math.isnan(summary["saving_share"][a])]:
        said.append(
            f"Perfect foresight saves nothing against {some(futile)}, so no share of the saving is shown."
        )
    return said


def failure_report(results: Results) -> str:
    """The first error of each strategy that had one."""
    lines = []
    for label, failures in results.failures().groupby("strategy", sort=False):
        first = failures.iloc[0]
        lines.append(f"{label}: {len(failures)} of {results.runs} runs failed.")
        lines.append(f"The first was run {first['run']}, step {first['step']}, in {first['message']}")
        lines += first["traceback"].splitlines()
    return "\n".join(lines)


def _references(results: Results) -> str:
    grid, first = reader_of(results).grid, results.labels[0]
    if set(grid.references.values()) == {first}:
        return first
    alone = any(grid.places[a].contender != grid.places[b].contender for a, b in grid.references.items())
    return "each strategy's first point" + (f", or against {first} if it has only one" if alone else "")


def scaled(largest: float, unit: str, currency: str) -> tuple[float, str]:
    """What to divide by, and the unit after that. Only money takes a prefix, as "kMWh" is no unit."""
    if unit != currency:
        return 1.0, unit
    return next((scale, prefix + unit) for least, scale, prefix in _SCALES if largest >= least)


def names(results: Results, summary: pd.DataFrame) -> dict[str, list[str]]:
    """The columns that say whose row it is: the strategy, and in a sweep its point."""
    marks = ["*" if clairvoyant else "" for clairvoyant in summary["clairvoyant"]]
    grid = reader_of(results).grid
    places = [grid.places[label] for label in summary.index]
    cells = {"strategy": [place.contender + mark for place, mark in zip(places, marks, strict=True)]}
    for each in grid.dimensions:
        # The second line keeps it apart from a column of the same name.
        cells[f"{each.name}\n "] = [
            each.shown[p.point[each.key]] if each.key in p.point else "" for p in places
        ]
    return cells


def columns(
    results: Results, summary: pd.DataFrame, cvar: bool = False, measure: Measure | None = None
) -> dict[str, list[str]]:
    """The cells of each column, under its name and, on a second line, its unit."""
    scenario, grid = results.scenario, reader_of(results).grid
    name, unit = (measure.name, measure.unit) if measure else ("cost", scenario.currency)
    scale, unit = scaled(summary["mean"].abs().fillna(0).max(), unit, scenario.currency)
    money = summary.select_dtypes(float) / scale
    decimals = decimals_for(money["mean"], 4)

    def with_interval(key: str, decimals: int, sign: str) -> list[str]:
        return _with_halves(money[key], money[f"{key}_high"] - money[key], decimals, sign)

    cells = names(results, summary)
    cells[f"{name}\n{unit}"] = with_interval("mean", decimals, "")
    if len(summary) > 1:
        finer = decimals + 1 if decimals < decimals_for(money["difference"], 3) else decimals
        cells[f"difference\n{unit}"] = [
            "" if grid.references[label] == label else cell
            for label, cell in zip(summary.index, with_interval("difference", finer, "+"), strict=True)
        ]
    if summary["saving_share"].notna().any():
        cells["saved\n%"] = [figure(100 * share, 1) for share in summary["saving_share"]]
    if summary["regret"].notna().any() and _regret_in_percent(results, summary):
        cells["regret\n%"] = [figure(100 * share, 1) for share in summary["regret_share"]]
    elif summary["regret"].notna().any():
        cells[f"regret\n{unit}"] = [figure(value, decimals) for value in money["regret"]]
    if has_tail(results):
        cells[f"p95\n{unit}"] = [figure(value, decimals) for value in money["p95"]]
        if cvar:
            cells[f"CVaR\n{unit}"] = [figure(value, decimals) for value in money["cvar"]]
    energy, mass = f"{scenario.power_unit}h", scenario.mass_unit
    # The masses of different pollutants mean nothing when added.
    each_emitted = [(key, f"{key}\n{mass}") for key in summary if key.startswith("emissions.")]
    for key, header in (
        ("curtailed", f"curtailed\n{energy}"),
        ("unserved", f"unserved\n{energy}"),
        *([("shortfall", f"left short\n{energy}")] if "shortfall" in summary else []),
        *([("discomfort", f"discomfort\n{KELVIN_HOURS}")] if "discomfort" in summary else []),
        *(each_emitted if len(each_emitted) > 1 else [("emissions", f"emitted\n{mass}")]),
    ):
        shown = min(decimals_for(summary[key], 3), 3)
        # The metric may be one of these, and has its column then.
        cells.setdefault(header, [figure(value, shown) for value in summary[key]])
    return cells


def has_tail(results: Results) -> bool:
    """Whether the table shows the most expensive runs. Of a few long ones, that would say nothing."""
    return not is_few_and_long(reader_of(results))


def _regret_in_percent(results: Results, summary: pd.DataFrame) -> bool:
    """Not beside the share of the saving, and not of a bill that is near zero or less than the regret."""
    reader, shares = reader_of(results), summary["regret_share"][summary["regret"].notna()]
    if summary["saving_share"].notna().any() or not (shares.abs() <= 1).all():
        return False
    return not any(is_near_zero(reader, bound) for bound in reader.bounds().values())


def ledger_columns(results: Results, lines: pd.DataFrame) -> dict[str, list[str]]:
    """The cells of each line that is ever billed, and of their sum. `lines` has a row for each label."""
    currency, shown = results.scenario.currency, lines[[*billed_lines(lines), "cost"]]
    decimals = decimals_for(shown.to_numpy().ravel(), 4)
    return {
        f"{name.removeprefix('cost.')}\n{currency}": [figure(value, decimals) for value in values]
        for name, values in shown.items()
    }


def winner_columns(race: Race, currency: str) -> dict[str, list[str]]:
    """The table of a sweep's winners. Its last column alone holds numbers."""
    table = race.table()
    scale, unit = scaled(table["saving"].abs().fillna(0).max(), race.measure.unit, currency)
    savings, halves = table["saving"] / scale, (table["saving_high"] - table["saving"]) / scale
    decimals = decimals_for(savings, 3)
    cells = {
        f"{each.name}\n ": [each.shown[point.indexes[each.key]] for point in race.points]
        for each in race.dimensions
    }
    cells["cheapest" if race.measure.is_cost else "lowest"] = [name or "–" for name in table["leader"]]
    cells["against"] = [name or "–" for name in table["rival"]]
    if race.measure.days.distinct * race.measure.days.per_run > 1 and table["saving"].notna().any():
        cells["lead"] = [
            "–" if not rival else "clear" if settled else "not clear"
            for rival, settled in zip(table["rival"], table["settled"], strict=True)
        ]
    cells[f"{'saving' if race.measure.is_cost else 'gap'}\n{unit}"] = _with_halves(savings, halves, decimals)
    return cells


def _with_halves(means: pd.Series, halves: pd.Series, decimals: int, sign: str = "") -> list[str]:
    """Like "12.5 ±0.3", aligned."""
    after = [figure(half, decimals) for half in halves]
    width = max(map(len, after))
    return [
        figure(mean, decimals, sign) + (f" ±{half:>{width}}" if half != "–" else "")
        for mean, half in zip(means, after, strict=True)
    ]
