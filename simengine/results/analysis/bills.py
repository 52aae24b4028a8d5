"""Each strategy's bill by the day, week, month or year of the local calendar."""

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.errors import InputError, unknown
from simengine.results.analysis.bill_items import charged, items_of
from simengine.results.analysis.periods import PERIODS, parts_of, reduced
from simengine.results.analysis.statistics import mean
from simengine.results.hdf5.layout import datasets
from simengine.results.hdf5.read_errors import parsing
from simengine.results.hdf5.study_reader import Reader
from simengine.tables.table import brief


def bills(reader: Reader, by: str) -> pd.DataFrame:
    if not isinstance(by, str) or by not in PERIODS:
        raise InputError(unknown("period", by if isinstance(by, str) else brief(by), list(PERIODS)), "by")
    parts = {variant: _parts_of_runs(reader, variant, by) for variant in reader.grid.variants}
    if not can_bill(reader, by):
        cause = f"no run was kept in detail, so a run's cost cannot be split by {by}"
        raise InputError(f"{cause}; run the study again with --keep 1 or more", "by")
    found = {label: _bill(reader, label, parts[reader.variant_of(label)]) for label in reader.strategies}
    table = pd.concat(found, names=["strategy"])
    # At some points of a sweep, a ledger line may not exist.
    lines = [name for name in table if name.startswith("cost.")]
    table[lines] = table[lines].fillna(0.0).where(table["cost"].notna(), axis=0)
    return table[list(dict.fromkeys(["days", "cost", *lines, *table]))]


def mean_ledger(reader: Reader) -> pd.DataFrame:
    """A row per label: the mean `cost` of a run, and each `cost.LINE`. Runs count as in the summary."""
    days, rows = reader.days(), {}
    with reader.open() as file, parsing():
        for label in reader.strategies:
            totals = datasets(reader.group(file, label), "totals")
            money = (name for name in totals if name.partition(".")[0] == "cost")
            rows[label] = {name: mean(days.means(totals[name][()])) for name in money}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.fillna(0.0).where(table["cost"].notna(), axis=0).loc[list(rows)]


def can_bill(reader: Reader, by: str) -> bool:
    """Totals will do for a run that lies within one period."""
    return bool(reader.kept) or bool(_parts_of_runs(reader, 0, by)["whole"].any())


def billed_lines(table: pd.DataFrame) -> list[str]:
    """The columns of the ledger lines that ever hold more than rounding."""
    largest = table.filter(regex=r"^cost\.").abs().max()
    return list(largest.index[largest > 1e-9 * largest.max()])


def caveat(reader: Reader, by: str) -> str:
    """Said if the bills do not cover all runs."""
    if reader.kept == reader.runs:
        return ""
    kept = f"{reader.kept:,} of {reader.runs:,} runs were kept in detail"
    itemised = any(charged(reader.scenario(variant)) for variant in reader.grid.variants)
    items = "energy, peaks and the single charges" if itemised else "energy and peaks"
    if all(_parts_of_runs(reader, variant, by)["whole"].all() for variant in reader.grid.variants):
        return f"Only {kept}. The costs cover all runs, but {items} cover only the kept runs."
    return (
        f"Only {kept}. {items.capitalize()} cover only those. So do the costs, if a run spans several {by}s."
    )


def _parts_of_runs(reader: Reader, variant: int, by: str) -> pd.DataFrame:
    """A row for each part of a run that lies in one period, in order."""
    time, runs = reader.scenario(variant).time, np.arange(reader.runs)
    rounds, episodes = np.divmod(runs, time.episodes)
    played = pd.DataFrame({"run": runs, "round": rounds, "episode": episodes})
    parts = played.merge(parts_of(time, by), on="episode").sort_values(["run", "first"], ignore_index=True)
    return parts.assign(whole=parts["steps"] == time.steps)


def _bill(reader: Reader, label: str, parts: pd.DataFrame) -> pd.DataFrame:
    amounts, keys = _amounts(reader, label, parts), [parts["period"], parts["episode"]]
    # The runs of one episode are averaged, and then the episodes are added.
    episodes = amounts.groupby(keys).mean()
    table, billed = episodes.groupby("period").sum(min_count=1), episodes["cost"].notna()
    for name in (
        item.column for item in items_of(reader.scenario(reader.variant_of(label))) if item.is_highest
    ):
        table[name] = _highest(amounts[name].groupby([*keys, parts["round"]]).first().unstack("round"))
    # Energy for fewer days than the money beside it would mislead.
    table = table.mask(episodes.isna().mul(billed, axis=0).groupby("period").any())
    return table.assign(days=(parts["days"].groupby(keys).first() * billed).groupby("period").sum())


def _highest(peaks: pd.DataFrame) -> pd.Series:
    """The mean, over the rounds through the episodes, of a period's peak. `peaks` has a column per round."""
    filled = peaks.mask(peaks.isna(), peaks.mean(axis=1), axis=0)
    return filled.groupby("period").max().where(peaks.notna().groupby("period").any()).mean(axis=1)


def _amounts(reader: Reader, label: str, parts: pd.DataFrame) -> pd.DataFrame:
    """Of each part. They are NaN for a run that failed, and where they need a run that was not kept."""
    scenario, runs = reader.scenario(reader.variant_of(label)), parts["run"].to_numpy()
    with reader.open() as file, parsing():
        group = reader.group(file, label)
        totals, columns = datasets(group, "totals"), datasets(group, "trajectories")

        def over_parts(name: str, how: np.ufunc = np.add) -> Array:
            if name not in columns:
                return np.full(len(runs), np.nan)
            return reduced(columns[name], runs, parts["first"].to_numpy(), how)

        found = {
            line: np.where(parts["whole"], total[()][runs], over_parts(line))
            for line, total in totals.items()
            if line.startswith("cost.")
        }
        found["cost"] = np.sum(list(found.values()), axis=0)
        for item in items_of(scenario):
            if not item.logged:  # `peak_price` has no column, and comes after the named charges.
                named = [found[each.column] for each in charged(scenario) if each.logged.startswith("cost[")]
                found[item.column] = np.maximum(found["cost.peak"] - np.sum(named, axis=0), 0)
                continue
            amounts = over_parts(f"{item.market}.{item.logged}", np.maximum if item.is_highest else np.add)
            found[item.column] = amounts * scenario.time.step_hours if item.quantity == "energy" else amounts
        failed = np.isnan(reader.cost(file, label))[runs]
    return pd.DataFrame(found).mask(pd.Series(failed), axis=0)
