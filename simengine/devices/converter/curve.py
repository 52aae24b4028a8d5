"""A unit's part-load curve: each flow is a straight line through its values at minimum and at full load."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simengine.common.arrays import Numbers
from simengine.devices.keys import Values, value_of
from simengine.errors import InputError

if TYPE_CHECKING:
    from simengine.devices.converter.spec import Converter
    from simengine.scenario.site import Site

# A flow at minimum load is at most this share of that at full load. It matters for drawn efficiencies.
FLATTEST = 1 - 1e-6


class Line(NamedTuple):
    """A running unit's flow is `slope` × its rated flow + `offset`."""

    slope: Numbers
    offset: Numbers


def line(unit: Converter, bus: str | None, values: Values) -> Line:
    """Of the output to a bus, or of the input, which need not have one."""
    if bus == unit.rated_on:
        return Line(1.0, 0.0)
    if not unit.outputs_at_min:
        return Line(_per_rated_flow(unit, unit.outputs, bus, values), 0.0)
    least, most = _ends(unit, bus, values)
    if (span := full_load(unit) - unit.min_output) <= 0:
        return Line(least / unit.min_output, 0.0)
    least = np.minimum(least, FLATTEST * most)
    slope = (most - least) / span
    return Line(slope, least - slope * unit.min_output)


def full_load(unit: Converter) -> float:
    """For a capacity that varies, the scenario has filled it in."""
    return float(unit.capacity) if unit.full_load is None else unit.full_load


def check_curve(unit: Converter, site: Site, values: Values) -> None:
    def total(efficiencies: Mapping[str, Any]) -> float:
        # Cooling is heat taken away, and not energy given.
        given = [share for bus, share in efficiencies.items() if site.bus[bus].carrier != "cooling"]
        return float(np.max(sum(value_of(share, values) for share in given)))

    if total(unit.outputs) <= 1 + 1e-9 < (made := total(_at_min(unit))):
        cause = f"the efficiencies add up to {made:.4g}, so the unit would make energy at part load"
        raise InputError(f"{cause}; lower them to 1 or less in all", "outputs_at_min")
    if (top := full_load(unit)) <= unit.min_output:
        return
    for bus in (unit.input, *unit.outputs):
        least, most = np.broadcast_arrays(*np.atleast_1d(*_ends(unit, bus, values)))
        if bus != unit.rated_on and (falls := least >= most * (1 - 1e-12)).any():
            step, what = falls.argmax(), "the input" if bus == unit.input else f"the output to {bus!r}"
            where = f"in step {step}, " if len(falls) > 1 else ""
            raise InputError(
                f"{where}{what} would be {least[step]:.4g} at the rated flow {unit.min_output:g}, and "
                f"{most[step]:.4g} at {top:g}; each flow must rise with the load, so bring these "
                "efficiencies nearer to `outputs`",
                "outputs_at_min",
            )


def _ends(unit: Converter, bus: str | None, values: Values) -> tuple[Numbers, Numbers]:
    """A flow at minimum load, and at full load."""
    return (
        unit.min_output * _per_rated_flow(unit, _at_min(unit), bus, values),
        full_load(unit) * _per_rated_flow(unit, unit.outputs, bus, values),
    )


def _at_min(unit: Converter) -> dict[str, Any]:
    return {**unit.outputs, **unit.outputs_at_min}


def _per_rated_flow(
    unit: Converter, efficiencies: Mapping[str, Any], bus: str | None, values: Values
) -> Numbers:
    intake = 1.0 if unit.rated_on == unit.input else 1 / value_of(efficiencies[unit.rated_on], values)
    return intake if bus is None or bus == unit.input else value_of(efficiencies[bus], values) * intake
