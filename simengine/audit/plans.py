"""The day-ahead plan and the nominations, rebuilt from the logged plans and revisions."""

from collections.abc import Iterator

import numpy as np

from simengine.arrays import Array
from simengine.audit.books import Books


def check_plans(books: Books) -> None:
    """Every set-point has its plans, made of numbers. Only a renewable's cap may be endless."""
    # The plant does not read these, and earlier files lack them.
    unread = [f"{bus}.curtail" for bus in books.site._curtailing]
    for name, default in books.site.setpoints.items():
        if name in unread:
            continue
        for group in ("plans", "revisions") if books.revises else ("plans",):
            starts, plans = _read(books, group, name)
            sound = np.ones_like(books.sheet.played)
            sound[:, starts] = (np.isfinite(plans) | (plans == default)).all(axis=2)
            books.sheet.require(name, "numbers", sound, f"one of its {group} is not made of finite numbers")


def day_ahead(books: Books, name: str) -> Array:
    """Each day's plan holds until the next, however far it looks and however early it was made."""
    time = books.site.time
    _, plans = _read(books, "plans", name)
    return plans[:, :, : time.steps_per_day].reshape(len(plans), -1)[:, : time.steps]


def revisions(books: Books, name: str) -> Iterator[tuple[slice, Array]]:
    """The steps that each revision renominates, from the intraday lead to the day's end, and how."""
    if not books.revises:
        return
    time = books.site.time
    lead = time.count(books.site.forecast.intraday_lead)
    starts, plans = _read(books, "revisions", name)
    for index, start in enumerate(starts):
        end = min((start // time.steps_per_day + 1) * time.steps_per_day, time.steps)
        yield slice(start + lead, end), plans[:, index, lead : end - start]


def _read(books: Books, group: str, name: str) -> tuple[range, Array]:
    """The steps at which plans were made, and the plans: (run, plan, lead)."""
    time, forecast = books.site.time, books.site.forecast
    starts = range(0, time.steps, time.steps_per_day if group == "plans" else time.count(forecast.every))
    leads = min(time.count(forecast.day_ahead_horizon), time.steps)
    return starts, books.sheet.read(group, name, (books.kept, len(starts), leads), name)
