"""The table of a study: a row for each strategy."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.statistics import Days, cvar, mean, totals_of

# A possible saving below this share of the cost, or this much money, is a solver's tolerance.
_NOTHING = 1e-6


def summarise(
    totals: Mapping[str, pd.DataFrame],
    measure: Measure,
    references: Mapping[str, str],
    bounds: Mapping[str, str],
) -> pd.DataFrame:
    """By label, `references` has what its difference is measured from, and `bounds` its regret."""
    costs, days = measure.values, measure.days
    rows = {}
    for label, cost in costs.items():
        runs, level = days.means(cost), days.estimate(cost)
        difference = days.estimate(cost - costs[references[label]])
        row = {
            "mean": level.mean,
            "mean_low": level.low,
            "mean_high": level.high,
            "difference": difference.mean,
            "difference_low": difference.low,
            "difference_high": difference.high,
            "regret": np.nan,
            "regret_share": np.nan,
            "p95": float(np.quantile(runs, 0.95)) if len(runs) else np.nan,
            "cvar": cvar(runs),
        }
        # Perfect foresight is a bound on the cost alone.
        if measure.is_cost and (bound := bounds.get(label)) is not None:
            regret = cost - costs[bound]
            row["regret"] = mean(days.means(regret))
            base = abs(mean(days.means(np.where(np.isnan(regret), np.nan, costs[bound]))))
            row["regret_share"] = row["regret"] / base if base else np.nan
        table = totals[label].iloc[: len(cost)]
        pollutants = [name for name in table if name.startswith("emissions.")]
        amounts = {name: table[name] for name in ("curtailed", "unserved")}
        amounts["emissions"] = table[pollutants].sum(axis=1).where(table["cost"].notna())
        amounts |= {name: table[name] for name in (*pollutants, "shortfall", "discomfort") if name in table}
        for name, amount in amounts.items():
            row[name] = mean(days.means(amount.to_numpy(float)))
        failed = int(np.isnan(totals_of(cost)).sum())
        rows[label] = row | {"runs": len(cost), "days": len(runs) * days.per_run, "failed": failed}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")


def saving_share(cost: Array, idle: Array, perfect: Array, days: Days) -> float:
    """Of what can be saved, on the runs that all three finished. NaN if nothing can."""
    finished = np.where(np.isnan(cost + idle + perfect), np.nan, 1.0)
    saved, possible, size = (
        mean(days.means(finished * each)) for each in (idle - cost, idle - perfect, abs(idle))
    )
    return saved / possible if possible > _NOTHING * (size + 1) else np.nan
