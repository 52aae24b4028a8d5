"""Storage: level = previous × (1 − loss)^Δt + (charge × η_charge − discharge / η_discharge) × Δt."""

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.storage.prices import refill_price
from simengine.devices.storage.spec import Storage
from simengine.devices.storage.wear import surcharges
from simengine.model.formulation.block import Block, formulation_of
from simengine.model.formulation.bus import headrooms, may_run_dry, unused
from simengine.model.formulation.formulation import Formulation, PerStep
from simengine.model.inputs import ProblemInputs


def add_storage(block: Block, store: Storage) -> None:
    model, name = formulation_of(block), block.name
    port = block.site.declared[name].ports[0]
    hours, retained = model.hours, (1 - store.loss) ** model.hours
    leak = store.min_level * (1 - retained)
    most_in, most_out = port.most_taken, port.most_given
    gain, starts_low = most_in * store.charge_efficiency * hours, store.initial < store.min_level
    may_sag = leak > gain or ((leak > 0 or starts_low) and may_run_dry(model, store.bus))

    def recovered(now: ProblemInputs) -> Numbers:
        """A store below its minimum is charged at full power until it is back there."""
        kept = retained ** np.arange(now.steps)
        return np.minimum(
            now.state["level"][name][:, None] * retained * kept + gain * kept.cumsum(), store.min_level
        )

    charge = block.variable("charge", high=most_in)
    discharge = block.variable("discharge", high=most_out)
    level = block.variable(
        "level",
        low=0.0 if may_sag else model.parameter(recovered) if starts_low else store.min_level,
        high=store.max_level,
        carried=True,
    )
    change = [
        hours * (store.charge_efficiency * charge[t] - discharge[t] / store.discharge_efficiency)
        for t in model.steps
    ]
    for t in model.steps:
        model.require(level[t] == retained * level[t - 1] + change[t], f"{name}.level_change")
        model.pay(hours * (store.charge_cost * charge[t] + store.discharge_cost * discharge[t]))
    if store.wear:
        (_, (_, price)), *deeper = surcharges(store.wear, store.capacity).items()
        for t in model.steps:
            model.pay(price * hours / store.discharge_efficiency * discharge[t])
        for state, (most, price) in deeper:
            _add_depth(block, state, change, most, price)
    # Without losses, running both ways is the same as running the difference.
    if store.charge_efficiency * store.discharge_efficiency < 1:
        model.one_way(f"{name}.charge", f"{name}.discharge")
    if may_sag:
        _add_sag(model, name, store, leak, most_in)
    if may_sag and starts_low:
        _add_lag(model, name, store, model.parameter(recovered))
    if not block.rolling:
        _add_terminal(model, name, store)


def _add_depth(block: Block, state: str, change: PerStep, most: float, price: float) -> None:
    """Price what is drawn beyond one depth. Paying sooner than the plant does never saves anything."""
    depth, beyond = block.variable(state, high=most, carried=True), block.variable(f"beyond_{state}")
    for t in block.steps:
        formulation_of(block).require(
            depth[t] + beyond[t] >= depth[t - 1] - change[t], f"{block.name}.{state}_change"
        )
        block.pay(price * beyond[t])


def _add_terminal(model: Formulation, name: str, store: Storage) -> None:
    def highest(now: ProblemInputs) -> Numbers:
        ahead = np.atleast_2d(refill_price(store, model.supply_prices(now))).max(axis=1)
        return np.maximum(now.state["refill_price"][name], ahead)[:, None]

    last = model.steps[-1]
    short, over = model.decide(f"{name}.short", role="last resort"), model.decide(f"{name}.leftover")
    model.require(model[f"{name}.level"][last] + short[last] - over[last] == store.final, f"{name}.final")
    price = model.parameter(highest)[last] if store.refill_price is None else store.refill_price
    model.pay(price * short[last] - store.leftover_price * over[last])


def _add_lag(model: Formulation, name: str, store: Storage, recovered: PerStep) -> None:
    """A penalty on staying below the minimum, as an LP does not know that the plant charges at once."""
    lag = model.decide(f"{name}.lag", role="last resort")
    penalty = model.site.bus[store.bus].lost_load_price / 2 / len(model.steps)
    for t in model.steps:
        model.require(model[f"{name}.level"][t] + lag[t] >= recovered[t], f"{name}.recovery")
        model.penalties.append(penalty * lag[t])


def _add_sag(model: Formulation, name: str, store: Storage, leak: float, most_in: float) -> None:
    """Let a store be below its minimum, but only while it cannot be charged any more, as in the plant.

    The penalty keeps plans from starving a store on purpose. It is too low to pay for shedding load.
    """
    sag = model.decide(
        f"{name}.sag",
        high=store.min_level,
        before=lambda now: np.maximum(store.min_level - now.state["level"][name], 0),
    )
    growth = model.decide(f"{name}.sag_growth", high=leak, role="last resort")
    penalty = model.site.bus[store.bus].lost_load_price / 2
    charge = model[f"{name}.charge"]

    def only_when_dry() -> None:
        for t in model.steps:
            spare = [unused(model, store.bus, t)] if may_run_dry(model, store.bus) else []
            model.never_together(sag[t], most_in - charge[t], *spare)

    def only_when_cut_off() -> None:
        """Any one limit on the way to the market is reason enough."""
        rooms = headrooms(model, store.bus)
        parts = [model.decide(f"{name}.sag_{index}", high=store.min_level) for index in range(len(rooms))]
        for t in model.steps:
            model.require(sag[t] <= sum(part[t] for part in parts), f"{name}.sag_parts")
            for part, room in zip(parts, rooms, strict=True):
                model.never_together(part[t], most_in - charge[t], room[t])

    for t in model.steps:
        model.require(model[f"{name}.level"][t] + sag[t] >= store.min_level, f"{name}.min_level")
        model.require(sag[t] - sag[t - 1] <= growth[t], f"{name}.sag_change")
        model.penalties.append(penalty * growth[t])
        model.never_together(sag[t], model[f"{name}.discharge"][t])
    tree = model.site.tree_of(store.bus)
    model.deferred.append(only_when_cut_off if tree.market and store.bus != tree.root else only_when_dry)
