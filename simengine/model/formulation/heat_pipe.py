"""Heat pipes: idle, or running one way between the flows that the temperature limits allow."""

import math

from simengine.model.formulation.formulation import Formulation, PerStep, is_fixed
from simengine.model.formulation.preference import LOSING
from simengine.scenario.network.heat_pipe import HeatPipe


def add_heat_pipe(
    model: Formulation, name: str, pipe: HeatPipe, most: dict[str, PerStep]
) -> dict[str, PerStep]:
    """Returns, for each way, the part of what is sent that does not go to warming the pipe."""
    ways = {way: model[f"{name}.{way}"] for way in ("forth", "back")}
    price = model.site.violation_price * model.hours
    breach = model.decide(f"{name}.breach", role="last resort")
    for t in model.steps:
        model.pay(price * breach[t])
        if pipe.most < math.inf:
            model.require(ways["forth"][t] + ways["back"][t] <= pipe.most + breach[t], f"{name}.flow_max")
    if not pipe.least:
        return ways
    running = {way: _switch(model, f"{name}.runs_{way}") for way in ways}
    for runs in running.values():
        model.weigh_by(pipe.warming, runs, LOSING)
    for t in model.steps:
        model.require(running["forth"][t] + running["back"][t] <= 1, f"{name}.one_way")
        for way, sent in ways.items():
            model.require(
                sent[t] <= (most[way] if is_fixed(most[way]) else most[way][t]) * running[way][t],
                f"{name}.{way}_max",
            )
            model.require(sent[t] >= pipe.warming * running[way][t], f"{name}.{way}_warming")
            if pipe.least > pipe.warming:
                model.require(sent[t] + breach[t] >= pipe.least * running[way][t], f"{name}.{way}_min")
    return {way: [ways[way][t] - pipe.warming * running[way][t] for t in model.steps] for way in ways}


def _switch(model: Formulation, name: str) -> PerStep:
    # A second stage has no binaries of its own, but it has exclusive pairs.
    switch = model.decide(name, high=1.0, binary=not model.staged)
    for t in model.steps if model.staged else ():
        model.never_together(switch[t], 1 - switch[t])
    return switch
