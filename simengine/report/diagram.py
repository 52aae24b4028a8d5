"""The Sankey diagram of a system's flows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from simengine.report.flows import REMAINDERS, Flow, flows, wiring
from simengine.report.reading import Study
from simengine.report.record import Record
from simengine.report.style import ALARM, MUTED, PALETTE, Chart, faded, frame, numbers, text

MOST_DEVICES = 40
# The runs that are averaged hold at most this many steps, or else each episode once, so that no season lacks.
MOST_STEPS = 10_000


class Node(NamedTuple):
    kind: str
    name: str
    # "in" or "out" for a device that is drawn twice, so that the diagram has no loops.
    side: str = ""
    # A link's flow from `to` is a node of its own.
    back: bool = False


def diagram(study: Study, label: str, part: list[str] | None = None) -> Chart:
    """With `part`, it shows only those buses, and what is on them."""
    study = study.of(label)
    site = study.site
    buses = [bus for bus in part or site.bus if bus in site.bus]
    runs = min(study.results.kept, max(MOST_STEPS // site.time.steps, Record(study).detailed, 1))
    finished = study.costs[label].iloc[:runs].notna().to_numpy()
    if measured := bool(finished.any()):
        scale = site.time.step_hours / finished.sum()
        found = flows(study, label, slice(runs), buses)
        found = [Flow(flow.kind, flow.name, flow.bus, flow.power[finished] * scale) for flow in found]
        title = f"Energy flows under {label}, in {study.energy_unit}{study.per_run}"
        note = f"The mean of {finished.sum():,} of the {study.results.runs:,} runs. " if study.per_run else ""
        note += "Bands may pass behind a node: point at one to follow it, or drag the node away."
    else:
        found, title = [flow for flow in wiring(study) if flow.bus in buses], "How the system is connected"
        note = "No finished run was kept in detail, so the widths mean nothing."
    devices = {flow.name for flow in found if flow.kind not in REMAINDERS}
    # A part is picked to see its detail.
    if grouped := len(devices) > MOST_DEVICES * (2 if part else 1):
        note += " The system is large, so devices are grouped by kind and buses by carrier."
        found = _links_as_losses(found)
    links = _links(study, found, grouped)
    nodes = {node: index for index, node in enumerate(dict.fromkeys(end for link in links for end in link))}

    def colour(node: Node) -> str:
        if node.kind in REMAINDERS:
            return ALARM if node.kind == "unserved" else MUTED
        if grouped:
            return MUTED if node.kind == "bus" else PALETTE[nodes[node] % len(PALETTE)]
        return study.device_colours[node.name]

    def name(node: Node) -> str:
        twice = node._replace(side="in") in nodes and node._replace(side="out") in nodes
        side = {"in": "export", "out": "import"}.get(node.side) if node.kind == "market" else node.side
        remarks = [word for word, applies in (("back", node.back), (side, twice)) if word and applies]
        return f"{text(node.name)} ({', '.join(remarks)})" if remarks else text(node.name)

    trace = {
        "type": "sankey",
        "valueformat": ",.4~r",
        "valuesuffix": f" {study.energy_unit}",
        "textfont": {"size": 13, "shadow": "0 0 3px white, 0 0 3px white"},
        "node": {
            "label": [name(node) for node in nodes],
            "color": [colour(node) for node in nodes],
            "line": {"width": 0},
            "pad": 18,
            "thickness": 14,
        },
        "link": {
            "source": [nodes[source] for source, _ in links],
            "target": [nodes[target] for _, target in links],
            "value": numbers(list(links.values())),
            "color": [faded(colour(b if a.kind == "bus" else a), 0.4) for a, b in links],
        },
    } | ({} if measured else {"hoverinfo": "skip"})
    return Chart("flows", title, [trace], frame(int(np.clip(24 * len(nodes), 240, 900))), note)


def _links_as_losses(found: list[Flow]) -> list[Flow]:
    """With a carrier's buses drawn as one, all that shows of a link is what it loses."""
    ends: dict[str, list[Flow]] = defaultdict(list)
    for flow in found:
        if flow.kind == "link":
            ends[flow.name].append(flow)
    lost = [
        Flow("link losses", name, own[0].bus, np.sum([end.power for end in own], axis=0))
        for name, own in ends.items()
    ]
    return [flow for flow in found if flow.kind != "link"] + lost


def _links(study: Study, found: list[Flow], grouped: bool) -> dict[tuple[Node, Node], float]:
    takes: dict[Node, dict[Node, float]] = defaultdict(lambda: defaultdict(float))
    gives: dict[Node, dict[Node, float]] = defaultdict(lambda: defaultdict(float))
    carriers = defaultdict(set)
    for flow in found:
        carriers[flow.kind, flow.name].add(study.site.bus[flow.bus].carrier)
    least = 1e-6 * max((np.abs(flow.power).sum() for flow in found), default=0)
    for flow in found:
        bus, device = Node("bus", flow.bus), Node(flow.kind, flow.name)
        if grouped:
            bus = Node("bus", study.site.bus[flow.bus].carrier)
        if flow.kind in REMAINDERS:
            device = Node(flow.kind, f"{flow.kind} {bus.name}")
        elif grouped:
            device = Node(flow.kind, f"{flow.kind}: {', '.join(sorted(carriers[device[:2]]))}")
        for table, sign in ((gives, 1), (takes, -1)):
            if (energy := float(np.maximum(sign * flow.power, 0).sum())) > least:
                back = flow.kind == "link" and (sign > 0) == (flow.bus == study.site.link[flow.name].from_)
                table[device._replace(back=back)][bus] += energy
    links: dict[tuple[Node, Node], float] = {}
    downstream: dict[Node, set[Node]] = defaultdict(set)
    # The largest first, so that it is a small device that is cut in two to break a loop.
    for device in sorted({**gives, **takes}, key=lambda device: -sum(takes[device].values())):
        reached = set(gives[device]).union(*(downstream[bus] for bus in gives[device]))
        if loops := bool(reached & takes[device].keys()):
            reached = set()
        for bus in [*takes[device], *(bus for bus in downstream if downstream[bus] & takes[device].keys())]:
            downstream[bus] |= reached
        inlet, outlet = (device._replace(side=side * loops) for side in ("in", "out"))
        links |= {(bus, inlet): energy for bus, energy in takes[device].items()}
        links |= {(outlet, bus): energy for bus, energy in gives[device].items()}
    return links
