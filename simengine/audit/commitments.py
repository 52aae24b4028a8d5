"""The day-ahead plan and the nominations, rebuilt from the logged plans and revisions."""

from collections.abc import Iterator

import numpy as np

from simengine.audit.context import AuditContext
from simengine.common.arrays import Array, Numbers
from simengine.scenario.site import topology_of


def check_plans(context: AuditContext) -> None:
    """Every set-point has its plans, made of numbers. Only a renewable's cap may be endless."""
    # The plant does not read these, and earlier files lack them.
    unread = [f"{bus}.curtail" for bus in topology_of(context.site).curtailing]
    for name, default in context.site.setpoints.items():
        if name in unread:
            continue
        for group in ("plans", "revisions") if context.revises else ("plans",):
            starts, plans = _read(context, group, name)
            sound = np.ones_like(context.checker.played)
            sound[:, starts] = (np.isfinite(plans) | (plans == default)).all(axis=2)
            context.checker.require(
                name, "numbers", sound, f"one of its {group} is not made of finite numbers"
            )


def day_ahead(context: AuditContext, name: str) -> Array:
    """Each day's plan holds until the next, however far it looks and however early it was made."""
    time = context.site.time
    _, plans = _read(context, "plans", name)
    return plans[:, :, : time.steps_per_day].reshape(len(plans), -1)[:, : time.steps]


def most_nominated(context: AuditContext, limit: str | float) -> Numbers:
    """A limit holds for nominations as far as it is known beforehand."""
    if isinstance(limit, str) and (series := context.site.series[limit]).kind != "certain":
        return series.max
    return context.value(limit)


def revisions(context: AuditContext, name: str) -> Iterator[tuple[tuple[Array | slice, slice], Array]]:
    """In order of time: the runs and steps that each revision renominates, and how.

    The steps reach from the intraday lead to the day's end.
    """
    if not context.revises:
        return
    time = context.site.time
    lead = time.count(context.site.forecast.intraday_lead)
    starts, plans = _read(context, "revisions", name)
    made: dict[int, tuple[Array | slice, Array]] = {
        at: (slice(None), plans[:, n]) for n, at in enumerate(starts)
    }
    if asked := context.requests:
        for step in np.unique(asked["step"]).astype(int).tolist():
            own = asked["step"] == step
            made[step] = (
                asked["run"][own].astype(int) - context.checker.runs.start,
                asked[f"plans/{name}"][own],
            )
    for start, (rows, plan) in sorted(made.items()):
        end = min((start // time.steps_per_day + 1) * time.steps_per_day, time.steps)
        yield (rows, slice(start + lead, end)), plan[:, lead : end - start]


def _read(context: AuditContext, group: str, name: str) -> tuple[range, Array]:
    """The steps at which plans were made, and the plans: (run, plan, lead)."""
    time, forecast = context.site.time, context.site.forecast
    starts = range(0, time.steps, time.steps_per_day if group == "plans" else time.count(forecast.every))
    leads = min(time.count(forecast.day_ahead_horizon), time.steps)
    return starts, context.checker.read(group, name, (context.kept, len(starts), leads), name)
