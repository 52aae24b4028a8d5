"""One run without a results file, whose writing would take most of a property test's time."""

import numpy as np

import simengine
from simengine.forecasts.realisations import Realisations
from simengine.planning.optimize import ModelCache
from simengine.runtime.log import PLAN_GROUPS
from simengine.runtime.timeline import Timeline
from simengine.scenario.scenario import site_of
from simengine.study.replay import _trajectory


class Played:
    def __init__(self, scenario, strategy, seed=0, model_cache=None):
        """Strategies that share a `workshop` share their compiled models."""
        strategy = simengine.load_strategy(strategy) if isinstance(strategy, str) else strategy
        realisations = Realisations(scenario, seed, range(1))
        with (model_cache or ModelCache()).open():
            outcome = Timeline(realisations, strategy, 1).play()
        assert not outcome.failures, outcome.failures[0].message

        def first_values(wanted):
            blocks = outcome.blocks.items()
            return {name: block.values.flat[0] for (group, name), block in blocks if group == wanted}

        self.site, self.hours = site_of(scenario), scenario.time.step_hours
        self.totals, self.info = first_values("totals"), first_values(f"{PLAN_GROUPS['plan']}_info")
        self.cost = self.totals["cost"]
        self.columns = {name: np.array(column) for name, column in _trajectory(realisations, outcome).items()}

    def __getitem__(self, name):
        return self.columns[name]
