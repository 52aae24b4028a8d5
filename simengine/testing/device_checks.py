"""Holding a kind of device against itself: its plant, its declaration, its model and its audit."""

from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from simengine.audit.auditing import audit_results
from simengine.common.arrays import Array
from simengine.devices.declaration import weighted_sum
from simengine.devices.kind import has_method
from simengine.errors import InputError, RunError, SolveError, located, unknown
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import optimize
from simengine.runtime.strategy import Plan, Strategy
from simengine.runtime.view import View
from simengine.scenario.loading.load import ScenarioLike, load_scenario
from simengine.scenario.scenario import Scenario, site_of
from simengine.scenario.site import topology_of
from simengine.study.simulate import simulate
from simengine.tables.values import whole
from simengine.testing.plant_trial import PlantTrial, first_difference

GAP = 1e-7
# Each is one solve in each run.
MOST_REPLANS = 48


def check_device(
    scenario: ScenarioLike, devices: Iterable[str] | None = None, *, runs: int = 4, seed: int = 0
) -> None:
    """Check that the declaration, the plant, the model and the audit of a kind of device agree.

    The devices are simulated with random set-points. These faults raise AssertionError, with step and cause:

    - Energy is not conserved, or a flow exceeds what its port declares.
    - A run in a batch differs from the same run alone.
    - A state is not declared, or is changed in place.
    - The plant and the model disagree on a column or on the cost. They are compared for the best plan, for
      the random set-points, and for a new plan in each step.
    - The audit finds a fault.

    Args:
        scenario: A small site with devices of the kind. The files that its `[kinds]` name are run.
        devices: The names of those to check. By default, all that are not of a built-in kind.
        runs: How many runs to simulate, 2 or more. Only faults that show in them are found.
        seed: The seed of the series and of the set-points.
    """
    __tracebackhide__ = True
    for name, value, least in (("runs", runs, 2), ("seed", seed, 0)):
        with located(name):
            whole(value, least)
    system = load_scenario(scenario, allow_code=True)
    topology = topology_of(site_of(system))
    topology.check_playable()
    names = [devices] if isinstance(devices, str) else devices
    names = list(filter(topology.is_plug_in, topology.devices) if names is None else names)
    if not names:
        raise InputError("has no device of a plug-in kind; add one, or name some as devices=", "scenario")
    for name in names:
        if name not in topology.devices:
            raise InputError(unknown("device", name, topology.devices), "devices")
    try:
        trial = PlantTrial(Realisations(system, seed, range(runs)), names, seed)
        trial.check()
        if all(has_method(device, "formulate") for device in topology.devices.values()):
            _check_model(system, trial, seed)
        _check_audit(system, trial, seed)
    except RunError as error:
        raise AssertionError(str(error)) from error


def _check_model(system: Scenario, trial: PlantTrial, seed: int) -> None:
    trials = {
        "with the plan that the model finds best": _Planner(trial.names, {}),
        "with random set-points": _Planner(trial.names, trial.outcomes()),
        "planning again in each step": _Replanner(trial.names, {}),
    }
    site = site_of(system)
    places = ", ".join(map(topology_of(site).place, trial.names))
    for how, planner in trials.items():
        lead = f"{places}: the plant and the model disagree, {how}"
        results = simulate(system, {"model": planner}, runs=trial.runs, seed=seed, workers=1)
        if len(failures := results.failures()):
            failure = failures.iloc[0]
            fault = f"run {failure.run}, step {failure.step}, in {failure.message}"
            is_first = planner is next(iter(trials.values()))
            raise AssertionError(
                f"The model cannot be built or solved: {fault}" if is_first else f"{lead}: {fault}"
            )
        for run in range(trial.runs):
            logged = results.trajectory("model", run)
            for column in (f"{name}.{own}" for name in trial.names for own in site.declared[name].columns):
                planned = logged.get(_planned(column))
                if planned is not None and (
                    at := first_difference(planned.fillna(logged[column]), logged[column], 1e-5)
                ):
                    (step,) = at
                    figures = f"{logged[column][step]:.6g} in the plant and {planned[step]:.6g} in the model"
                    raise AssertionError(f"{lead}: in run {run}, step {step}, {column} is {figures}")
        billed = results.costs()["model"].to_numpy()
        said = np.array([results.plans("model", run)[0].info["objective"] for run in range(trial.runs)])
        if at := first_difference(said, billed, 1e-5):
            figures = f"costs {billed[at]:.6g} in the plant and {said[at]:.6g} in the model"
            raise AssertionError(f"{lead}: run {at[0]} {figures}; both must pay the same, at the end too")


