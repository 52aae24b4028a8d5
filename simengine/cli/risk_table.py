"""The table of a study's risk."""

from collections.abc import Iterator

import pandas as pd

from simengine.cli.output import print_table, say
from simengine.results import wording
from simengine.results.digits import decimals_for, figure, some
from simengine.results.results import Results, reader_of


def show(results: Results, risk: pd.DataFrame, level: float) -> None:
    scenario = results.scenario
    scale, money = wording.scaled(risk["cvar"].abs().fillna(0).max(), scenario.currency, scenario.currency)
    columns = wording.names(results, risk)
    for key, header, factor, digits in (
        ("var", f"VaR\n{money}", 1 / scale, 4),
        ("cvar", f"CVaR\n{money}", 1 / scale, 4),
        ("lolp", "LOLP\n%", 100, 3),
        ("lolh", "LOLH\nh", 1, 3),
        ("eue", f"EUE\n{scenario.power_unit}h", 1, 3),
    ):
        values = risk[[key, f"{key}_low", f"{key}_high"]].to_numpy() * factor
        decimals = decimals_for(values.ravel(), digits)
        cells = [[figure(value, decimals).replace("–", "?") for value in row] for row in values]
        columns[header] = [
            mean if low == high == "?" else f"{mean} ({low} to {high})" for mean, low, high in cells
        ]
    print()
    print_table(list(columns), zip(*columns.values(), strict=True), 1 + len(results.varied))
    print()
    say(
        f"{100 * level:g} % of runs cost no more than VaR, and CVaR is the mean of the others. LOLP is the "
        "share of runs with lost load, LOLH its mean hours, and EUE its mean energy. "
        "Brackets show 95 % confidence intervals."
    )
    for paragraph in _gaps(risk[risk["days"] > 0], reader_of(results).days().noun):
        say(paragraph)


def _gaps(risk: pd.DataFrame, noun: str) -> Iterator[str]:
    """Why a figure is not known."""
    several = risk[risk["days"] > 1]
    if several[["var_low", "cvar_high"]].isna().any(axis=None):
        yield f"A ? for VaR or CVaR means that too few {noun}s lie in the tail to give that end."
    if spared := list(several.index[several["lolp"] == 0]):
        yield (
            f"No run lost load under {some(spared)}. That does not make the risk 0: see the upper end of "
            "LOLP. How large a loss would be is not known."
        )
    if older := list(risk.index[risk["lolh"].isna()]):
        yield (
            f"LOLH is not known for {some(older)}: an older version did not count the hours, and the kept "
            "trajectories do not show them all. Run the study again."
        )
