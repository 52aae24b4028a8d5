"""What each bus needs in a step, before the plant balances it."""

import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.plant.device import Step
from simengine.plant.plant import Plant
from simengine.scenario.site import Site


def imbalances(site: Site, plant: Plant, step: Step, runs: int) -> dict[str, Array]:
    """The power that each bus lacks beyond its nomination, (run,); negative for a surplus."""
    need: dict[str, Array] = dict.fromkeys(site.bus, np.zeros(runs))
    demand = dict(need)
    for device in plant.devices.values():
        for bus, flow in plant.accept(device, step).items():
            need[bus] = need[bus] - flow
            if device.declared.role == "fixed":
                demand[bus] = demand[bus] + np.maximum(-flow, 0)
    for bus in site.bus:
        shed, *wasted = (
            np.maximum(step.setpoints.get(f"{bus}.{key}", 0.0), 0) for key in ("shed", "spill", "curtail")
        )
        need[bus] = need[bus] - np.minimum(shed, demand[bus]) + sum(wasted)

    def gained(link: str, towards: Numbers) -> Numbers:
        return np.minimum(towards, site.arriving(link, np.maximum(towards, 0)))

    for name, link in site.link.items():
        if name in site.setpoints:
            flow = plant.links[name].limits(step).clip(step.setpoints[name])
            need[link.from_], need[link.to] = (
                need[link.from_] - gained(name, -flow),
                need[link.to] - gained(name, flow),
            )
    for name, market in site.market.items():
        # Each bus of its tree passes its need on towards the market, as far as the link carries it.
        for branch in reversed(site.tree_of(market.bus).branches):
            far = need[branch.far]
            sent = np.where(far > 0, site.to_send(branch.link, np.maximum(far, 0)), far)
            need[branch.near] = need[branch.near] - gained(
                branch.link, -plant.links[branch.link].limits(step).clip(sent)
            )
        need[market.bus] = need[market.bus] - plant.commitments.nominated[name][:, step.index]
    return need
