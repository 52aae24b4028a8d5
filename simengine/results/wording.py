"""The summary as text, for the terminal and the report alike."""

import math

import pandas as pd

from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.winners import Race
from simengine.results.digits import decimals_for, figure, runs_text
from simengine.results.results import Results, reader_of
from simengine.tables.values import duration_text

# Money is shown in thousands, millions or billions from here on, to fit 80 columns.
_SCALES = ((1e11, 1e9, "G"), (1e8, 1e6, "M"), (1e5, 1e3, "k"), (0.0, 1.0, ""))


def extent(results: Results) -> str:
    length = duration_text(results.scenario.time.length)
    varying = f", varying {' and '.join(results.varied)}" if results.varied else ""
    return f"{runs_text(results.runs)} of {length}, seed {results.seed}{varying}"


def notes(results: Results, summary: pd.DataFrame, of_cost: bool = True) -> list[str]:
    """The paragraphs under the table."""
    reader = reader_of(results)
    said = (
        ["± is the 95 % interval."] if summary["days"].max() > 1 else ["One distinct day gives no interval."]
    )
    if len(summary) > 1:
        said.append(f"Differences are paired, day by day, with {_references(results)}.")
    if len(reader.grid.variants) > 1 and of_cost:
        said.append("Costs are of operation alone: none of investment.")
        if summary["regret"].notna().any():
            said.append("Regret is against perfect foresight at the same point.")
    if 1 < (distinct := int(reader.days().of_run.max()) + 1) < results.runs:
        said.append(f"The runs repeat {distinct:,} recorded days, and each counts once.")
    said = [" ".join(said)]
    for dimension in reader.grid.dimensions:
        if dimension.shown != dimension.texts:
            pairs = zip(dimension.shown, dimension.texts, strict=True)
            said.append(f"{dimension.name}: {'; '.join(f'{mark} is {text[:200]}' for mark, text in pairs)}.")
    if summary["clairvoyant"].any():
        said.append("* Clairvoyant: it is given the actual values.")
    for label, failed in summary["failed"][summary["failed"] > 0].items():
        said.append(f"{label}: {failed:,} of {results.runs:,} runs failed, and are left out.")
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
    return "each strategy's first point" + (f", or if it has only one, with {first}" if alone else "")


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
    if not all(map(math.isnan, summary["regret_share"])):
        cells["regret\n%"] = [figure(100 * share, 1) for share in summary["regret_share"]]
    cells[f"p95\n{unit}"] = [figure(value, decimals) for value in money["p95"]]
    if cvar:
        cells[f"CVaR\n{unit}"] = [figure(value, decimals) for value in money["cvar"]]
    energy, mass = f"{scenario.power_unit}h", scenario.mass_unit
    # The masses of different pollutants mean nothing when added.
    each_emitted = [(key, f"{key}\n{mass}") for key in summary if key.startswith("emissions.")]
    for key, header in (
        ("curtailed", f"curtailed\n{energy}"),
        ("unserved", f"unserved\n{energy}"),
        *(each_emitted if len(each_emitted) > 1 else [("emissions", f"emitted\n{mass}")]),
    ):
        shown = min(decimals_for(summary[key], 3), 3)
        # The metric may be one of these, and has its column then.
        cells.setdefault(header, [figure(value, shown) for value in summary[key]])
    return cells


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
    if halves.notna().any():
        cells["lead"] = [
            "–" if not rival else "clear" if settled else "within noise"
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
