"""Links: `forth` is sent from `from` and `back` from `to`. Of either, the share `efficiency` arrives."""

from simengine.model.formulation.formulation import Formulation, PerStep
from simengine.model.formulation.heat_pipe import add_heat_pipe
from simengine.model.formulation.preference import LOSING, SENDING
from simengine.scenario.network.link import Link, most_ever_sent, most_sent
from simengine.scenario.site import topology_of


def add_link(model: Formulation, name: str, link: Link) -> None:
    ends = {"forth": (link.from_, link.to), "back": (link.to, link.from_)}
    most = {way: _most_sent(model, name, link, sender) for way, (sender, _) in ends.items()}
    useful = {way: model.decide(f"{name}.{way}", high=most[way]) for way in ends}
    if isinstance(link.capacity, str) and model.is_oversized(link.capacity):
        for way, sent in useful.items():
            model.keep_within(sent, link.capacity, f"{name}.{way}_capacity")
    if pipe := topology_of(model.site).heat_pipes.get(name):
        useful = add_heat_pipe(model, name, pipe, most)
    for way, (sender, receiver) in ends.items():
        model.weigh(name, model[f"{name}.{way}"], SENDING + LOSING * (1 - link.efficiency))
        model.buses[sender].inputs.append(model[f"{name}.{way}"])
        model.buses[receiver].supplies.append([link.efficiency * useful[way][t] for t in model.steps])
    # Without losses, running both ways is the same as running the difference.
    if link.efficiency < 1:
        model.one_way(f"{name}.forth", f"{name}.back")
    if name in model.site.setpoints:
        model.setpoints[name] = lambda solution, now: solution[f"{name}.forth"] - solution[f"{name}.back"]


def _most_sent(model: Formulation, name: str, link: Link, sender: str) -> PerStep:
    """A number or a parameter. It is a big-M where the link loses energy."""
    if isinstance(link.capacity, str):
        if model.is_oversized(link.capacity):
            return model.ceiling(lambda most: most.sent(name, sender))
        return model.parameter(lambda now: most_sent(link, now.values))
    if link.efficiency < 1 or model.is_oversized(most_ever_sent(link)):
        return model.big_m(most_ever_sent(link), lambda most: most.sent(name, sender))
    return most_ever_sent(link)
