"""Playing devices with random set-points, in several ways that must give the same."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.devices.declaration import Control, weighted_sum
from simengine.devices.keys import value_of
from simengine.forecasts.realisations import Realisations
from simengine.plant.ledger import StepLog
from simengine.plant.plant import Plant, State
from simengine.scenario.site import topology_of

ALL_RUNS = slice(None)
TOLERANCE = 1e-7


class PlantTrial:
    """Arrays are (run, step)."""

    def __init__(self, weather: Realisations, names: list[str], seed: int) -> None:
        self.names, self.runs = names, len(weather.runs)
        self._site, self._weather, self._topology = weather.site, weather, topology_of(weather.site)
        self._steps, self._rng = range(weather.site.time.steps), np.random.default_rng(seed)
        controls = self._topology.controls.items()
        self.setpoints = {key: self._random(control) for key, (name, control) in controls if name in names}
        # Of the whole batch: the state before each step and after the last, and what was written down.
        self._states: list[State] = []
        self._logs: list[dict[str, Array]] = []

    def _random(self, control: Control) -> Array:
        """Within the range, beyond it and at the default. Each run favours one end for a while."""
        shape, size = (self.runs, len(self._steps)), self._topology.size(self._weather.actual)
        low, high = (
            np.nan_to_num(value_of(end, self._weather.actual), posinf=size, neginf=-size)
            for end in (control.low, control.high)
        )
        spells = self._rng.random((self.runs, shape[1] // 6 + 1)).repeat(6, axis=1)[:, : shape[1]]
        share = np.clip(2.4 * spells**2 - 0.7 + self._rng.normal(0, 0.25, shape), -0.3, 1.3)
        return np.where(self._rng.random(shape) < 0.05, control.default, low + share * (high - low))

    def outcomes(self) -> dict[str, Array]:
        """What came of each set-point. NaN in a run with a trip, which a model need not allow."""
        columns = {name: np.stack([log[name] for log in self._logs], axis=1) for name in self._logs[0]}
        sound = np.where(columns["cost.violation"].any(axis=1, keepdims=True), np.nan, 1.0)
        controls = (self._topology.controls[setpoint] for setpoint in self.setpoints)
        return {
            control.setpoint_of(name): sound
            * np.asarray(weighted_sum(control.outcome, name, columns, self._weather.actual))
            for name, control in controls
        }

    def check(self) -> None:
        plant = Plant(self._site, self._weather.episodes)
        for step in self._steps:
            self._states.append(_copied(before := plant.state))
            self._logs.append(self._execute(plant, step, ALL_RUNS))
            cure = "replace it, as in `self.level = self.level + change`"
            self._compare(
                step, _flat(self._states[-1]), _flat(before), f"a state is changed in place; {cure}"
            )
            for name in self.names:
                self._check_energy(plant, name, step)
        self._check_single_runs()
        self._check_restoring()

    def _execute(self, plant: Plant, step: int, rows: slice) -> dict[str, Array]:
        """The step's columns, costs and new states."""
        zeros = np.zeros(self.runs)[rows]
        setpoints = {name: zeros + default for name, default in self._site.setpoints.items()}
        setpoints |= {name: values[rows, step].copy() for name, values in self.setpoints.items()}
        values = {name: values[rows] for name, values in self._weather.at(step).items()}
        log: StepLog = plant.execute(step, setpoints, values)
        states = {f"the state {name}": value for name, value in _flat(plant.state).items()}
        written = log.columns | {f"cost.{line}": cost for line, cost in log.costs.items()}
        for name, value in written.items():
            if np.shape(value) not in ((), zeros.shape) or not np.isfinite(value).all():
                raise AssertionError(f"In step {step}, {name} is not one finite number for each run: {value}")
        return {name: zeros + value for name, value in (written | states).items()}

    def _check_energy(self, plant: Plant, name: str, step: int) -> None:
        declared, columns, values = self._site.declared[name], self._logs[step], self._weather.at(step)
        lead, unit = f"{self._topology.place(name)}: in step {step}", self._site.power_unit
        net = np.zeros(self.runs)
        for port in declared.ports:
            taken, given = (
                net * 0 + weighted_sum(terms, name, columns, values) for terms in (port.takes, port.gives)
            )
            flow = net * 0 + plant.devices[name].flows[port.bus]
            if at := first_difference(given - taken, flow):
                figures = f"gets {flow[at]:.6g} {unit}, but its port's columns say {(given - taken)[at]:.6g}"
                raise AssertionError(f"{lead}, energy is not conserved: the bus {port.bus!r} {figures}")
            for key, power in (("most_taken", taken), ("most_given", given)):
                if at := first_difference(np.clip(power, 0, value_of(getattr(port, key), values)), power):
                    raise AssertionError(
                        f"{lead}, {power[at]:.6g} {unit} is not between 0 and its port's `{key}`; clip it"
                    )
            net = net + given - taken
        made = net * self._site.time.step_hours
        if held := declared.reservoir:
            made = made + plant.state[held.state][name] - self._states[step][held.state][name]
        if not declared.is_source and (at := first_difference(np.minimum(made, 0), made)):
            cure = "if it may, declare `is_source`, or the `reservoir` that it draws on"
            raise AssertionError(f"{lead}, energy is not conserved: it makes {made[at]:.6g} {unit}h; {cure}")

    def _check_single_runs(self) -> None:
        cause = "a run differs from the same run in a batch; each array has one number for each run, "
        cause += "so take no sum, mean or `any` over it, and keep nothing on the class"
        for run in range(self.runs):
            rows = slice(run, run + 1)
            plant = Plant(self._site, self._weather.episodes[rows])
            for step in self._steps:
                batch = {name: values[rows] for name, values in self._logs[step].items()}
                self._compare(step, batch, self._execute(plant, step, rows), cause)

    def _check_restoring(self) -> None:
        """The engine moves states between plants, and asks for flows ahead of a step."""
        cause = "its state is not restored; declare all that it carries as a State, and change it in `settle`"
        for step in self._steps:
            plant = Plant(self._site, self._weather.episodes)
            for _ in range(2):
                plant.restore(_copied(self._states[step]))
                self._compare(step, self._logs[step], self._execute(plant, step, ALL_RUNS), cause)

    def _compare(self, step: int, due: Mapping[str, Array], found: Mapping[str, Array], cause: str) -> None:
        places = ", ".join(map(self._topology.place, self.names))
        own = tuple(f"{prefix}{name}." for name in self.names for prefix in ("", "the state "))
        # The devices' own numbers first, as they cause the others.
        for name in sorted(due, key=lambda name: not name.startswith(own)):
            if at := first_difference(due[name], found[name]):
                figures = f"{name} is {found[name][at]:.6g} and not {due[name][at]:.6g}"
                raise AssertionError(f"{places}: in step {step}, {figures}: {cause}")


def first_difference(due: Numbers, found: Numbers, tolerance: float = TOLERANCE) -> tuple[Any, ...]:
    """The index of the first number that differs by more than rounding; empty if none does."""
    differs = ~np.isclose(due, found, rtol=tolerance, atol=tolerance, equal_nan=True)
    return tuple(np.argwhere(differs)[0].tolist()) if differs.any() else ()


def _flat(state: State) -> dict[str, Array]:
    return {
        f"{name}.{quantity}": value for quantity, values in state.items() for name, value in values.items()
    }


def _copied(state: State) -> State:
    return {
        quantity: {name: value.copy() for name, value in values.items()} for quantity, values in state.items()
    }
