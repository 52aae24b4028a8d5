"""How much of each strategy's bill comes from prices that the scenario leaves to their defaults."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.devices.vehicle.spec import shortfall_price
from simengine.results.analysis.statistics import mean
from simengine.results.hdf5.checksums import read_text
from simengine.results.hdf5.layout import escape
from simengine.results.results import Results, reader_of
from simengine.scenario.scenario import contents_of, site_of
from simengine.scenario.site import Site, topology_of

# The ledger lines whose prices have a default.
LINES = ("unserved", "spill", "terminal", "violation", "discomfort")
# An amount is large from this share of the bill. But any amount is a large share of a bill that nets to about
# nothing, so it must also be a share of the turnover: all ledger lines, without their signs.
OF_BILL, OF_TURNOVER = 0.1, 0.01
NO_MONEY = 1e-6
# How many values of a trajectory column are read at a time.
BLOCK = 1_000_000


@dataclass(frozen=True)
class UnsetPrice:
    """A large part of a label's mean `bill`. Unless it is `exact`, the true `amount` may be larger."""

    label: str
    line: str
    amount: float
    bill: float
    exact: bool
    keys: list[str]


def unset_prices(results: Results) -> Iterator[UnsetPrice]:
    reader = reader_of(results)
    days = reader.days()
    # A credit for what is left in one store may hide the refilling of another.
    credited = any(store.leftover_price for store in results.scenario.storage.values())
    with reader.open() as file:
        for label in results.labels:
            bill = _Bill(results, file, label)
            costs = (name for name in bill.totals if name.startswith("cost"))
            means = {name: mean(days.means(bill.totals[name].to_numpy())) for name in costs}
            total = means.pop("cost")
            large = max(OF_BILL * abs(total), OF_TURNOVER * sum(map(abs, means.values())), NO_MONEY)
            for line in LINES:
                if means.get(f"cost.{line}", 0.0) > large or (line == "terminal" and credited):
                    amounts, exact, keys = bill.unset(line)
                    if keys and (amount := mean(days.means(amounts))) > large:
                        yield UnsetPrice(label, line, amount, total, exact, keys)


