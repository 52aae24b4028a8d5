"""What a site does without a planner: nothing, or what the inverters of its batteries do by themselves."""

import numpy as np

from simengine import Site, Strategy, View, rehearse

from .dispatch import NOISE, Array, having
from .unplanned import Unplanned


class Idle(Strategy):
    """Does nothing: stores rest, converters follow the loads, and the forecast flow is nominated.

    - Stores rest, even if load then goes unserved. A store with self-discharge is charged only to reach or
      hold its `min_level`.
    - Converters meet the loads of buses without a market, in the order of `follow`. If one lacks its input,
      the next takes over. On a bus with a market, they give only what the market or a link cannot bring.
    - A unit runs only as far as all its outputs can be used, stored, sold or spilled for free. It goes
      further only for load that no other unit can serve.
    - Renewables deliver all that can be used or sold, even at a negative price. A converter, such as an
      inverter, carries the surplus of a bus without a market to a market.
    - Flexible loads and other devices keep their default set-points.
    - The nomination is the flow that all this gives on the day-ahead forecast, and is never changed. So there
      is no imbalance fee if the forecast comes true.

    Under a measurement delay, it acts on `view.estimate`, so the error of that estimate reaches the grid.
    A label in the scenario's `[strategies]`, or an installed plug-in, that is called `idle` replaces it.
    """

    batched = True
    does_nothing = True

    def plan(self, view: View) -> dict[str, Array]:
        site = view.scenario
        today = min(site.time.steps_per_day, view.horizon)
        flows = rehearse(view, view.plan, rule=self.act, steps=today)
        # The devices' flows are planned too, or their `adjust_cost` would be paid on all of them.
        return {name: flows[name] for name in (*_steered(site), *site.market)}

    def act(self, view: View) -> dict[str, Array]:
        site, zeros = view.scenario, np.zeros(len(view.run))
        resting, batteries = dict.fromkeys(_steered(site), zeros), self._batteries(site)
        stores = having(site, "buffer")
        if not batteries and resting.keys() == stores.keys():
            return resting
        dispatch = Unplanned(view, resting, batteries)
        dispatch.operate()
        flows = {name: dispatch.flow[name] for name in resting if name in batteries or name not in stores}
        return resting | {name: flow * (abs(flow) > NOISE) for name, flow in flows.items()}

    def _batteries(self, site: Site) -> list[str]:
        return []


class SelfConsumption(Idle):
    """Like idle, but batteries charge from the site's surplus and cover its shortage.

    The batteries are the stores on electricity buses, and they are used in the order of the scenario. They
    charge from what would be exported or curtailed. They cover what would be imported or generated, including
    the power for converters. They never trade with the grid, and the nomination allows for their flows.

    A label in the scenario's `[strategies]`, or an installed plug-in, called `self-consumption` replaces it.
    """

    def _batteries(self, site: Site) -> list[str]:
        buses = {name: site.bus[store.ports[0].bus] for name, store in having(site, "buffer").items()}
        return [name for name, bus in buses.items() if bus.carrier == "electricity"]


def _steered(site: Site) -> list[str]:
    """The converters, the stores, and the links that have a set-point."""
    links = [name for name in site.link if name in site.setpoints]
    return [*having(site, "coupled"), *having(site, "buffer"), *links]
