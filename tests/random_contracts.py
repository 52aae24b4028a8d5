"""Small sites under random contracts, as plain keys that both simengine and the reckoning can read."""

from copy import deepcopy

import numpy as np
import pandas as pd

from tests.systems import Dice

# Local midnights near which something happens: a month or year ends, 29 February, or the clocks change.
OCCASIONS = (
    ("UTC", "2024-02-29"),
    ("Asia/Kathmandu", "2024-03-01"),
    ("Europe/Berlin", "2023-03-01"),
    ("America/Los_Angeles", "2025-01-01"),
    ("Europe/Berlin", "2024-03-31"),
    ("Europe/Berlin", "2021-10-31"),
    ("Europe/London", "2024-04-01"),
    ("America/New_York", "2020-11-01"),
    # By half an hour.
    ("Australia/Lord_Howe", "2023-10-01"),
    ("Australia/Lord_Howe", "2024-04-07"),
    # At midnight: the month's first hour is skipped, or comes twice, or a day's last does.
    ("America/Asuncion", "2023-10-01"),
    ("America/Havana", "2020-11-01"),
    ("America/Santiago", "2024-04-07"),
)
MINUTES = (15, 30, 60, 60, 120, 180, 360, 480, 720, 1440, 1440)
WITH_TAX = 1.25
HOURS_IN = {"day": 24, "month": 730, "year": 8760}
SIZES = {"above", "minimum", "paid_peak", "capacity", "charge_max", "discharge_max", "min_output"}
SIZES |= {"import_max", "export_max", "initial_output"}
PRICES = {"price", "add", "peak_price", "cost", "lost_load_price", "refill_price", "value"}


