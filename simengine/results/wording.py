"""The summary as text, for the terminal and the report alike."""

import math

import pandas as pd

from simengine.results.digits import decimals_for, figure, runs_text
from simengine.results.results import Results, reader_of
from simengine.tables.values import duration_text

# Money is shown in thousands, millions or billions from here on, to fit 80 columns.
_SCALES = ((1e11, 1e9, "G"), (1e8, 1e6, "M"), (1e5, 1e3, "k"), (0.0, 1.0, ""))


def extent(results: Results) -> str:
    length = duration_text(results.scenario.time.length)
    varying = f", varying {' and '.join(results.varied)}" if results.varied else ""
    return f"{runs_text(results.runs)} of {length}, seed {results.seed}{varying}"


def notes(results: Results, summary: pd.DataFrame) -> list[str]:
    """The paragraphs under the table."""
    reader = reader_of(results)
    said = (
        ["± is the 95 % interval."] if summary["days"].max() > 1 else ["One distinct day gives no interval."]
    )
    if len(summary) > 1:
        said.append(f"Differences are paired, day by day, with {_references(results)}.")
    if len(reader.grid.variants) > 1:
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


def columns(results: Results, summary: pd.DataFrame, cvar: bool = False) -> dict[str, list[str]]:
    """The cells of each column, under its name and, on a second line, its unit."""
    scenario = results.scenario
    largest = summary["mean"].abs().fillna(0).max()
    scale, prefix = next((scale, prefix) for least, scale, prefix in _SCALES if largest >= least)
    money, unit = summary.select_dtypes(float) / scale, f"{prefix}{scenario.currency}"
    decimals = decimals_for(money["mean"], 4)

    def with_interval(key: str, decimals: int, sign: str) -> list[str]:
        halves = [figure(half, decimals) for half in money[f"{key}_high"] - money[key]]
        width = max(map(len, halves))
        means = [figure(mean, decimals, sign) for mean in money[key]]
        return [
            f"{mean} ±{half:>{width}}" if half != "–" else mean
            for mean, half in zip(means, halves, strict=True)
        ]

    marks = ["*" if clairvoyant else "" for clairvoyant in summary["clairvoyant"]]
    grid = reader_of(results).grid
    places = [grid.places[label] for label in summary.index]
    cells = {"strategy": [place.contender + mark for place, mark in zip(places, marks, strict=True)]}
    for each in grid.dimensions:
        # The second line keeps it apart from a column of the same name.
        cells[f"{each.name}\n "] = [
            each.shown[p.point[each.key]] if each.key in p.point else "" for p in places
        ]
    cells[f"cost\n{unit}"] = with_interval("mean", decimals, "")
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
        cells[header] = [figure(value, shown) for value in summary[key]]
    return cells
