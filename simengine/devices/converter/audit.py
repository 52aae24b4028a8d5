"""The audit of a converter."""

import math

import numpy as np

from simengine.audit.context import UNLOGGED, AuditContext, previous
from simengine.audit.device import DeviceAudit, context_of
from simengine.audit.starving import may_be_starved
from simengine.common.arrays import Array
from simengine.devices.converter.spec import Converter


def check_converter(audit: DeviceAudit, spec: Converter) -> None:
    context, name = context_of(audit), audit.name
    checker, capacity = context.checker, context.value(spec.capacity)
    if spec.full_load is not None:
        capacity = np.minimum(capacity, spec.full_load)
    output, on = context.bounded(name, "output", capacity), context.column(name, "on")
    # NaN stands for a unit that may begin in any state: fmax and fmin skip it, and comparisons are false.
    initial = math.nan if spec.initial_output is None else spec.initial_output
    before, was_on = previous(output, initial), previous(on, np.sign(initial))
    ramp = spec.ramp * context.hours
    high = np.fmin(np.maximum(before + ramp, spec.min_output), capacity)
    low = np.minimum(np.fmax(before - ramp, spec.min_output), high)
    checker.within(name, "ramp", "under its ramp, output", output, 0.0, high)
    may_run, must_run = _commitment(context, name, spec, on, was_on, before)
    accepted = context.accepted(
        name, lambda asked: np.clip(asked, low, high) * (may_run & (must_run | (asked > 0)))
    )
    if spec.backup:
        accepted = accepted + context.column(name, "backup")
        runs = may_run & (must_run | (accepted > UNLOGGED))
        checker.within(
            name, "backup", "under local control, its set-point", accepted, low * runs, high * runs
        )
    bound = (output > 0) | (must_run & (accepted > 0))
    checker.equal(name, "on/off", "on", on, 1.0 * (bound if spec.min_output else output > 0))
    fed = ~may_be_starved(context, spec.input, output)
    checker.within(name, "ramp", "under its ramp and minimum, output", output, low * (bound & fed), math.inf)
    checker.within(name, "set-point", "under its set-point, output", output, accepted * fed, accepted)
    trip = np.where(bound & (low - output > UNLOGGED), low - output, 0.0)
    context.expect(name, "trip", "trip", trip)

    if spec.outputs_at_min:
        intake = _part_load(context, name, spec, output)
    else:
        efficiency = 1.0 if spec.rated_on == spec.input else context.value(spec.outputs[spec.rated_on])
        intake = context.expect(name, "input", "efficiency", output / efficiency)
    context.emit(spec.emissions, intake)
    context.pay("operation", context.value(spec.cost), output)
    context.pay("operation", spec.running_cost, on)
    context.pay("violation", context.site.violation_price, trip)
    context.costs["start"].add(spec.start_cost * (on > was_on) + spec.stop_cost * (on < was_on))


def _part_load(context: AuditContext, name: str, spec: Converter, output: Array) -> Array:
    """Check each flow against its values at the two ends of the curve. Returns the input."""
    least, most = spec.min_output, float(spec.full_load or spec.capacity)
    ends = []
    for rated, efficiencies in ((least, {**spec.outputs, **spec.outputs_at_min}), (most, spec.outputs)):
        shares = {bus: context.value(share) for bus, share in efficiencies.items()}
        intake = rated / shares.pop(spec.rated_on, 1.0)
        ends.append({"input": intake} | {f"output[{bus}]": share * intake for bus, share in shares.items()})
    for column, high in ends[1].items():
        low, way = ends[0][column], np.zeros_like(output)
        if most > least:
            low, way = np.minimum(low, (1 - 1e-6) * high), (output - least) / (most - least)
        due = np.where(output < least, low * output / least, low + way * (high - low))
        context.expect(name, column, "efficiency", due)
    return context.column(name, "input")


def _commitment(
    context: AuditContext, name: str, spec: Converter, on: Array, was_on: Array, before: Array
) -> tuple[Array, Array]:
    """Check the minimum times. Returns when the unit may run, and when it may not stop."""
    if not spec.min_output:
        return np.ones(on.shape, dtype=bool), np.ones(on.shape, dtype=bool)
    time, require = context.site.time, context.checker.require
    steps = np.arange(time.steps)
    began = -math.inf if spec.initial_time is None else -(spec.initial_time // time.step)
    switched = np.maximum.accumulate(np.where(abs(on - was_on) > 0, steps, began), axis=1)
    held = steps - previous(switched, began)
    able = np.broadcast_to(context.value(spec.capacity) >= spec.min_output, on.shape)
    resting = (was_on == 0) & (held < time.count(spec.min_down))
    young = (was_on > 0) & (held < time.count(spec.min_up)) & able
    fast = (before > max(spec.min_output, spec.ramp * context.hours) + UNLOGGED) & able
    require(name, "minimum time", ~(resting & (on > 0)), "it starts within its min_down")
    require(name, "minimum time", ~(young & (on == 0)), "it stops within its min_up")
    require(name, "ramp", ~(fast & (on == 0)), "it stops faster than its ramp allows")
    return able & ~resting, young | fast
