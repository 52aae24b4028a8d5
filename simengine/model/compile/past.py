"""What an extension's constraints and costs need of the steps that have passed."""

from dataclasses import replace
from functools import cache

import numpy as np

from simengine.common.arrays import Array
from simengine.model.compile.compiled import NONE, Compiled, Terms
from simengine.model.inputs import ProblemInputs


class Past:
    """Turns the earlier decisions and givens in some terms into new givens, numbered from `first`."""

    def __init__(self, model: Compiled, start: int) -> None:
        self._model, self._start = model, start
        self.first = len(model.rules) * model.steps
        # Each new given is the product of a decision and a given; either may be NONE.
        self._products: dict[tuple[int, int], int] = {}
        self._passed = np.append(model.step < start, False)  # NONE picks this last entry.
        self._passed[[first + start - 1 for first, _ in model.carried]] = False

    def __len__(self) -> int:
        return len(self._products)

    def recall(self, terms: Terms, wanted: Array) -> Terms:
        column, given = terms.column.copy(), terms.given.copy()
        decided = self._passed[column]
        known = (given != NONE) & (given % self._model.steps < self._start)
        for term in np.flatnonzero(wanted & (decided | known)):
            product = (int(column[term]) if decided[term] else NONE, int(given[term]))
            given[term] = self.first + self._products.setdefault(product, len(self))
        column[wanted & decided] = NONE
        return replace(terms, column=column, given=given)

    def values(self, now: ProblemInputs, givens: list[Array]) -> list[Array]:
        """(run,) for each new given. `givens` are the model's own, from the present step on."""
        if not self._products:
            return []
        model, history = self._model, cache(now.history)

        def decision(column: int) -> Array:
            past = history(model.names[column])
            return np.zeros(1) if past is None else np.nan_to_num(past[:, model.step[column] + 1])

        def given(index: int) -> Array:
            rule, step = divmod(index, model.steps)
            if (
                step < self._start
                and rule in model.series
                and (past := history(model.series[rule])) is not None
            ):
                return past[:, step + 1]
            ahead = np.atleast_2d(givens[rule])
            return np.broadcast_to(ahead, (len(ahead), now.steps))[:, max(step - self._start, 0)]

        one = np.ones(1)
        return [
            (one if column == NONE else decision(column)) * (one if index == NONE else given(index))
            for column, index in self._products
        ]
