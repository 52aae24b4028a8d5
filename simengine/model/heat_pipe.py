"""Heat pipes: idle, or running one way between the flows that the temperature limits allow."""

import math

from simengine.model.preference import LOSING
from simengine.model.statement import Model, PerStep, is_fixed
from simengine.scenario.heat_pipes import HeatPipe


def add_heat_pipe(model: Model, name: str, pipe: HeatPipe, most: dict[str, PerStep]) -> dict[str, PerStep]:
    """Returns, for each way, the part of what is sent that does not go to warming the pipe."""
    ways = {way: model[f"{name}.{way}"] for way in ("forth", "back")}
    price = model.scenario.violation_price * model.hours
    breach = model._decide(f"{name}.breach", role="last resort")
    for t in model.steps:
        model.pay(price * breach[t])
        if pipe.most < math.inf:
            model.require(ways["forth"][t] + ways["back"][t] <= pipe.most + breach[t])
    if not pipe.least:
        return ways
    running = {way: _switch(model, f"{name}.runs_{way}") for way in ways}
    for runs in running.values():
        model._weigh_by(pipe.warming, runs, LOSING)
    for t in model.steps:
        model.require(running["forth"][t] + running["back"][t] <= 1)
        for way, sent in ways.items():
            model.require(sent[t] <= (most[way] if is_fixed(most[way]) else most[way][t]) * running[way][t])
            model.require(sent[t] >= pipe.warming * running[way][t])
            if pipe.least > pipe.warming:
                model.require(sent[t] + breach[t] >= pipe.least * running[way][t])
    return {way: [ways[way][t] - pipe.warming * running[way][t] for t in model.steps] for way in ways}


def _switch(model: Model, name: str) -> PerStep:
    # A second stage has no binaries of its own, but it has exclusive pairs.
    switch = model._decide(name, high=1.0, binary=not model._staged)
    for t in model.steps if model._staged else ():
        model._never_together(switch[t], 1 - switch[t])
    return switch
