"""Correcting the plan so that the buses without a market balance."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from simengine import Site, Strategy, Tree, View, value_of

from .dispatch import NOISE, Array, Dispatch, having
from .linked_buses import share
from .shifts import catch_up

_CARRIER_ORDER = {"cooling": 0, "heat": 1}


class Follow(Strategy):
    """Balances the buses without a market: converters in merit order, then stores, then links.

    It starts from the plan, after clipping. A bus comes before the buses that it draws on, so cooling comes
    before heat. Converters move within their limits, in the order of their marginal cost, net of by-products.
    Running units come before those that must start.

    It keeps what a plan spills, curtails or sheds on purpose, such as the heat of a CHP unit that runs for
    its power. A shortage is first covered from that spill or curtailment. A surplus first serves the load
    that was to be shed. Where the plan throws energy away, a surplus does not turn down a unit that pays for
    itself.

    So if the forecast comes true, a plan under `follow` or `hold` costs what the planner said. One exception
    is a trip. The other is a leaking store that the plan lets fall below its minimum, which `follow` charges.

    If the plant has clipped the `shift` of a load, the difference is added to the shifts of the next steps,
    as far as that brings the day's sum nearer to zero. The rule starts no shift or interruption of its own.

    A vehicle whose session the plan did not know is charged at once.
    """

    batched = True

    def act(self, view: View) -> dict[str, Array]:
        shifts = catch_up(view, vars(self).setdefault("_meant", {})) if view.owed else {}
        changed = shifts | _at_once(view)
        dispatch = Dispatch(view, changed)
        follow(dispatch)
        self.react(dispatch)
        return dispatch.setpoints() | changed

    def react(self, dispatch: Dispatch) -> None:
        """Whatever comes after following, on the step's `dispatch`."""


def _at_once(view: View) -> dict[str, Array]:
    """The default set-points, for the sessions that the plan did not know."""
    changed = {}
    for device, is_unplanned in view.unplanned.items():
        for control in view.scenario.declared[device].controls if is_unplanned.any() else ():
            name = control.setpoint_of(device)
            changed[name] = np.where(is_unplanned, control.default, view.setpoints[name])
    return changed


def follow(dispatch: Dispatch) -> None:
    site = dispatch.site
    trees = _dependent_first(site)
    feeders: dict[str, list[str]] = {bus: [] for tree in trees for bus in tree.buses}
    own: dict[str, list[str]] = {bus: [] for bus in feeders}
    for name, unit in dispatch.units.items():
        fed = [bus for bus in unit.outputs if bus in feeders]
        for bus in fed:
            feeders[bus].append(name)
        if len(fed) == 1:
            own[fed[0]].append(name)
    # A unit that feeds two of these buses upsets the first when it follows the second.
    for units in (feeders,) if own == feeders else (feeders, own):
        for tree in trees:
            _balance_tree(dispatch, tree, units)


def _dependent_first(site: Site) -> list[Tree]:
    """The trees without a market, each before those that its converters draw on."""
    left = [tree for tree in dict.fromkeys(map(site.tree_of, site.bus)) if not tree.market]
    left.sort(key=lambda tree: _CARRIER_ORDER.get(site.bus[tree.root].carrier, len(_CARRIER_ORDER)))
    sources: dict[Tree, set[Tree]] = defaultdict(set)
    for unit in having(site, "coupled").values():
        for bus in unit.outputs:
            if unit.input:
                sources[site.tree_of(bus)].add(site.tree_of(unit.input))
    ordered = []
    while left:
        drawn_on = {source for tree in left for source in sources[tree]}
        ordered.append(next((tree for tree in left if tree not in drawn_on), left[0]))
        left.remove(ordered[-1])
    return ordered


def _balance_tree(dispatch: Dispatch, tree: Tree, units: Mapping[str, list[str]]) -> None:
    for bus in tree.buses:
        _balance(dispatch, bus, units[bus])
    if tree.branches:
        share(dispatch, tree, lambda bus: _balance(dispatch, bus, units[bus]))


def _balance(dispatch: Dispatch, bus: str, units: list[str]) -> None:
    dispatch.take_back(bus)
    renewables = dispatch.renewables(bus)
    dispatch.spread(renewables[::-1], np.maximum(dispatch.need[bus], 0))
    if dispatch.stores_first:
        dispatch.spread(dispatch.stores(bus), dispatch.need[bus])
    costs, wastes = supply(dispatch, bus, units), dispatch.wastes(bus)
    for name, turn in _in_order(units, -costs):
        # Where the plan throws energy away, a unit that pays for itself runs for its other outputs.
        _lower(dispatch, name, bus, turn & ~(wastes & (costs[units.index(name)] < 0)))
    dispatch.spread(dispatch.stores(bus), dispatch.need[bus])


