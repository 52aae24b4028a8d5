"""Playing finished day-ahead plans with either second stage: the papers', or one that sees only the past."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import simengine
from benchmarks.papers.markdown import signed
from simengine import Plan, Scenario, Strategy, View
from simengine.results.analysis.statistics import estimate

DAYS = 500
STAGES = ("whole day", "redispatch")


class Given(Strategy):
    """A plan that was made before."""

    batched = True

    def __init__(self, plan: Plan) -> None:
        self.setpoints = dict(plan)

    def plan(self, view: View) -> Mapping[str, Any]:
        return self.setpoints


class WholeDay(Strategy):
    """The papers' second stage: solves once, knowing the whole day, with the day-ahead plan fixed."""

    batched = clairvoyant = True

    def act(self, view: View) -> Mapping[str, Any]:
        if not view.step:
            optimum = simengine.optimize(view)
            self.day = {name: optimum[name] for name in optimum.now}
        return {name: values[:, view.step] for name, values in self.day.items()}


def play(scenario: Scenario, plan: Plan, days: int = DAYS) -> pd.DataFrame:
    """Each day's cost, with a column for each of the STAGES."""
    seconds = (WholeDay(), simengine.load_strategy("redispatch"))
    stacks = {stage: Given(plan) + second for stage, second in zip(STAGES, seconds, strict=True)}
    return play_all(scenario, stacks, days).costs()


def forecast_day(name: str, plan: Plan) -> pd.DataFrame:
    """The plan's trajectory if the forecast comes true."""
    series = simengine.load_scenario(name).series
    exact = {f"series.{key}.error": {"sigma": 0} for key in series if series[key].error}
    results = play_all(simengine.load_scenario(name, exact), {"plan": Given(plan) + WholeDay()}, 1)
    return results.trajectory("plan", 0)


def cost(day: pd.DataFrame) -> float:
    return float(day.filter(regex=r"^cost\.").to_numpy().sum())


def difference(new: pd.Series, old: pd.Series) -> str:
    """The mean paired difference and its 95 % interval."""
    change = estimate((new - old).to_numpy())
    return f"{signed(change.mean)} ± {change.high - change.mean:.0f}"


def play_all(scenario: Scenario, strategies: Mapping[str, Strategy], days: int) -> simengine.Results:
    results = simengine.simulate(scenario, strategies, runs=days, seed=0, keep=1, workers=1)
    if len(results.failures()):
        raise simengine.RunError(f"runs failed, so means would mislead: {results.failures().message[0]}")
    return results
