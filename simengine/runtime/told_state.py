"""The plant's state, as it is shown to strategies that assume another site."""

import math

from simengine.common.arrays import clip
from simengine.plant.plant import State
from simengine.scenario.site import Site


class ToldState:
    def __init__(self, true: Site, told: Site, opening: State) -> None:
        """`opening` is a state of the site that is told."""
        self._holders = {quantity: list(holders) for quantity, holders in opening.items()}
        self._ranges = {}
        for name, declared in told.declared.items():
            if (held := declared.reservoir) and held != true.declared[name].reservoir:
                initial = next(state.initial for state in declared.states if state.name == held.state)
                low = held.min_level if initial >= held.min_level else -math.inf
                self._ranges[held.state, name] = low, held.max_level

    def __call__(self, state: State) -> State:
        """A level beyond the assumed range reads as full or empty, as no plan could start from it."""
        shown = {
            quantity: {name: state[quantity][name] for name in names}
            for quantity, names in self._holders.items()
        }
        for (quantity, name), (low, high) in self._ranges.items():
            shown[quantity][name] = clip(shown[quantity][name], low, high)
        return shown
