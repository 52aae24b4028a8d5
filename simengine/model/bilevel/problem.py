"""The shared model with a margin on the power balance, and what its plans cost on sampled days."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np

from simengine.common.arrays import Array
from simengine.devices.keys import value_of
from simengine.model.bilevel.chances import around_quantile, margins
from simengine.model.bilevel.subnets import POWER, Outlook, leading, subnet_of
from simengine.model.compile.compiled import LEDGER, PENALTIES, Compiled
from simengine.model.compile.window import Window
from simengine.model.formulation.build import build
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.formulation.formulation import Formulation
from simengine.model.formulation.stretches import ahead
from simengine.model.inputs import ProblemInputs, Span
from simengine.scenario.site import topology_of

# The cost of a shortage is convex in the margin, and is drawn with so many straight pieces.
PIECES = 4


class Sampled(Outlook):
    """Days around a forecast."""

    def __init__(self, forecast: Outlook, days: Mapping[str, Array]) -> None:
        super().__init__(forecast.site, {**forecast.values, **days}, forecast.zero.shape[1])
        self.errors = {root: load - forecast.net_load[root] for root, load in self.net_load.items()}
        self.power = {root: e for root, e in self.errors.items() if subnet_of(self.site, root) == POWER}


class Problem:
    """Power is planned for the forecast plus a *margin*, whose range is the chance constraint."""

    def __init__(
        self, span: Span, now: ProblemInputs, days: Sampled, balance_confidence: float, tolerance: float
    ) -> None:
        site = self.site = days.site
        self.span, self.now, self.days, self.hours = span, now, days, site.time.step_hours
        self.overdraft_price = (
            2 * self.hours * max(site.violation_price, *(b.lost_load_price for b in site.bus.values()))
        )
        self.ranges = {root: margins(e, balance_confidence, tolerance) for root, e in days.power.items()}
        model = build(site, span, now.values, first=self._add_margins)
        compiled, self.ceilings = Compiled(model), Ceilings(model, now)
        self.window = Window(compiled, 0)
        self.forecast = self.window.problems(self.window.parameters(now))
        # A network's own columns, if named after no device, go with the first bus.
        owners = [compiled.names[column].rpartition(".")[0] for column in self.window.columns]
        kinds = (site.bus, site.load, site.renewable, site.converter, site.storage, site.market, site.link)
        subnets = {name: subnet_of(site, name) for kind in kinds for name in kind}
        self.subnet = np.array([subnets.get(owner, next(iter(subnets.values()))) for owner in owners])
        self.subnets = list(dict.fromkeys(subnets.values()))
        self._prices = self._prices_on(days)
        self.overdrafts = np.array([compiled.names[c].endswith(".overdraft") for c in self.window.columns])

    def _add_margins(self, model: Formulation) -> None:
        for root, (low, high) in self.ranges.items():
            least, width = (model.parameter(partial(_constant, v)) for v in (low, (high - low) / PIECES))
            bus = model.buses[root]
            bus.demands += [least, *(model.decide(f"{root}.margin_{k}", high=width) for k in range(PIECES))]
            bus.most_taken[root] = partial(_constant, np.maximum(high, 0))
            bus.most_supplied[root] = partial(_constant, np.maximum(-low, 0))
        # The leader may draw more than a bus can give. A price, unlike a refusal, shows the search a way out.
        inputs = [unit.input for unit in self.site.converter.values() if unit.input]
        for name in dict.fromkeys([*inputs, *(store.bus for store in self.site.storage.values())]):
            overdraft = model.decide(f"{name}.overdraft", high=model.ceiling(methodcaller("taken", name)))
            model.buses[name].supplies.append(overdraft)
            for t in model.steps:
                model.pay(self.overdraft_price * overdraft[t])

    def _pieces(self, root: str) -> Array:
        """Their columns: (piece, step)."""
        return np.array([self.window.columns_of(f"{root}.margin_{k}") for k in range(PIECES)])

    def margin(self, root: str, decisions: Array) -> Array:
        return np.asarray(self.ranges[root][0] + decisions[self._pieces(root)].sum(axis=0))

    def _prices_on(self, days: Sampled) -> Array:
        """The ledger's price of each column: (day, column)."""
        prices = self.window.prices(self.window.parameters(replace(self.now, values=days.values)), (LEDGER,))
        return np.broadcast_to(prices, (len(days.zero), len(self.subnet)))

    def _settled(self, days: Sampled, margin: Mapping[str, Array]) -> dict[str, Array]:
        """What each subnet pays for its forecast errors, (day,). Surplus power earns nothing."""
        paid = dict.fromkeys(self.subnets, days.zero[:, 0])
        for root, error in days.errors.items():
            if root in margin:
                cost = days.shortage_price(root) * np.maximum(error - margin[root], 0)
            else:
                cost = days.price[root] * error
            subnet = subnet_of(self.site, root)
            paid[subnet] = paid[subnet] + self.hours * cost.sum(axis=1)
        return paid

    def costs(self, decisions: Array, days: Sampled) -> tuple[dict[str, Array], Array]:
        """Each subnet's cost on each day, and the cost of the losses."""
        prices = self._prices if days is self.days else self._prices_on(days)
        paid = self._settled(days, {root: self.margin(root, decisions) for root in self.ranges})
        for name, fixed in self._fixed_costs().items():
            paid[name] = paid[name] + fixed + prices @ np.where(self.subnet == name, decisions, 0)
        return paid, self._losses(days) @ decisions

    def _fixed_costs(self) -> dict[str, float]:
        """The model's constant term: curtailing everything, and the charges, less what is paid already."""
        fixed = dict.fromkeys(self.subnets, 0.0)
        for name, unit in self.site.renewable.items():
            energy = self.hours * np.mean(value_of(unit.available, self.now.values)) * self.now.steps
            fixed[subnet_of(self.site, name)] += unit.curtail_cost * float(energy)
        billed = []
        for name, contract in topology_of(self.site).contracts.items():
            if contract.fixed is not None:
                fixed[subnet_of(self.site, name)] += float(ahead(contract.fixed, self.now).sum())
            if contract.demand or contract.months:
                billed.append(subnet_of(self.site, name))
        fixed[[*billed, *self.subnets][0]] += float(self.forecast.offset[0]) - sum(fixed.values())
        return fixed

    def _losses(self, days: Sampled) -> Array:
        prices = np.zeros((len(days.zero), len(self.subnet)))
        for name, unit in leading(self.site).items():
            prices[:, self.window.columns_of(f"{name}.output")] = self.hours * days.loss_price(unit)
        return prices

    def objectives(self, confidence: float, follower_confidence: float) -> tuple[Array, Array]:
        """The price of each column to the leader and to its follower: the mean near their quantiles."""
        days = self.days
        # No plan exists yet, so days are ranked by their errors and by the price of the forecast's demand.
        rough = self._settled(days, {root: low for root, (low, _) in self.ranges.items()})
        for root, load in days.net_load.items():
            worth = self.hours * (days.price[root] * (load - days.errors[root])).sum(axis=1)
            rough[subnet_of(self.site, root)] = rough[subnet_of(self.site, root)] + worth
        chosen = around_quantile(np.sum(list(rough.values()), axis=0), confidence)
        leader = self._mean_prices(chosen) + self._losses(days)[chosen].mean(axis=0)
        followers = np.zeros_like(leader)
        for name, costs in rough.items():
            own = self.subnet == name
            followers[own] = self._mean_prices(around_quantile(costs, follower_confidence))[own]
        return leader, followers

    def _mean_prices(self, chosen: Array) -> Array:
        prices = (
            self._prices[chosen].mean(axis=0) + self.window.prices(self.forecast.parameters, (PENALTIES,))[0]
        )
        for root, (low, high) in self.ranges.items():
            middles = low + (high - low) * (np.arange(PIECES)[:, None, None] + 0.5) / PIECES
            spared = self.days.shortage_price(root)[chosen] * (self.days.errors[root][chosen] > middles)
            prices[self._pieces(root)] = -self.hours * spared.mean(axis=1)
        return np.asarray(prices)


def _constant(values: Array, _: ProblemInputs) -> Array:
    return values
