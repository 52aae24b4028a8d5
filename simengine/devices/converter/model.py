"""Converters. With `flow` the rated flow, and `edge` the larger of min_output and one step's ramp:

    min_output × on − trip ≤ flow ≤ capacity × on
    flow − previous ≤ ramp × previous on + edge × start
    previous − flow ≤ ramp × on + edge × stop + trip + relief

With a part-load curve, each flow has an offset × `running`. That is `on`, or flow ÷ min_output in a trip.

A `trip` needs the input bus to have run dry, and `relief` needs a fall in capacity that forces it.
A second stage is an LP, and cannot ask for either. Its price keeps it from tripping. Where the capacity
deviates it has no relief, and ramps down ahead of the fall.
"""

import math
from datetime import timedelta

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.converter.curve import full_load, line
from simengine.devices.converter.spec import Converter
from simengine.devices.keys import value_of
from simengine.model.formulation.block import Block, formulation_of
from simengine.model.formulation.bus import may_run_dry, undrawn
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.formulation.formulation import PerStep, Solution, is_fixed
from simengine.model.inputs import ProblemInputs


class ConverterBlock:
    def __init__(self, block: Block, unit: Converter) -> None:
        model, name = formulation_of(block), block.name
        self.model, self.name, self.unit = model, name, unit
        self.ramp = unit.ramp * model.hours
        self.derates = isinstance(unit.capacity, str)
        self.deviates = unit.capacity in model.deviating
        self.is_oversized = model.is_oversized(unit.capacity)
        if self.is_oversized:
            model.oversized[name] = lambda now: (
                unit.min_output + np.nan_to_num(now.state["output"][name])[:, None]
            )
            self.capacity = model.ceiling(self._ceiling)
        else:
            self.capacity = model.coefficient([unit.capacity], self._usable)
        self.most = self.capacity if self.derates or self.is_oversized else self.capacity[0]
        self.flow = model.decide(
            f"{name}.output", high=self.most, before=self._previous_flow if self.ramp < math.inf else None
        )
        if self.is_oversized and self.derates:
            model.keep_within(self.flow, self._usable, f"{name}.capacity")
        self.trip = self._add_trip()
        cost = model.amount(block.site.declared[name].variable_cost)
        for t in model.steps:
            model.pay(model.hours * cost[t] * self.flow[t])
        self.on: PerStep = None
        self.start: PerStep = None
        self.stop: PerStep = None
        if unit.min_output:
            self._add_states()
        if unit.outputs_at_min:
            self._add_curve()
        if self.ramp < math.inf:
            self._add_ramps()

    def _usable(self, values: Solution) -> Numbers:
        capacity = value_of(self.unit.capacity, values)
        if self.unit.full_load is not None:
            capacity = np.minimum(capacity, self.unit.full_load)
        return capacity * (capacity >= self.unit.min_output)

    def _ceiling(self, most: Ceilings) -> Numbers:
        flow = most.rated_flow(self.name)
        return np.minimum(flow, self._usable(most.now.values)) if self.derates else flow

    def _previous_flow(self, now: ProblemInputs) -> Numbers:
        # From below its minimum, after a trip, a unit may rise to that minimum whatever its ramp.
        least = (self.unit.min_output - self.ramp) * now.state["on"][self.name]
        return np.maximum(now.state["output"][self.name], least)

    def _add_trip(self) -> PerStep:
        model, unit, source = self.model, self.unit, self.unit.input
        may_lack = self.deviates or (source and may_run_dry(model, source))
        if not (may_lack and (unit.min_output or self.ramp < math.inf)):
            return [0.0] * len(model.steps)
        most = math.inf if model.staged else self.most
        trip = model.decide(f"{self.name}.trip", high=most, role="last resort")
        for t in model.steps:
            model.pay(model.site.violation_price * model.hours * trip[t])

        def only_when_dry() -> None:
            for t in model.steps:
                model.never_together(trip[t], undrawn(model, str(source), t))

        if not model.staged:
            model.deferred.append(only_when_dry)
        return trip

    def _add_states(self) -> None:
        model, unit, name = self.model, self.unit, self.name
        on = self.on = model.decide(
            f"{name}.on",
            low=model.parameter(lambda now: self._bound_to(now, 1, unit.min_up) & self._unbroken(now)),
            high=model.parameter(lambda now: ~self._bound_to(now, 0, unit.min_down)),
            binary=True,
            before=lambda now: now.state["on"][name],
            role="first stage",
        )
        start = self.start = model.decide(f"{name}.start", high=1.0, role="first stage")
        stop = self.stop = model.decide(f"{name}.stop", high=1.0, role="first stage")
        up, down = (max(model.site.time.count(span), 1) for span in (unit.min_up, unit.min_down))
        out = model.parameter(lambda now: self._usable(now.values) == 0) if self.derates else None
        least = [unit.min_output] * len(model.steps)
        if self.deviates:  # A unit that was committed need not run through an outage.
            least = model.parameter(lambda now: unit.min_output * (self._usable(now.values) > 0))
        self.least = least
        for t in model.steps:
            model.require(self.flow[t] <= self.capacity[t] * on[t], f"{self.name}.output_max")
            model.require(self.flow[t] + self.trip[t] >= least[t] * on[t], f"{self.name}.output_min")
            model.require(on[t] - on[t - 1] == start[t] - stop[t], f"{self.name}.switching")
            model.require(
                sum(stop[s] for s in range(max(t - down + 1, 0), t + 1)) <= 1 - on[t], f"{self.name}.min_down"
            )
            recent = range(max(t - up + 1, 0), t + 1)
            if out is None:
                model.require(sum(start[s] for s in recent) <= on[t], f"{self.name}.min_up")
            else:
                # An outage ends a minimum up time, so two starts may fall within one.
                model.require(start[t] <= on[t], f"{self.name}.start_is_on")
                for s in recent[:-1]:
                    model.require(start[s] + stop[t] <= 1 + out[t], f"{self.name}.min_up")
            running = unit.running_cost * model.hours * on[t]
            model.pay(unit.start_cost * start[t] + unit.stop_cost * stop[t] + running)

    def _add_curve(self) -> None:
        model, unit, name, running = self.model, self.unit, self.name, self.on
        if f"{name}.trip" in model.decisions:
            running = model.running[name] = model.decide(f"{name}.running", high=1.0)
            for t in model.steps:
                # Even where it is relaxed, these keep the unit between its efficiencies at the two ends.
                above = self.flow[t] - unit.min_output * running[t]
                most = full_load(unit) if model.staged else self.capacity[t]
                model.require(above >= 0, f"{name}.running_min")
                model.require(self.flow[t] <= most * running[t], f"{name}.running_max")
                model.require(running[t] <= self.on[t], f"{name}.running_is_on")
                model.require(
                    unit.min_output * running[t] + self.trip[t] >= self.least[t] * self.on[t],
                    f"{name}.running_or_trip",
                )
                if not model.staged:
                    model.never_together(self.on[t] - running[t], above)
        if price := model.site.emission_cost(unit.emissions, {}):
            efficiencies = [*unit.outputs.values(), *unit.outputs_at_min.values()]
            no_load = model.coefficient(efficiencies, lambda values: line(unit, unit.input, values).offset)
            for t in model.steps:
                model.pay(model.hours * price * no_load[t] * running[t])

    def _bound_to(self, now: ProblemInputs, state: int, span: timedelta) -> Numbers:
        """The steps in which a minimum time still holds the unit in its present state."""
        left = self.model.site.time.count(span) - now.state["steps_in_state"][self.name]
        return (now.state["on"][self.name] == state)[:, None] & (np.arange(now.steps) < left[:, None])

    def _unbroken(self, now: ProblemInputs) -> Numbers:
        return np.logical_and.accumulate(self._usable(now.values) > 0, axis=1) if self.derates else True

    def _add_ramps(self) -> None:
        model, flow, ramp = self.model, self.flow, self.ramp
        edge = max(self.unit.min_output, ramp)
        relief = self._add_relief()
        for t in model.steps:
            rise, fall = ramp, ramp
            if self.on is not None:
                rise = ramp * self.on[t - 1] + edge * self.start[t] + (self.trip[t - 1] if t else 0)
                fall = ramp * self.on[t] + edge * self.stop[t]
                if not self.deviates:  # Whole states imply these terms; they tighten the relaxation.
                    rise -= edge * self.stop[t]
                    fall -= (ramp + self.unit.min_output) * self.start[t]
            model.require(flow[t] - flow[t - 1] <= rise, f"{self.name}.ramp_up")
            model.require(flow[t - 1] - flow[t] <= fall + self.trip[t] + relief[t], f"{self.name}.ramp_down")
        if self.on is not None and is_fixed(self.most):
            self._add_slopes(edge)

    def _add_slopes(self, edge: float) -> None:
        """Soon after a start or before a stop, a unit is below its capacity. That too only tightens."""
        model, most, on, start, stop = self.model, self.capacity[0], self.on, self.start, self.stop
        up = max(model.site.time.count(self.unit.min_up), 1)
        lacks = [lack for lead in range(up) if (lack := most - edge - lead * self.ramp) > 0]
        for t in model.steps if lacks else ():
            since = sum(lack * start[t - lead] for lead, lack in enumerate(lacks[: t + 1]))
            model.require(self.flow[t] <= most * on[t] - since, f"{self.name}.ramp_after_start")
            if ahead := model.steps[t + 1 : t + 1 + len(lacks)]:
                # This step's state is told from later ones, so that the row holds once the step has passed.
                state = on[ahead[-1]] + sum(stop[s] - start[s] for s in ahead)
                until = sum(lack * stop[s] - self.trip[s] for s, lack in zip(ahead, lacks, strict=False))
                model.require(self.flow[t] <= most * state - until, f"{self.name}.ramp_before_stop")

    def _add_relief(self) -> PerStep:
        model = self.model
        if not self.derates:
            return [0.0] * len(model.steps)

        def fall(now: ProblemInputs) -> Numbers:
            capacity = self._usable(now.values)
            previous = np.nan_to_num(self._previous_flow(now))
            capacity, previous = np.broadcast_arrays(capacity, previous[:, None])
            earlier = np.concatenate([previous[:, :1], capacity[:, :-1] * (not self.deviates)], axis=1)
            return np.maximum(earlier - capacity - self.ramp, 0)

        def reachable_fall(most: Ceilings) -> Numbers:
            return np.minimum(
                fall(most.now),
                self._ceiling(most).max(axis=-1, keepdims=True) + model.oversized[self.name](most.now),
            )

        high = model.ceiling(reachable_fall) if self.is_oversized else model.parameter(fall)
        relief = model.decide(f"{self.name}.relief", high=high)
        for t in model.steps:
            model.never_together(relief[t], self.capacity[t] - self.flow[t] - self.trip[t])
        return relief
