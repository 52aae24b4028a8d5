"""Whether perfect foresight was the lower bound that regret takes it for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simengine.errors import InputError
from simengine.results.results import Results, reader_of
from simengine.runtime.specs import parse
from simengine.scenario.network.guards import guards
from simengine.scenario.site import Site, topology_of

# The solver's own tolerances, as a share and as money.
SOLVER_SLACK = 1e-6


@dataclass(frozen=True)
class Undercut:
    """A label that cost less than its `bound` in some `runs`, and in one of them by `most`."""

    label: str
    bound: str
    runs: int
    most: float


def undercuts(results: Results) -> Iterator[Undercut]:
    """A saving within the bound's gap does not count."""
    costs, reader = results.costs(), reader_of(results)
    for variant, bound in reader.bounds().items():
        savings = {
            label: costs[bound] - costs[label]
            for label in results.labels
            if reader.variant_of(label) == variant
        }
        if not any((saving > SOLVER_SLACK).any() for saving in savings.values()):
            continue
        # The gap is taken of all ledger lines without their signs, as a bill may net to nothing.
        turnover = results.totals(bound).filter(regex=r"^cost\.").abs().sum(axis=1)
        slack = max(_gap(results, bound), SOLVER_SLACK) * np.maximum(turnover, turnover.mean()) + SOLVER_SLACK
        for label, saving in savings.items():
            if (beyond := saving[saving > slack]).size:
                yield Undercut(label, bound, beyond.size, float(beyond.max()))


def _gap(results: Results, label: str) -> float:
    """That of the spec, or else the scenario's."""
    try:
        part = next(parse(results.specs[label]))
    except InputError:  # The name of a class that was made in Python can be anything.
        return results.scenario_of(label).gap
    gap = part.keywords.get("gap", part.arguments[0] if part.name == "perfect" and part.arguments else None)
    return gap if isinstance(gap, int | float) else results.scenario_of(label).gap


def guarded_pipes(site: Site, relieving: bool) -> list[str]:
    """The gas pipes whose flow can press a bus towards a limit of pressure, or else hold it off one."""
    networks = (network for network in topology_of(site).networks if network.quantity == "pressure")
    found = (guard for network in networks for guard in guards(site, network))
    return list(dict.fromkeys(b.link for g in found for b in (g.relieving if relieving else g.pressing)))
