"""What an extension's constraints and costs need of the steps that have passed."""

from dataclasses import replace
from functools import cache

import numpy as np

from simengine.common.arrays import Array
from simengine.model.compile.compiled import NONE, Compiled, Terms
from simengine.model.inputs import ProblemInputs


class Past:
    """Turns the earlier decisions and parameters in some terms into new parameters, numbered from `first`."""

    def __init__(self, model: Compiled, start: int) -> None:
        self._model, self._start = model, start
        self.first = len(model.rules) * model.steps
        # Each new parameter is the product of a decision and a parameter; either may be NONE.
        self._products: dict[tuple[int, int], int] = {}
        self._passed = np.append(model.step < start, False)  # NONE picks this last entry.
        self._passed[[first + start - 1 for first, _ in model.carried]] = False

    def __len__(self) -> int:
        return len(self._products)

    def recall(self, terms: Terms, wanted: Array) -> Terms:
        """The terms, with a new parameter for what has passed in those that are `wanted`: (term,)."""
        column, parameter = terms.column.copy(), terms.parameter.copy()
        decided = self._passed[column]
        known = (parameter != NONE) & (parameter % self._model.steps < self._start)
        for term in np.flatnonzero(wanted & (decided | known)):
            product = (int(column[term]) if decided[term] else NONE, int(parameter[term]))
            parameter[term] = self.first + self._products.setdefault(product, len(self))
        column[wanted & decided] = NONE
        return replace(terms, column=column, parameter=parameter)

    def values(self, now: ProblemInputs, parameters: list[Array]) -> list[Array]:
        """(run,) for each new parameter. `parameters` are the model's own, from the present step on."""
        if not self._products:
            return []
        model, history = self._model, cache(now.history)

        def decision(column: int) -> Array:
            if column == NONE:
                return np.ones(1)
            past = history(model.names[column])
            return np.zeros(1) if past is None else np.nan_to_num(past[:, model.step[column] + 1])

        def parameter(index: int) -> Array:
            if index == NONE:
                return np.ones(1)
            rule, step = divmod(index, model.steps)
            if step < self._start and rule in model.series:
                past = history(model.series[rule])
                if past is not None:
                    return past[:, step + 1]
            ahead = np.atleast_2d(parameters[rule])
            return np.broadcast_to(ahead, (len(ahead), now.steps))[:, max(step - self._start, 0)]

        return [decision(column) * parameter(index) for column, index in self._products]
