"""Converters in the plant: capacity, ramps, and the minimum output and times of on/off units."""

import math

import numpy as np

from simengine.common.arrays import Array, without_noise
from simengine.devices.converter.curve import line
from simengine.devices.converter.spec import Converter
from simengine.plant.device import DevicePlant, Entry, Limits, Step
from simengine.plant.ledger import SMALLEST_EVENT, request_columns


class ConverterPlant(DevicePlant[Converter]):
    """Before the first step of a unit with no `initial_output`, `output` and `on` are NaN: anything goes."""

    output: Array
    on: Array
    steps_in_state: Array
    locked: Array

    def limits(self, step: Step) -> Limits:
        spec, is_fresh = self.spec, math.isnan(self.output[0])
        capacity = self.zeros + step.value(spec.capacity)
        if spec.full_load is not None:
            capacity = np.minimum(capacity, spec.full_load)
        ramp = spec.ramp * self.hours
        low, high = self.zeros + spec.min_output, capacity
        if not is_fresh and ramp < math.inf:
            low = np.maximum(self.output - ramp, low)
            high = np.minimum(np.maximum(self.output + ramp, spec.min_output), capacity)
        if not spec.min_output:
            return Limits(np.minimum(low, high), high)
        may_run = capacity >= spec.min_output
        must_run = np.zeros_like(may_run)
        if not is_fresh:
            was_on, is_locked = self.on > 0, self.locked > 0
            too_high = self.output > max(spec.min_output, ramp) + SMALLEST_EVENT
            must_run = was_on & (too_high | is_locked)
            may_run &= was_on | ~is_locked
        return Limits(np.minimum(low, high) * may_run, high * may_run, ~(must_run & may_run))

    def settle(self, step: Step, entry: Entry) -> None:
        spec, flow = self.spec, without_noise(abs(self.flows[self.spec.rated_on]))
        # A unit that is starved of input while it may not stop stays on, and trips.
        on = (flow > 0) | ((self.accepted > 0) & np.logical_not(self.allowed.may_stop))
        short = self.allowed.low - flow
        trip = np.where(on & (short > SMALLEST_EVENT), short, 0.0)
        on = on if spec.min_output else flow > 0
        slope, offset = line(spec, spec.input, step.values)
        intake = flow * slope
        if spec.outputs_at_min:
            intake = intake + offset * np.minimum(flow / spec.min_output, 1)
            others = (bus for bus in spec.outputs if bus != spec.rated_on)
            entry.log(**{f"output[{bus}]": without_noise(self.flows[bus]) for bus in others})
        entry.log(input=intake, output=flow, trip=trip, on=on)
        requested, clipped = step.setpoints[self.name], self.accepted
        if spec.backup:
            clipped = self.allowed.clip(requested)
            entry.log(backup=self.accepted - clipped)
        entry.log(**request_columns(requested, clipped))
        for pollutant, mass in spec.emissions.items():
            entry.emit(pollutant, mass * self.hours * intake)
        entry.pay("operation", step.value(spec.cost) * self.hours, flow)
        entry.pay("operation", spec.running_cost * self.hours, on)
        entry.pay("violation", self.site.violation_price * self.hours, trip)
        # Comparisons with NaN are false, so a fresh unit neither starts nor stops.
        started, stopped = on > self.on, on < self.on
        entry.pay("start", spec.start_cost, started)
        entry.pay("start", spec.stop_cost, stopped)
        self.steps_in_state = np.where(started | stopped, 1, self.steps_in_state + 1)
        self.output, self.on = flow, on.astype(float)
        if spec.min_output:
            least = np.where(on, self.site.time.count(spec.min_up), self.site.time.count(spec.min_down))
            self.locked = np.maximum(least - self.steps_in_state, 0) / np.maximum(least, 1)