def _check_audit(system: Scenario, trial: PlantTrial, seed: int) -> None:
    results = simulate(system, {"random": _Scripted(trial.setpoints)}, runs=trial.runs, seed=seed, workers=1)
    try:
        faults = audit_results(results).faults
    except InputError as error:
        raise AssertionError(str(error)) from error
    if faults:
        raise AssertionError(f"The plant and the audit disagree, with random set-points: {faults[0]}")


def _planned(column: str) -> str:
    return f"planned {column}"


class _Scripted(Strategy):
    batched = True

    def __init__(self, setpoints: dict[str, Array]) -> None:
        self.setpoints = setpoints

    def act(self, view: View) -> dict[str, Array]:
        return {name: values[view.run, view.step] for name, values in self.setpoints.items()}


class _Planner(Strategy):
    """`perfect`, which may have to give some set-points these outcomes. It records what it expects."""

    clairvoyant = True

    def __init__(self, names: list[str], outcomes: dict[str, Array]) -> None:
        self.names, self.outcomes = names, outcomes
        self.expected: dict[str, Array] = {}
        self.planned_at = 0

    def plan(self, view: View) -> Plan | None:
        return None if view.step else self.solve(view)

    def act(self, view: View) -> Any:
        for column, values in self.expected.items():
            view.record(_planned(column), values[view.step - self.planned_at])

    def solve(self, view: View) -> Any:
        site, outcomes = view.scenario, {name: values[view.run] for name, values in self.outcomes.items()}
        is_pinned = bool(outcomes) and not np.isnan(list(outcomes.values())).any()
        optimum = _pinned(view, outcomes) if is_pinned else optimize(view, gap=GAP)
        columns = (f"{name}.{own}" for name in self.names for own in site.declared[name].columns)
        self.expected = {
            column: optimum.decisions[column] for column in columns if column in optimum.decisions
        }
        self.planned_at = view.step
        return optimum


def _pinned(view: View, outcomes: dict[str, Array]) -> Any:
    """The best plan whose set-points have these outcomes."""
    names = list(outcomes)

    def pin(model: Any) -> None:
        held = model.parameter("held")
        for setpoint in names:
            name, control = topology_of(model.scenario).controls[setpoint]
            for t in model.steps:
                factors = {
                    key: model.series(key)[t] for key in control.outcome.values() if isinstance(key, str)
                }
                variables = {f"{name}.{own}": model[f"{name}.{own}"][t] for own in control.outcome}
                free = model[f"{setpoint}.free"] if t else model.variable(f"{setpoint}.free", -np.inf)
                model.require(
                    weighted_sum(control.outcome, name, variables, factors) + free[t]
                    == model.parameter(f"{setpoint}.due")[t]
                )
                model.require(held[t] * free[t] == 0)

    def up_to(step: int) -> Any:
        parameters = {f"{name}.due": values for name, values in outcomes.items()}
        with suppress(SolveError):
            return optimize(
                view, gap=GAP, extend=pin, parameters=parameters | {"held": np.arange(view.horizon) <= step}
            )
        return None

    if (optimum := up_to(view.horizon)) is not None:
        return optimum
    step = bisect_left(range(view.horizon), True, key=lambda last: up_to(last) is None)
    done = ", ".join(f"{name} = {values[step]:.6g}" for name, values in outcomes.items())
    raise SolveError(f"the plant reached {done} in step {step}, which the model forbids; it must allow that")


class _Replanner(_Planner):
    def act(self, view: View) -> Any:
        if view.step <= MOST_REPLANS:
            self.optimum = self.solve(view)
        super().act(view)
        markets = view.scenario.market
        return {
            name: plan[view.step - self.planned_at]
            for name, plan in self.optimum.items()
            if name not in markets
        }
