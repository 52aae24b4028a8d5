"""What a site does without a planner: nothing, or what the inverters of its batteries do by themselves."""

import numpy as np

from simengine import Site, Strategy, View, rehearse

from .dispatch import NOISE, Array, having
from .unplanned import Unplanned


class Idle(Strategy):
    """Does nothing: stores rest, converters follow the loads, and the forecast flow is nominated."""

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
    """idle, but batteries charge from the site's surplus and cover its deficit."""

    def _batteries(self, site: Site) -> list[str]:
        buses = {name: site.bus[store.ports[0].bus] for name, store in having(site, "buffer").items()}
        return [name for name, bus in buses.items() if bus.carrier == "electricity"]


def _steered(site: Site) -> list[str]:
    """The converters, the stores, and the links that have a set-point."""
    links = [name for name in site.link if name in site.setpoints]
    return [*having(site, "coupled"), *having(site, "buffer"), *links]
