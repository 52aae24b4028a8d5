"""Playing fixed set-points."""

import simengine


class Scripted(simengine.Strategy):
    def __init__(self, plan, revise=None, act=None):
        self.script = plan, revise or {}, act or {}

    def plan(self, view):
        return None if view.step else self.script[0]

    def revise(self, view):
        return self.script[1].get(str(view.step))

    def act(self, view):
        return self.script[2].get(str(view.step))


def play(scenario, strategy, runs=1):
    """The cost of all runs, and the first one's trajectory. A mapping is played as the plan."""
    strategy = Scripted(strategy) if isinstance(strategy, dict) else strategy
    results = simengine.simulate(scenario, {"it": strategy}, runs=runs, workers=1)
    assert results.failures().empty, results.failures().message[0]
    return results.costs()["it"].sum(), results.trajectory("it")
