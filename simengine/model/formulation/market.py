"""Markets. Straying from a nomination costs the imbalance fee, or the intraday fee if it may still change."""

import math
from functools import partial

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import Values, value_of
from simengine.model.formulation.charges import add_charges
from simengine.model.formulation.formulation import Formulation, PerStep, Solution, is_committed, planned
from simengine.model.formulation.preference import GIVING_AWAY, METERING, TAKING_FOR_FREE
from simengine.model.inputs import ProblemInputs
from simengine.scenario.charges import lowest_add
from simengine.scenario.market import Market, nomination_range


def add_market(model: Formulation, name: str, market: Market) -> None:
    site, price_keys = model.site, [market.buy_price, *market.emissions.values()]

    def buy_price(values: Values) -> Numbers:
        return value_of(market.buy_price, values) + site.emission_cost(market.emissions, values)

    most_bought, most_sold = market.import_max, 0.0
    if market.export_max or market.import_max == math.inf or isinstance(market.import_max, str):
        most_bought = model.big_m(market.import_max, lambda most: most.bought(name))
    if market.export_max:
        most_sold = model.ceiling(lambda most: most.sold(name))
    bought = model.decide(f"{name}.import", high=most_bought)
    sold = model.decide(f"{name}.export", high=most_sold)
    model.keep_within(bought, market.import_max, f"{name}.import_max")
    model.keep_within(sold, market.export_max, f"{name}.export_max")
    model.weigh(name, bought, METERING)
    model.weigh_by(
        model.coefficient(price_keys, lambda values: buy_price(values) == 0), bought, TAKING_FOR_FREE
    )
    buy = model.coefficient(price_keys, buy_price)
    for t in model.steps:
        model.pay(model.hours * buy[t] * bought[t])
    if market.export_max and market.sell_price is not None:
        sell = model.series(market.sell_price)
        unpaid = model.coefficient(
            [market.sell_price], lambda values: value_of(market.sell_price, values) == 0
        )
        model.weigh(name, sold, METERING)
        model.weigh_by(unpaid, sold, GIVING_AWAY)
        # Unless selling pays more than buying costs, running both ways is never better than the difference.
        sell_exceeds_buy = model.parameter(
            lambda now: (
                value_of(market.sell_price, now.values) > buy_price(now.values) + lowest_add(market.tiers)
            )
        )
        for t in model.steps:
            model.pay(-model.hours * sell[t] * sold[t])
        model.one_way(f"{name}.import", f"{name}.export", sell_exceeds_buy)
    if market.shortfall_fee or market.surplus_fee:
        model.pay_for_distance(
            name,
            [bought[t] - sold[t] for t in model.steps],
            _nomination_range(model, market),
            lambda now: now.nominated[name],
            above=lambda now: _fee(market, "shortfall_fee", now),
            below=lambda now: _fee(market, "surplus_fee", now),
            owner=name,
        )
    add_charges(model, name)

    def nomination(solution: Solution, now: ProblemInputs) -> Numbers:
        net, standing = solution[f"{name}.import"] - solution[f"{name}.export"], now.nominated[name]
        change = market.fee("intraday_fee", now.values)
        stray = np.where(net > standing, *(market.fee(key, now.values) for key in _IMBALANCE_FEES))
        worthwhile = _is_open(now) & ((change < stray) | (change == 0))
        return planned(solution, name, np.where(worthwhile | ~is_committed(now), net, standing))

    model.setpoints[name] = nomination


_IMBALANCE_FEES = ("shortfall_fee", "surplus_fee")


def _nomination_range(model: Formulation, market: Market) -> tuple[PerStep, PerStep]:
    if not isinstance(market.export_max, str) and not isinstance(market.import_max, str):
        return -market.export_max, market.import_max
    ends = partial(nomination_range, market, model.site.series)
    return model.parameter(lambda now: ends(now.values)[0]), model.parameter(lambda now: ends(now.values)[1])


def _fee(market: Market, key: str, now: ProblemInputs) -> Numbers:
    fee = market.fee(key, now.values)
    if now.closed >= now.steps:
        return fee
    return np.where(_is_open(now), np.minimum(fee, market.fee("intraday_fee", now.values)), fee)


def _is_open(now: ProblemInputs) -> Numbers:
    return np.arange(now.steps) >= now.closed