class _Bill:
    """A ledger line is a sum over the site. Only the runs that were kept tell which bus or store was paid."""

    def __init__(self, results: Results, file: Any, label: str) -> None:
        reader = reader_of(results)
        self._results, self._label = results, label
        self._home, self._group = reader.home(file, label), reader.group(file, label)
        self._sessions = contents_of(reader.scenario(reader.variant_of(label))).sessions
        self.totals: pd.DataFrame = results.totals(label)

    def unset(self, line: str) -> tuple[Array, bool, list[str]]:
        """Each run's least cost at default prices, whether that is all of it, and those prices' keys."""
        costs = self.totals[f"cost.{line}"].to_numpy()
        if line == "violation":
            return costs, True, [] if self._given.get("violation_price") is not None else ["violation_price"]
        if line == "discomfort":
            return self._discomfort(costs)
        topology = topology_of(self._site)
        others = (
            name for name in topology.devices if topology.is_plug_in(name) and name not in self._site.vehicle
        )
        if any(line in self._site.declared[name].cost_lines for name in others):
            return costs, False, []  # Its share of the line is not known.
        if line == "terminal":
            return self._refill(costs)
        return self._on_buses(line, costs)

    def _on_buses(self, line: str, costs: Array) -> tuple[Array, bool, list[str]]:
        site, kept = self._site, self._results.kept
        key, column = ("lost_load_price", "unserved") if line == "unserved" else ("spill_price", "spilled")
        prices = {
            name: getattr(bus, key)
            for name, bus in site.bus.items()
            if getattr(bus, key) and (line == "spill" or topology_of(site).on(name, "fixed"))
        }
        energy = {name: self._sum(f"{name}.{column}") * site.time.step_hours for name in prices}
        stated = [name for name in prices if self._states("bus", name, key)]
        # In the other runs, all the energy may have been on the bus with the highest price of its own.
        own = self.totals[column].to_numpy() * max((prices[name] for name in stated), default=0.0)
        for name, load in site.load.items():
            if line == "unserved" and load.shift and load.bus in prices:
                energy[load.bus] += self._sum(f"{name}.unsettled")
                if load.bus in stated:
                    own = costs.copy()  # Load that is used early is paid for too, and is in no total.
        unset = {name: prices[name] * energy[name] for name in prices if name not in stated}
        paid = [prices[name] * energy[name] for name in stated]
        short = {}
        for name, vehicle in site.vehicle.items() if line == "unserved" else ():
            price = shortfall_price(vehicle, site)
            if vehicle.shortfall_price is None and not self._states("bus", vehicle.bus, key):
                short[name] = price * self._sum(f"{name}.shortfall")
            else:
                paid.append(price * self._sum(f"{name}.shortfall"))
                own = own + price * self.totals["shortfall"].to_numpy()
        own[:kept] = sum(paid)
        exact = not paid or kept == len(costs)
        # With `each`, several vehicles have one table.
        tables: dict[str, Array] = {}
        for name, amount in short.items():
            table = self._sessions[name].place[1]
            tables[table] = tables.get(table, 0.0) + amount
        keys = _keys("bus", unset, key) + _keys("vehicle", tables, "shortfall_price")
        return np.maximum(costs - own, 0), exact, keys

    def _discomfort(self, costs: Array) -> tuple[Array, bool, list[str]]:
        site = self._site
        if any(
            name not in site.building
            for name, each in site.declared.items()
            if "discomfort" in each.cost_lines
        ):
            return costs, False, []
        prices = {name: building.discomfort_price for name, building in site.building.items()}
        # All the discomfort may have been in the building with the highest price of its own.
        own = self.totals["discomfort"].to_numpy() * max(price or 0.0 for price in prices.values())
        unset = {name: self._sum(f"{name}.discomfort") for name in prices if prices[name] is None}
        return (
            np.maximum(costs - own, 0),
            not any(prices.values()),
            _keys("building", unset, "discomfort_price"),
        )

    def _refill(self, costs: Array) -> tuple[Array, bool, list[str]]:
        kept, own = self._results.kept, np.zeros(len(costs))
        short, exact = {}, True
        for name, store in self._site.storage.items():
            above = self._last(f"{name}.level") - store.final
            price = store.refill_price or 0.0
            own[:kept] += price * np.maximum(-above, 0) - store.leftover_price * np.maximum(above, 0)
            # In the other runs, the store may have ended empty or full.
            own[kept:] += max(price * store.final, -store.leftover_price * (store.max_level - store.final), 0)
            exact = exact and (kept == len(costs) or not (price or store.leftover_price))
            if store.refill_price is None:
                short[name] = np.maximum(-above, 0)
        return np.maximum(costs - own, 0), exact, _keys("storage", short, "refill_price")

    def _states(self, kind: str, name: str, key: str) -> bool:
        return self._given[kind][name].get(key) is not None

    @cached_property
    def _given(self) -> Any:
        """The keys as their author wrote them."""
        return json.loads(read_text(self._home["scenario/keys"]))

    @cached_property
    def _site(self) -> Site:
        return site_of(self._results.scenario_of(self._label))

    def _blocks(self, column: str) -> Iterable[Array]:
        runs = max(BLOCK // self._site.time.steps, 1)
        for first in range(0, self._results.kept, runs):
            yield self._group["trajectories"][escape(column)][first : first + runs]

    def _sum(self, column: str) -> Array:
        """Of each kept run, without signs."""
        return np.concatenate([[], *(abs(block).sum(axis=1) for block in self._blocks(column))])

    def _last(self, column: str) -> Array:
        return np.concatenate([[], *(block[:, -1].copy() for block in self._blocks(column))])


def _keys(kind: str, amounts: Mapping[str, Array], key: str) -> list[str]:
    """Those that count in the kept runs, largest first; if none does, all that can."""
    sums = {name: np.nansum(values) for name, values in amounts.items()}
    counting = [name for name in sums if sums[name] > max(NO_MONEY, 1e-3 * max(sums.values()))]
    names = sorted(counting or sums, key=lambda name: -sums[name])
    return [".".join((kind, name, key)) for name in names]