def site(seed, steps=(3, 16), minutes=MINUTES, errors=False, convex=False):
    """The keys of a scenario in kW. If it is `convex`, nothing in it calls for a binary."""
    dice = Dice(seed, 0)
    minutes, steps, episodes = dice.pick(*minutes), dice.number(*steps), dice.pick(1, 1, 2, 3)
    dice.steps = steps * episodes
    zone, day = dice.pick(*OCCASIONS)
    start = pd.Timestamp(day).tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    start -= pd.Timedelta(minutes=minutes * dice.number(0, dice.steps - 1) + dice.pick(0, 0, 0, 15, -60))
    dates = [str(start.date() + pd.Timedelta(days=n)) for n in range(2 + dice.steps * minutes // 1440)]
    time = {"start": start.isoformat(), "timezone": zone, "step": f"{minutes}min", "episodes": episodes}
    time |= {"length": f"{minutes * steps}min", "holidays": [date for date in dates if dice.chance(0.2)]}

    def series(low, high):
        return {"forecast": dice.profile(low, high)} | ({"actual": dice.profile(low, high)} if errors else {})

    def prices(low, high):
        return {"forecast": [cents / 100 for cents in dice.profile(low, high)]}

    battery = {"capacity": dice.number(2, 20) * minutes / 60, "initial": dice.pick("0%", "50%")}
    battery |= {"charge_max": dice.number(1, 8), "discharge_max": dice.number(1, 8)}
    battery |= dice.some(charge_efficiency=0.9, discharge_efficiency=0.8)
    engine = {"outputs": {"power": 1}, "capacity": dice.number(2, 6), "cost": dice.number(20, 90) / 100}
    engine |= {} if convex else dice.some(0.3, min_output=2)
    market = {"bus": "power", "buy_price": "buy"} | dice.some(0.3, import_max=dice.number(12, 16))
    if dice.chance(0.6):
        market |= {"sell_price": "sell"} | dice.some(export_max=dice.number(1, 6))
    contract = _Contract(dice, minutes, minutes * steps / 60, dates, convex)
    rules = [{"value": 0.02}, *({"value": dice.number(-5, 20) / 100} | contract.when() for _ in range(2))]
    market |= dice.some(buy_price={"formula": f"(buy + network) * {WITH_TAX}"})
    return {
        "power_unit": "kW",
        "time": time,
        "forecast": {"every": f"{minutes * dice.number(1, 4)}min"},
        "series": {
            "use": series(0, 12),
            "sun": series(0, 7),
            "buy": prices(dice.pick(-15, 5, 20), 40),
            "network": {"forecast": {"rules": rules}},
            "sell": prices(-5, dice.pick(5, 25)),
        },
        "bus": {"power": {"carrier": "electricity"}},
        "load": {"home": {"bus": "power", "demand": "use"}},
        "renewable": dice.some(pv={"bus": "power", "available": "sun"}),
        "storage": dice.some(0.9, battery={"bus": "power", **battery}),
        "converter": dice.some(0.4, engine=engine),
        "market": {"grid": market | contract.keys()},
    }


class _Contract:
    def __init__(self, dice, minutes, hours, dates, convex):
        self.dice, self.minutes, self.hours, self.dates, self.convex = dice, minutes, hours, dates, convex

    def keys(self):
        dice = self.dice
        keys = dice.some(daily_charge=dice.number(-1, 5), monthly_charge=dice.number(1, 90))
        keys |= dice.some(tiers=self.tiers(HOURS_IN["month"], 0.02, -8))
        if dice.chance(0.3):
            period = dice.pick("month", "episode")
            keys |= {"peak_price": self.worth(period) * dice.number(1, 9), "peak_period": period}
            keys |= dice.some(paid_peak=dice.number(0, 8))
        return keys | {"demand_charge": {name: self.charge() for name in "abc"[: dice.pick(1, 1, 2, 3)]}}

    def worth(self, period):
        """A price of power that competes with those of energy, though the episode pays only a share of it."""
        return HOURS_IN.get(period, self.hours) / self.dice.pick(20, 100)

    def tiers(self, size, price, lowest):
        dice, count = self.dice, self.dice.number(1, 3)
        starts, adds = np.sort(dice.rng.choice(10, count, replace=False)), dice.rng.integers(lowest, 9, count)
        adds = np.sort(abs(adds)) if self.convex else adds
        return [{"above": size * int(a), "add": price * int(b)} for a, b in zip(starts, adds, strict=True)]

    def charge(self):
        dice, period = self.dice, self.dice.pick("day", "month", "month", "month", "year", "episode")
        worth, base = self.worth(period), dice.number(0, 6)
        charge = {"price": worth * base} | dice.some(0.4 if base else 1, tiers=self.tiers(1, worth, -base))
        if dice.chance(0.3) and not self.convex:
            powers = np.sort(dice.rng.choice(13, dice.number(1, 4), replace=False)).tolist()
            sums = np.cumsum(dice.rng.integers(0, 12, len(powers))) * worth
            charge = {"steps": [list(pair) for pair in zip(powers, sums.tolist(), strict=True)]}
        lengths = [self.minutes * n for n in (1, 2, 3, 4, 8) if 1440 % (self.minutes * n) == 0]
        charge |= dice.some(
            0.4,
            when=dice.pick(self.when(), [self.when(), self.when()]),
            interval=f"{dice.pick(*lengths[1:] or lengths)}min",
            highest=dice.number(2, 4),
        )
        if period == "day":
            charge.pop("highest", None)
        if period == "month" and dice.chance():
            ratchet = {"share": dice.pick(0.5, 0.8, 1), "months": dice.pick(1, 2, 11)}
            charge["ratchet"] = ratchet | dice.some(0.4, of=self.months())
        return charge | {"period": period} | dice.some(0.25, minimum=dice.number(1, 8))

    def months(self):
        return self.dice.pick("Nov-Feb", "Mar-Oct", ["Feb", "Sep-Oct", "Dec"], ["Jan", "Mar", "Nov"])

    def when(self):
        dice = self.dice
        hours = dice.pick("07:00-21:00", "22:00-02:30", "00:15-00:45", ["02:00-03:00", "17:30-24:00"])
        days = dice.pick("Mon-Fri", "Fri-Mon", "holiday", ["Sat-Sun", "holiday"])
        first, last = sorted([dice.pick(*self.dates), dice.pick(*self.dates)])
        when = dice.some(0.6, hours=hours) | dice.some(0.3, days=days, months=self.months())
        return when | dice.some(0.15, **{"from": first, "until": last}) or {"hours": hours}


def scaled(keys, factor, unit="kW"):
    """With all power and energy `factor` times as large, and all prices as much smaller."""

    def converted(value, key):
        if key == "steps":
            return [[power * factor, cost] for power, cost in value]
        if isinstance(value, dict):
            return {name: converted(entry, name) for name, entry in value.items()}
        if isinstance(value, list):
            return [converted(entry, key) for entry in value]
        return value * factor if key in SIZES else value / factor if key in PRICES else value

    series = {
        name: {
            kind: converted(values, "capacity" if name in ("use", "sun") else "price")
            for kind, values in own.items()
        }
        for name, own in keys["series"].items()
    }
    return converted(keys, None) | {"series": series, "power_unit": unit}


def in_megawatts(keys):
    return scaled(keys, 0.001, "MW")


def in_long_form(keys):
    """With a demand charge in place of `peak_price`."""
    keys = deepcopy(keys)
    market = keys["market"]["grid"]
    tier = {"above": market.pop("paid_peak", 0), "add": market.pop("peak_price")}
    market["demand_charge"]["long"] = {"tiers": [tier], "period": market.pop("peak_period")}
    return keys
