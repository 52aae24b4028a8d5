"""The cost of an amount under tiers or steps. Only a price that falls or jumps needs binaries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from simengine.common.arrays import Numbers
from simengine.model.formulation.ceilings import Ceilings
from simengine.model.formulation.formulation import Formulation, PerStep, Rule, Term
from simengine.model.inputs import ProblemInputs
from simengine.scenario.charges import DemandStep, Tier


@dataclass(frozen=True)
class Billed:
    """An amount that is billed where its period ends. Each rule gives (run, step)."""

    model: Formulation
    # Gives a decision or a constraint its full name.
    named: Callable[[str], str]
    # In each step in which a period may end.
    amount: dict[int, Term]
    # The factor on its cost, which is 0 where no period ends.
    weight: Rule
    # It is no less than this, and has no reason to be more than that.
    least: Rule
    most: Callable[[Ceilings], Numbers]

    def decide(self, quantity: str, low: Rule | None = None, high: Rule | None = None) -> PerStep:
        model = self.model
        bounds = (model.parameter(low) if low else 0.0), (model.parameter(high) if high else math.inf)
        return model.decide(self.named(quantity), *bounds, role="charge")

    def exceeds(self, quantity: str, threshold: float, scale: Rule = lambda now: 1.0) -> PerStep:
        """A binary that must be 1 for the amount to be above a threshold. It is 0 where no period ends."""
        model = self.model
        low = model.parameter(lambda now: (self.least(now) > threshold * scale(now)) & (self.weight(now) > 0))
        high = model.parameter(lambda now: self.weight(now) > 0)
        return model.decide(self.named(quantity), low, high, binary=True, role="charge")


def pay_tiers(billed: Billed, price: float, tiers: Sequence[Tier], scale: Rule = lambda now: 1.0) -> None:
    """The amount fills blocks. All of it pays the lowest price, and each block what it costs more."""
    model, weight = billed.model, billed.model.parameter(billed.weight)
    starts, prices = [0.0, *(tier.above for tier in tiers)], [price, *(price + tier.add for tier in tiers)]
    lowest = min(prices)
    for end, amount in billed.amount.items():
        model.pay(lowest * weight[end] * amount)
    if max(prices) == lowest:
        return

    def times_scale(size: float) -> Rule:
        return lambda now: size * scale(now)

    sizes = [times_scale(end - start) for start, end in pairwise(starts)]
    blocks = [billed.decide(f"block_{index}", high=size) for index, size in enumerate([*sizes, None])]
    costs = list(zip(prices, blocks, strict=True))
    if falls := [index for index in range(1, len(prices)) if prices[index] < prices[index - 1]]:
        # Anything may be bought at the highest price, so no choice of the binaries is infeasible.
        costs.append((max(prices), billed.decide("beyond")))
        widths = [model.parameter(size) for size in sizes]
        widths.append(
            model.ceiling(lambda most: np.maximum(billed.most(most) - starts[-1] * scale(most.now), 0))
        )
    for fall in falls:
        reaches = billed.exceeds(f"reaches_{fall}", starts[fall], scale)
        for end in billed.amount:
            for index, (block, width) in enumerate(zip(blocks, widths, strict=True)):
                full = width[end] * reaches[end]
                model.require(
                    block[end] >= full if index < fall else block[end] <= full, billed.named("order")
                )
    for end, amount in billed.amount.items():
        model.require(sum(block[end] for _, block in costs) >= amount, billed.named("blocks"))
        model.pay(sum((own - lowest) * weight[end] * block[end] for own, block in costs))


def pay_steps(billed: Billed, steps: Sequence[DemandStep], beyond_price: float) -> None:
    """A binary says whether each step is passed.

    Where they are fixed before the amount is known, it may go beyond its step at `beyond_price`.
    """
    model, weight = billed.model, billed.model.parameter(billed.weight)
    for end in billed.amount:
        model.pay(steps[0].cost * weight[end])
    if len(steps) == 1:
        return

    def rounding(now: ProblemInputs) -> Numbers:
        """By how much the amount is above a step already, without having passed it."""
        least = billed.least(now)
        return sum(np.where(least <= step.edge, np.maximum(least - step.up_to, 0), 0) for step in steps[:-1])

    def may_go_beyond(now: ProblemInputs) -> Numbers:
        return np.where((billed.weight(now) == 0) | model.staged | now.hedging, np.inf, 0)

    passed = [billed.exceeds(f"passes_{index}", step.edge) for index, step in enumerate(steps[:-1], 1)]
    beyond, leeway = billed.decide("beyond", high=may_go_beyond), model.parameter(rounding)
    is_billed = model.parameter(lambda now: billed.weight(now) > 0)
    last_width = model.ceiling(lambda most: np.maximum(billed.most(most) - steps[-2].up_to, 0))
    for end, amount in billed.amount.items():
        widths = [*(high.up_to - low.up_to for low, high in pairwise(steps[:-1])), last_width[end]]
        room = sum(width * own[end] for width, own in zip(widths, passed, strict=True))
        model.require(amount <= steps[0].up_to + leeway[end] + room + beyond[end], billed.named("step"))
        for lower, higher in pairwise(passed):
            model.require(higher[end] <= lower[end], billed.named("order"))
        for (low, high), own in zip(pairwise(steps), passed, strict=True):
            model.pay((high.cost - low.cost) * weight[end] * own[end])
        model.pay(beyond_price * is_billed[end] * beyond[end])
