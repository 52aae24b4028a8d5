"""A kind of device for simengine: a dishwasher or a batch process, which runs once a day, unbroken."""

import numpy as np

from simengine import InputError
from simengine.devices import (
    BusName,
    Control,
    Declaration,
    Device,
    DevicePlant,
    Duration,
    NonNegative,
    Port,
    State,
    key,
)


class Appliance(Device):
    """It starts in the first step of its window whose set-point is above 0.5, or else just in time."""

    bus: BusName = key("The bus that serves it.")
    profile: tuple[NonNegative, ...] = key("The power that it takes in each step of its job.", "power")
    earliest: Duration = key("When it may start, counted from the start of each 24 h.", "duration")
    latest: Duration = key("When it must have finished, counted likewise.", "duration")
    waiting_price: NonNegative = key("What it costs to wait within the window.", "money per hour", 0.0)

    def starts(self, site):
        """The steps of a day in which the job may start."""
        return range(site.time.count(self.earliest), site.time.count(self.latest) - len(self.profile) + 1)

    def declare(self, site):
        if not self.profile:
            raise InputError("is empty; give the power in each step, like [2.0, 0.3]", "profile")
        if not self.starts(site):
            raise InputError("leaves no time for the job; widen the window", "latest")
        if site.time.count(self.latest) > site.time.steps_per_day:
            raise InputError('lies in the next day; use "24h" at most', "latest")
        return Declaration(
            ports=[Port(self.bus, takes={"power": 1}, most_taken=max(self.profile))],
            columns={"power": "power", "start": "1", "begun": "1"},
            controls=[
                Control(outcome={"start": 1}, label="start", unit="1", default=1, high=1, switch="start")
            ],
            # Whether today's job has begun, and how many of its steps are still to run.
            states=[State("begun", scale=1), State("left", scale=len(self.profile))],
            cost_lines=["waiting"],
            two_stage=True,
        )

    def plant(self):
        return AppliancePlant

    def formulate(self, block):
        starts, per_day, length = self.starts(block.site), block.site.time.steps_per_day, len(self.profile)

        def in_day(steps):
            return block.parameter(lambda horizon: np.isin(horizon.indices % per_day, steps))

        def under_way(horizon):
            """The rest of a job that began before this plan. Its `start` has passed, and counts as 0."""
            stage = length - horizon.state("left") + np.arange(len(horizon.indices))
            return np.append(self.profile, 0.0)[np.minimum(stage, length).astype(int)]

        may_start, is_due, same_day = in_day(starts), in_day(starts[-1]), in_day(range(1, per_day))
        rest = block.parameter(under_way)
        start = block.variable("start", high=may_start, binary=True)
        begun = block.variable("begun", low=is_due, high=1, carried=True)
        power = block.variable("power")
        for t in block.steps:
            block.require(begun[t] == same_day[t] * begun[t - 1] + start[t])
            stages = sum(taken * start[t - age] for age, taken in enumerate(self.profile[: t + 1]))
            block.require(power[t] == stages + rest[t])
            block.pay(self.waiting_price * block.hours * may_start[t] * (1 - begun[t]))

    def audit(self, audit):
        starts, start = self.starts(audit.site), audit.column("start")
        in_day = np.arange(start.shape[1]) % audit.site.time.steps_per_day
        begun = audit.before("begun") * (in_day > 0) + start
        audit.require(np.isin(start, (0, 1)), "it starts in part")
        audit.within("start", high=np.isin(in_day, starts))
        audit.expect("begun", begun)
        audit.within("begun", low=in_day >= starts[-1], high=1)
        audit.expect("power", np.array([np.convolve(run, self.profile)[: len(run)] for run in start]))
        audit.pay("waiting", self.waiting_price * audit.hours * np.isin(in_day, starts) * (1 - begun))


class AppliancePlant(DevicePlant):
    """Each array holds one number for each run."""

    def accept(self, step):
        profile, starts = self.spec.profile, self.spec.starts(self.site)
        in_day = step.index % self.site.time.steps_per_day
        self.was_begun = self.begun * (in_day > 0)
        self.may_start = (self.was_begun == 0) & (in_day in starts)
        self.start = self.may_start & ((step.setpoints[self.name] > 0.5) | (in_day == starts[-1]))
        self.to_run = np.where(self.start, len(profile), self.left).astype(int)
        self.power = np.append(profile, 0.0)[len(profile) - self.to_run]
        return {self.spec.bus: -self.power}

    def settle(self, step, entry):
        self.begun = self.was_begun + self.start
        self.left = np.maximum(self.to_run - 1, 0)
        entry.log(power=self.power, start=self.start, begun=self.begun)
        entry.pay("waiting", self.spec.waiting_price * self.hours, self.may_start & ~self.start)