def supply(dispatch: Dispatch, bus: str, units: list[str]) -> Array:
    """Raise units, the cheapest first, until a bus lacks nothing. Returns their marginal costs."""
    costs = np.array([dispatch.zeros + _marginal_cost(dispatch, name, bus) for name in units])
    if units and (costs == costs[:, :1]).all():
        costs = costs[:, :1]  # One order for all runs is far quicker to sort.
    has_states = any(dispatch.units[name].controls[0].switch for name in units)
    is_careful = dispatch.avoids_spill and any(map(dispatch.priced_outputs, units))
    for may_spill in (False, True) if is_careful else (True,):
        # Units that run come before those that would have to start.
        for may_start in (False, True) if has_states else (True,):
            for name, turn in _in_order(units, costs):
                _raise(dispatch, name, bus, turn, may_start, may_spill)
    return costs


def _in_order(units: list[str], costs: Array) -> Iterator[tuple[str, Array]]:
    """Each unit, with the runs in which it is its turn, from the lowest cost up."""
    for ranked in np.argsort(costs, axis=0, kind="stable"):
        for index, name in enumerate(units):
            if (turn := ranked == index).any():
                yield name, turn


def _raise(dispatch: Dispatch, name: str, bus: str, turn: Array, may_start: bool, may_spill: bool) -> None:
    unit, flow = dispatch.units[name], dispatch.flow[name]
    more = dispatch.change_for(name, bus, dispatch.lack(bus))
    if not (more > NOISE).any():
        return
    if unit.input and dispatch.site.tree_of(unit.input).market:
        more = np.minimum(more, dispatch.change_for(name, unit.input, -dispatch.import_room(unit.input)))
    if not may_spill:
        more = dispatch.without_spill(name, more)
    moves = turn & (more > NOISE) & (may_start or not unit.controls[0].switch or flow > 0)
    dispatch.move(name, np.where(moves, dispatch.limits[name].clip(flow + more) - flow, 0.0))


def _lower(dispatch: Dispatch, name: str, bus: str, turn: Array) -> None:
    flow, less = dispatch.flow[name], -dispatch.change_for(name, bus, dispatch.need[bus])
    if not (less > NOISE).any():
        return
    lowered = dispatch.limits[name].clip(np.where(flow - less > NOISE, flow - less, 0.0))
    dispatch.move(name, np.where(turn & (less > NOISE), lowered - flow, 0.0))


def _marginal_cost(dispatch: Dispatch, name: str, bus: str, beyond: frozenset[str] = frozenset()) -> Array:
    """Of a unit of energy on `bus`, net of the by-products that a market would otherwise supply."""
    site, effects = dispatch.site, dispatch.effects[name]
    unit = dispatch.units[name]
    if unit.has_offsets:
        # A unit that must start also takes its no-load input. So it counts with its mean at what is needed.
        needed = dispatch.limits[name].clip(dispatch.change_for(name, bus, dispatch.lack(bus)))
        mean, runs = unit.ratios_at(needed, dispatch.values), dispatch.flow[name] > 0
        effects = {other: np.where(runs, effect, mean[other]) for other, effect in effects.items()}
    cost = value_of(unit.variable_cost, dispatch.values)
    for other, effect in effects.items():
        if market := site.tree_of(other).market:
            seller = site.market[market]
            emission = site.emission_cost(seller.emissions, dispatch.values)
            cost = cost - effect * (value_of(seller.buy_price, dispatch.values) + emission)
        elif other == unit.input:
            cost = cost - effect * _cheapest(dispatch, other, beyond | {bus})
    return np.asarray(cost / effects[bus])


def _cheapest(dispatch: Dispatch, bus: str, beyond: frozenset[str]) -> Array:
    """What an input costs on a bus without a market: nothing if it is left over or all renewable."""
    feeders = [
        name for name, unit in dispatch.units.items() if bus in unit.outputs and unit.input not in beyond
    ]
    costs = [dispatch.zeros + _marginal_cost(dispatch, name, bus, beyond) for name in feeders]
    return (
        np.where((dispatch.need[bus] < -NOISE) | dispatch.wastes(bus), 0.0, np.min(costs, axis=0))
        if costs
        else dispatch.zeros
    )
