"""Links: `forth` is sent from `from` and `back` from `to`. Of either, the share `efficiency` arrives."""

from simengine.model.heat_pipe import add_heat_pipe
from simengine.model.preference import LOSING, SENDING
from simengine.model.statement import Model, PerStep
from simengine.scenario.links import Link


def add_link(model: Model, name: str, link: Link) -> None:
    ends = {"forth": (link.from_, link.to), "back": (link.to, link.from_)}
    most = {way: _most_sent(model, name, link, sender) for way, (sender, _) in ends.items()}
    useful = {way: model._decide(f"{name}.{way}", high=most[way]) for way in ends}
    if pipe := model.scenario._heat_pipes.get(name):
        useful = add_heat_pipe(model, name, pipe, most)
    for way, (sender, receiver) in ends.items():
        model._weigh(name, model[f"{name}.{way}"], SENDING + LOSING * (1 - link.efficiency))
        model._buses[sender].inputs.append(model[f"{name}.{way}"])
        model._buses[receiver].supplies.append([link.efficiency * useful[way][t] for t in model.steps])
    # Without losses, running both ways is the same as running the difference.
    if link.efficiency < 1:
        model._one_way(f"{name}.forth", f"{name}.back")
    if name in model.scenario.setpoints:
        model._setpoints[name] = lambda solution, now: solution[f"{name}.forth"] - solution[f"{name}.back"]


def _most_sent(model: Model, name: str, link: Link, sender: str) -> PerStep:
    """A number or a given. It is a big-M where the link loses energy."""
    if isinstance(link.capacity, str):
        return model._given(lambda now: link._most(now.values))
    if link.efficiency < 1 or model._is_oversized(link._most_ever):
        return model._big_m(link._most_ever, lambda most: most.sent(name, sender))
    return link._most_ever
