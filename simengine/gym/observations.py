"""A view as a flat row of numbers. The environments and a wrapped policy share this code."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.declaration import Amount, Role, State
from simengine.devices.keys import value_of
from simengine.errors import InputError, located, unknown
from simengine.runtime.specs import checked
from simengine.runtime.view import View
from simengine.scenario.market import SHORT_FORM
from simengine.scenario.site import Site, mere_limits, topology_of
from simengine.series.outline import has_no_limit
from simengine.tables.local_time import DAY_SECONDS
from simengine.tables.values import LARGEST, Positive

# Tight bounds could only come from the data, which is the future; and a price spike must not be cut off.
BOUND = 1e6
# In the order of their states.
ROLES: tuple[Role, ...] = ("buffer", "coupled", "fixed", "curtailable", "flexible")
# Names, and what reads their values from a view.
Feature = tuple[list[str], Callable[[View], Any]]


def first_scales(site: Site, opening: Mapping[str, Array], given: Mapping[str, float]) -> dict[str, float]:
    """The divisors of series and markets. `opening` is a release that all runs have behind them."""
    scales = {
        name: float(abs(values).max(where=values < LARGEST, initial=0)) for name, values in opening.items()
    }
    limits = mere_limits(site)
    sizes = [scales[name] for name, series in site.series.items() if series.is_power and name not in limits]
    for declared in site.declared.values():
        amounts = [port.demand for port in declared.ports]
        if declared.role in ("buffer", "coupled", "flexible"):
            amounts += [declared.controls[0].low, declared.controls[0].high]
        sizes += [abs(amount) for amount in amounts if isinstance(amount, int | float)]
    power = max(filter(math.isfinite, sizes), default=0.0) or 1.0
    # A log's first session may come later. It then counts as an hour at that power.
    energies = {device.series.arriving for device in site.with_sessions.values()}
    scales = {
        name: scales[name] or (power if series.is_power or name in energies else 1.0)
        for name, series in site.series.items()
    }
    scales |= {f"{name}.nominated": power for name in site.market}
    given = checked("scales", dict[str, Positive], given)
    with located("scales"):
        if strange := given.keys() - scales.keys():
            raise InputError(unknown("scale", min(strange), scales))
    return scales | dict(given)


class Observer:
    """It holds no value of a series but `scales`, so all that it tells comes from the view."""

    def __init__(
        self, site: Site, control: Sequence[str], lookahead: int, scales: Mapping[str, float]
    ) -> None:
        self.control, self.lookahead, self.scales = control, lookahead, scales
        self._features = list(self._list(site))
        self.names = tuple(name for names, _ in self._features for name in names)

    def __call__(self, view: View) -> Array:
        """(feature,), or for a batched view (run, feature)."""
        row = np.empty((*np.shape(view.run), len(self.names)))
        first = 0
        for names, read in self._features:
            row[..., first if len(names) == 1 else slice(first, first + len(names))] = read(view)
            first += len(names)
        # A unit without `initial_output` has no state before its first step, and a limit may be `inf`.
        row[np.isnan(row)] = -1.0
        return row.clip(-BOUND, BOUND).astype(np.float32)

    def __deepcopy__(self, memo: object) -> "Observer":
        return self  # It never changes, and each run would copy it.

    def _list(self, site: Site) -> Iterator[Feature]:
        yield ["time.left"], lambda view: 1 - view.step / view.scenario.time.steps
        yield ["time.horizon"], lambda view: min(view.horizon / (self.lookahead + 1), 1)
        yield ["time.sin", "time.cos", "time.weekday"], _clock
        for name in site.series:
            ahead = [f"{name}.forecast+{lead}" for lead in range(1, self.lookahead + 1)]
            yield [f"{name}.now", *ahead], partial(self._series, name)
        for name, declared in topology_of(site).having(*ROLES).items():
            for state in declared.states:
                if state.scale is not None:
                    yield [f"{name}.{state.name}"], partial(self._state, name, state)
        for name, market in site.market.items():
            yield [f"{name}.nominated"], partial(self._nominated, name)
            if market.peak_price:
                yield [f"{name}.peak"], partial(self._billed, name, SHORT_FORM)
            for charge in market.demand_charge:
                yield [f"{name}.billed[{charge}]"], partial(self._billed, name, charge)
                yield [f"{name}.free[{charge}]"], partial(self._free, name, charge)
            if market.tiers:
                yield [f"{name}.imported"], partial(self._imported, name)
        for name in self.control:
            if site.setpoints[name] < math.inf:
                yield [f"{name}.planned"], partial(self._planned, name)

    def _series(self, name: str, view: View) -> Any:
        values = view.estimate[name]
        if self.lookahead:
            if view.scenario.series[name].published:  # It may be known beyond the day-ahead horizon.
                view = view.look_ahead(self.lookahead * view.scenario.time.step)
            # Beyond the horizon, its last value repeats.
            values = view.forecast[name].take(np.arange(self.lookahead + 1), axis=-1, mode="clip")
            values[..., 0] = view.estimate[name]
        if has_no_limit(view.scenario.series[name]):
            values = np.where(values < LARGEST, values, np.nan)
        return values / self.scales[name]

    def _state(self, name: str, state: State, view: View) -> Any:
        return view.state(name)[state.name] / self._divisor(state.scale)

    def _nominated(self, name: str, view: View) -> Any:
        return view.nominated[name][..., 0] / self.scales[f"{name}.nominated"]

    def _billed(self, name: str, charge: str, view: View) -> Any:
        reached = view.demand_charge(name)[charge]
        return (reached.free if charge == SHORT_FORM else reached.billed) / self.scales[f"{name}.nominated"]

    def _free(self, name: str, charge: str, view: View) -> Any:
        """It is -1 where any import is free."""
        free = view.demand_charge(name)[charge].free
        return np.where(free < math.inf, free / self.scales[f"{name}.nominated"], -1.0)

    def _imported(self, name: str, view: View) -> Any:
        return view.imported[name] / self._divisor(view.scenario.market[name].tiers[-1].above)

    def _planned(self, name: str, view: View) -> Any:
        _, control = topology_of(view.scenario).controls[name]
        return view.plan[name][..., 0] / self._divisor(control.low, control.high)

    def _divisor(self, *amounts: Amount) -> float:
        """The largest of them. A series counts at its scale."""
        size = float(max(abs(value_of(amount, self.scales)) for amount in amounts))
        return size if 0 < size < math.inf else 1.0


def _clock(view: View) -> Array:
    local = view.time.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    days, seconds = np.divmod(local, DAY_SECONDS)
    angle = 2 * math.pi * seconds / DAY_SECONDS
    # Day 0, the first of January 1970, was a Thursday.
    return np.stack([np.sin(angle), np.cos(angle), (days + 3) % 7 / 6], axis=-1)
