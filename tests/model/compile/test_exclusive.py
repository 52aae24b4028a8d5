"""In an exclusive group of any size, one member is 0. The answers come from trying each as that one."""

import itertools

import numpy as np
import pytest

import simengine
from tests.strategies.playing import hooks, shop, study

STEPS = 2


def earning(prices, groups, room):
    """Goods of which up to 2 each, and `room` in all, are sold in a step; never all the goods of a group."""

    def extend(model):
        goods = [model.variable(f"good_{index}", high=2) for index in range(len(prices))]
        for t in model.steps:
            model.require(sum(good[t] for good in goods) <= room)
            model.pay(-sum(price * good[t] for price, good in zip(prices, goods, strict=True)))
            for group in groups:
                model._formulation.never_together(*(goods[index][t] for index in group))

    return extend


def earned(prices, groups, room):
    """In each step, by the day-ahead plan and by the plan of the last step alone."""
    extend, gains = earning(prices, groups, room), []

    def plan(view):
        plain, extended = (simengine.optimize(view, extend=own, gap=1e-9) for own in (None, extend))
        gains.append((plain.info["objective"] - extended.info["objective"]) / view.horizon)

    study(shop(STEPS), hooks(plan=plan, act=plan))
    assert len(gains) == STEPS + 1
    return gains


def by_listing(prices, groups, room):
    def best_without(unsold):
        ranked = sorted((price for index, price in enumerate(prices) if index not in unsold), reverse=True)
        return sum(price * np.clip(room - 2 * rank, 0, 2) for rank, price in enumerate(ranked))

    return max(map(best_without, itertools.product(*groups)))


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_the_member_that_earns_least_is_left_out(size):
    """It is the last, so a model that ignores members beyond some number leaves out a better one."""
    prices = list(range(size, 0, -1))
    assert earned(prices, [range(size)], 99) == pytest.approx([2 * (sum(prices) - 1)] * (STEPS + 1))


@pytest.mark.parametrize("seed", range(6))
def test_groups_of_mixed_sizes_overlap(seed):
    rng = np.random.default_rng(seed)
    prices, room = rng.integers(1, 30, 8).tolist(), int(rng.integers(9, 16))
    groups = [rng.permutation(8)[:size].tolist() for size in rng.permutation([1, 2, 3, 4, 6])]
    assert earned(prices, groups, room) == pytest.approx([by_listing(prices, groups, room)] * (STEPS + 1))


def test_a_group_needs_a_member():
    with pytest.raises(simengine.RunError, match="exclusive group"):
        simengine.plan(
            shop(STEPS), hooks(plan=lambda view: simengine.optimize(view, extend=earning([1], [[]], 1)))
        )
