"""Converters: capacity, ramps, and the minimum output and times of on/off units."""

import math

import numpy as np

from simengine.common.arrays import without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.device import NOISE, Device, Limits, Setpoints
from simengine.plant.ledger import Entry
from simengine.scenario.components import Converter, Values, value_of


class ConverterDevice(Device[Converter]):
    """Before the first step of a unit with no `initial_output`, `output` and `on` are NaN: anything goes."""

    carried = ("output", "on", "steps_in_state")

    def begin(self) -> None:
        spec = self.spec
        self.output = self.zeros + (math.nan if spec.initial_output is None else spec.initial_output)
        self.on = np.sign(self.output)
        held = math.inf if spec.initial_time is None else spec.initial_time // self.site.time.step
        self.steps_in_state = self.zeros + held

    @property
    def fresh(self) -> bool:
        return math.isnan(self.output[0])

    def limits(self, values: Values) -> Limits:
        spec, time = self.spec, self.site.time
        capacity = self.zeros + value_of(spec.capacity, values)
        ramp = spec.ramp * self.hours
        low, high = self.zeros + spec.min_output, capacity
        if not self.fresh and ramp < math.inf:
            low = np.maximum(self.output - ramp, low)
            high = np.minimum(np.maximum(self.output + ramp, spec.min_output), capacity)
        if not spec.min_output:
            return Limits(np.minimum(low, high), high)
        may_run = capacity >= spec.min_output
        must_run = np.zeros_like(may_run)
        if not self.fresh:
            was_on = self.on > 0
            too_high = self.output > max(spec.min_output, ramp) + NOISE
            must_run = was_on & (too_high | (self.steps_in_state < time.count(spec.min_up)))
            may_run &= was_on | (self.steps_in_state >= time.count(spec.min_down))
        return Limits(np.minimum(low, high) * may_run, high * may_run, ~(must_run & may_run))

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        self.requested = setpoints[self.name]
        self.reach = self.limits(values)
        self.accepted = self.flow = self.reach.clip(self.requested)
        self.ratios = self.spec.flows(values)

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        spec, flow = self.spec, without_noise(self.flow)
        # A unit that is starved of input while it may not stop stays on, and trips.
        on = (flow > 0) | ((self.accepted > 0) & np.logical_not(self.reach.may_stop))
        short = self.reach.low - flow
        trip = np.where(on & (short > NOISE), short, 0.0)
        on = on if spec.min_output else flow > 0
        intake = flow * spec.intake(values)
        entry.log(self.name, input=intake, output=flow, trip=trip)
        entry.log(self.name, "1", on=on)
        self._log_request(entry, self.requested, self.accepted)
        self._emit(entry, spec.emissions, intake)
        self._pay_adjustment(entry, spec.adjust_cost, flow, commitments.day_ahead[self.name][:, step])
        entry.pay("operation", spec.cost * self.hours, flow)
        entry.pay("operation", spec.running_cost * self.hours, on)
        entry.pay("violation", self.site.violation_price * self.hours, trip)
        # Comparisons with NaN are false, so a fresh unit neither starts nor stops.
        started, stopped = on > self.on, on < self.on
        entry.pay("start", spec.start_cost, started)
        entry.pay("start", spec.stop_cost, stopped)
        self.steps_in_state = np.where(started | stopped, 1, self.steps_in_state + 1)
        self.output, self.on = flow, on.astype(float)
