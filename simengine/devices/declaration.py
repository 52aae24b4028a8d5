"""What a device tells the engine about itself. Nothing outside its own folder knows more of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import Values, value_of

# A number, or the name of a series. Built-in kinds may also give a function of the series' values.
Amount: TypeAlias = Any
# Some of a device's columns, each with its factor.
WeightedSum: TypeAlias = Mapping[str, Amount]
# The totals that a device may add to, each with the ledger line that prices it.
COUNTED = {
    "unserved": "unserved",
    "shortfall": "unserved",
    "curtailed": "curtailment",
    "discomfort": "discomfort",
}
Role: TypeAlias = Literal["fixed", "curtailable", "buffer", "coupled", "flexible"]


@dataclass(frozen=True)
class Port:
    """A device's connection to one bus.

    Attributes:
        bus: The name of the bus.
        takes: The power that the device takes, as a weighted sum of its columns, such as `{"power": 1}`.
            Each factor is a number or the name of a series. The sum must never be below 0.
        gives: The power that the device gives, in the same form.
        most_taken: The most power that it can take in a step: a number, or the name of a series. It is
            required with `takes`, and planners rely on it. A flexible device may leave it at `inf` if its
            model calls `Block.most_taken`.
        most_given: The most power that it can give, in the same form. It is required with `gives`.
        peak: The most power that it takes in ordinary use, as a number, if `most_taken` is far above that.
            Default prices then do not depend on a limit that never binds.
        demand: The power that it takes without any control, if that is a number or a series.
        price: The most that a unit of energy through this port costs, or that going without it costs.
            The default price of lost load is kept above it.
        ratio: The power that the bus gets for each unit of the set-point; negative if the bus gives.
        offset: For a coupled on/off device with a part-load curve: the power that the bus gets on top of
            that while the device runs. Below the control's `minimum` it shrinks in proportion.
    """

    bus: str
    _: KW_ONLY
    takes: WeightedSum = field(default_factory=dict)
    gives: WeightedSum = field(default_factory=dict)
    most_taken: Amount = math.inf
    most_given: Amount = math.inf
    peak: float = math.inf
    demand: Amount = 0.0
    price: Amount = 0.0
    ratio: Amount = 1.0
    offset: Amount = 0.0

    def __post_init__(self) -> None:
        for flow, most in ((self.takes, "most_taken"), (self.gives, "most_given")):
            if not flow:
                object.__setattr__(self, most, 0.0)


@dataclass(frozen=True, kw_only=True)
class Control:
    """One of a device's set-points.

    Attributes:
        outcome: What the device really did for this set-point, as a weighted sum of its columns, such as
            `{"out": 1, "in": -1}`. Planners set the same sum of the model's variables of these names.
        name: The set-point is called `DEVICE.name`, or `DEVICE` if this is empty.
        label: What a chart calls the outcome; by default its name.
        unit: "power", "energy", "1", or any other text, such as "°C".
        default: Its value where no strategy sets it. If that is `inf`, strategies may set `inf` too. A device
            can take it to mean that its own control is in charge, as a building's thermostat does.
        low: The lowest value that makes sense: a number, or the name of a series.
        high: The highest value, in the same form.
        switch: The binary variable of the model that is 1 where the set-point is above 0. Planners
            hold it between releases.
        minimum: The least value above 0, for a unit with a switch. A coupled device that falls below it for
            lack of input pays the site's `violation_price`, unless it declares the cost line "violation"
            and pays there itself.
        ramp: The most that it can change in an hour.
        adjust_cost: The price of the outcome's distance from the day-ahead plan, per unit and hour. The
            engine books this cost.
    """

    outcome: WeightedSum
    name: str = ""
    label: str = ""
    unit: str = "power"
    default: float = 0.0
    low: Amount = 0.0
    high: Amount = math.inf
    switch: str = ""
    minimum: float = 0.0
    ramp: float = math.inf
    adjust_cost: float = 0.0

    def setpoint_of(self, device: str) -> str:
        """The name of this set-point on the `device` of that name."""
        return f"{device}.{self.name}" if self.name else device


@dataclass(frozen=True)
class State:
    """A number that a device carries from one step to the next.

    Attributes:
        name: Its name in the plant, the model and the view. A column of this name holds its value at
            each step's end.
        initial: Its value when an episode begins.
        scale: Its usual size, by which Gymnasium divides it. Without one, agents do not see it.
        chart: The title of the report's chart of its column. Without one, it is not drawn.
        charted: The columns whose sum that chart shows, if it is not the state's own.
        band: The lowest and the highest value that it should have, which that chart shows too. Each is a
            number, the name of a series, or None.
        from_prices: Whether it follows from the actual prices. If a series has `published_after`, strategies
            see such a state that much later.
    """

    name: str
    initial: float = 0.0
    _: KW_ONLY
    scale: Amount = None
    chart: str = ""
    charted: WeightedSum = field(default_factory=dict)
    band: tuple[Amount, Amount] = (None, None)
    from_prices: bool = False


@dataclass(frozen=True)
class Reservoir:
    """The energy that a device holds, described as for a store.

    The plant does not apply these numbers. They guide the swarms, the choice among plans of equal cost, and
    the value of the energy that is left after a rolling horizon.

    Attributes:
        state: The name of the state that counts it.
        min_level: The least energy that it should hold.
        max_level: The most energy that it should hold.
        final: What it should hold at the episode's end.
        loss: The share that it loses in an hour.
        charge_efficiency: The share of the energy taken that it stores.
        discharge_efficiency: The share of the energy drawn that reaches the bus.
        discharge_cost: The least that it costs to deliver a unit of energy to the bus.
    """

    state: str
    _: KW_ONLY
    min_level: float = 0.0
    max_level: float = math.inf
    final: float = 0.0
    loss: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    discharge_cost: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """All that the engine knows of one device. Strategies find it in `site.declared[name]`.

    Attributes:
        ports: Its connections, one for each bus.
        columns: What it logs in each step, each with its unit, such as `{"power": "power"}`. A unit is
            "power", "energy", "money", "mass", "1" or any other text.
        controls: Its set-points.
        states: What it carries from step to step.
        cost_lines: The ledger lines on which it pays. A new name adds a line.
        pollutants: What it emits.
        role: How buses and rules may move it. "fixed": not at all, and what it takes is demand.
            "curtailable": its set-point caps what it gives. "buffer": its set-point is its net flow, which
            may be brought nearer to 0. "coupled": its set-point gives all its flows, as in `flows`.
            "flexible": rules supply what it takes, as for a load. In a shortage it gets less before any load
            goes unserved, and it prices that itself. What it gives is lowered before a bus pays for spill.
        priority: Among flexible devices, those with the lowest priority get less first, and equal ones get
            less in proportion. A vehicle has 0, and a building 1.
        variable_cost: What a unit of its set-point costs for an hour, without the energy that it takes.
            Rules move the cheapest device first.
        backup: Whether the plant moves this coupled device, within its `limits`, when a bus that it feeds
            would run short or spill.
        reservoir: The energy that it holds, if any.
        is_source: Whether it may give more energy than it takes and holds.
        two_stage: Whether robust and stochastic plans may use it. They decide its binary variables a day
            ahead, and need each of its parameters to be linear in the series. Robust plans also refuse an
            uncertain power that multiplies a variable, unless that variable is binary.
    """

    ports: Sequence[Port]
    columns: Mapping[str, str]
    controls: Sequence[Control] = ()
    states: Sequence[State] = ()
    cost_lines: Sequence[str] = ()
    pollutants: Sequence[str] = ()
    role: Role = "fixed"
    priority: int = 0
    variable_cost: Amount = 0.0
    backup: bool = False
    reservoir: Reservoir | None = None
    is_source: bool = False
    two_stage: bool = False

    @cached_property
    def input(self) -> str | None:
        """The first bus from which it takes."""
        return next((port.bus for port in self.ports if port.takes), None)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The buses to which it gives."""
        return tuple(port.bus for port in self.ports if port.gives)

    def ratios(self, values: Values) -> dict[str, Numbers]:
        """Each port's `ratio` by bus, given the series' `values`."""
        return {port.bus: value_of(port.ratio, values) for port in self.ports}

    @cached_property
    def has_offsets(self) -> bool:
        """Whether it has a part-load curve, so that its flows are not in proportion to its set-point."""
        return any(port.offset for port in self.ports)

    def flows(self, setpoint: Numbers, values: Values) -> dict[str, Numbers]:
        """The power that each bus gets at a `setpoint`, given the series' `values`."""
        ratios = self.ratios(values).items()
        flows = {bus: setpoint if isinstance(r, float) and r == 1 else r * setpoint for bus, r in ratios}
        if self.has_offsets:
            running = np.minimum(setpoint / self.controls[0].minimum, 1)
            for port in self.ports:
                flows[port.bus] = flows[port.bus] + value_of(port.offset, values) * running
        return flows

    def ratios_at(self, setpoint: Numbers, values: Values) -> dict[str, Numbers]:
        """The `flows` divided by the `setpoint`, given the series' `values`. They include the offsets."""
        if not self.has_offsets:
            return self.ratios(values)
        running = np.maximum(setpoint, self.controls[0].minimum)
        return {
            port.bus: value_of(port.ratio, values) + value_of(port.offset, values) / running
            for port in self.ports
        }

    def setpoint_for(self, bus: str, power: Numbers, values: Values) -> Numbers:
        """The set-point at which a `bus` gets this `power`, given the series' `values`. It knows no limit."""
        port = next(port for port in self.ports if port.bus == bus)
        ratio = value_of(port.ratio, values)
        if not port.offset:
            return power / ratio
        offset, least = value_of(port.offset, values), self.controls[0].minimum
        on_the_line = (power - offset) / ratio
        return np.where(on_the_line >= least, on_the_line, power / (ratio + offset / least))


def extreme_ratios(declared: Declaration, values: Values) -> list[dict[str, Numbers]]:
    """A device's ratios at any load, and those of any change of load, lie between these."""
    ratios = declared.ratios(values)
    return [ratios, declared.ratios_at(0.0, values)] if declared.has_offsets else [ratios]


def full_load_ratios(declared: Declaration, values: Values) -> dict[str, Numbers]:
    return declared.ratios_at(value_of(declared.controls[0].high, values), values)


def engine_books_trips(declared: Declaration) -> bool:
    """A starved unit may fall below its minimum. Unless its kind prices that, the engine does."""
    is_on_off = declared.role == "coupled" and declared.controls[0].minimum > 0
    return is_on_off and "violation" not in declared.cost_lines


def weighted_sum(terms: WeightedSum, device: str, columns: Mapping[str, Numbers], values: Values) -> Numbers:
    """Of a device's columns in the log, or of its decisions in a solution."""
    return sum(value_of(factor, values) * columns[f"{device}.{name}"] for name, factor in terms.items())
