"""The table of a study: a row for each strategy."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simengine.results.analysis.metrics import Measure
from simengine.results.analysis.statistics import cvar, estimate, mean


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
        daily = days.means(cost)
        level = estimate(daily, days.consecutive)
        difference = estimate(days.means(cost - costs[references[label]]), days.consecutive)
        row = {
            "mean": level.mean,
            "mean_low": level.low,
            "mean_high": level.high,
            "difference": difference.mean,
            "difference_low": difference.low,
            "difference_high": difference.high,
            "regret": np.nan,
            "regret_share": np.nan,
            "p95": float(np.quantile(daily, 0.95)) if len(daily) else np.nan,
            "cvar": cvar(daily),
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
        for name, amount in (amounts | {name: table[name] for name in pollutants}).items():
            row[name] = mean(days.means(amount.to_numpy(float)))
        rows[label] = row | {"runs": len(cost), "days": len(daily), "failed": int(np.isnan(cost).sum())}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
