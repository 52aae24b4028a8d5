"""Charts of one strategy on one day."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np
import pandas as pd

from simengine.common.arrays import Array
from simengine.devices.declaration import Control, Declaration, State
from simengine.devices.keys import series_of
from simengine.report.canvas import Canvas
from simengine.report.chosen_days import LUMP_SUMS
from simengine.report.event_strip import event_strip
from simengine.report.flows import REMAINDERS, Flow, flows, logged_sum
from simengine.report.forecast_charts import forecast_charts
from simengine.report.network_charts import gauges
from simengine.report.reading import Span
from simengine.report.record import NET_IMPORT, main_market
from simengine.report.style import ALARM, INK, MUTED, PALETTE, Chart, Json, date_text, faded, text, unit_of
from simengine.results.digits import decimals_for, figure
from simengine.scenario.network.link import most_sent
from simengine.scenario.site import topology_of

RESPONSE_COLOURS = (PALETTE[0], PALETTE[6], *PALETTE[1:6])


class Day(Canvas):
    def topics(self) -> dict[str, Callable[[], Iterator[Chart]]]:
        return {
            "Supply and demand": self._buses,
            "Events": lambda: event_strip(self),
            "Links": self._links,
            "Voltages, pressures and temperatures": lambda: gauges(self),
            "Demand response": self._responses,
            "Flexible devices": lambda: self._states(self._having("flexible"), "flexible devices"),
            "Storage and prices": self._levels_and_prices,
            "Plan against outcome": self._plans,
            "Forecasts against the actual": lambda: forecast_charts(self),
            "What the strategy chose": self._choices,
        }

    def caption(self) -> str:
        """Call it after the charts, which add what they left out."""
        time, cost = self.site.time, self.study.costs[self.label][self.span.run]
        is_part = self.steps < time.steps
        where = [f"Run {self.span.run:,}"] if self.study.results.runs > 1 or not is_part else []
        if is_part:
            number = (self.start.date() - Span(self.span.run, 0, 0).begins(time).date()).days + 1
            where.append(f"{'day' if where else 'Day'} {number}")
        if time.start:
            where.append(f"{self.start:%A} {date_text(self.start)}" if is_part else date_text(self.start))
        outcome = f"the run cost {self._money(cost)}" if np.isfinite(cost) else "the run failed"
        if is_part and np.isfinite(cost):
            outcome = self._outcome_of_day()
        parts = [f"{', '.join(where)}. Under {self.label}, {outcome}."]
        if self.stride > 1:
            parts.append(f"Each point covers {self.stride} steps.")
        return " ".join(parts + self.notes)

    def _outcome_of_day(self) -> str:
        said = f"the day cost {self._money(self.study.step_costs(self.label, self.index, LUMP_SUMS).sum())}"
        if market := main_market(self.site):
            peak = self.read(market, "import").max()
            said += f", and import from {market} reached {figure(peak, decimals_for([peak], 3))} "
            said += self.site.power_unit
        return said

    def _money(self, amount: float) -> str:
        return f"{figure(amount, 2 if abs(amount) < 1000 else 0)} {self.site.currency}"

    def _buses(self) -> Iterator[Chart]:
        buses, colours = self.first(self.buses, "buses"), self.study.device_colours
        found = [flow for flow in flows(self.study, self.label, self.index, buses) if _matters(flow.power)]
        for bus in buses:
            own = [flow for flow in found if flow.bus == bus]
            traces = [
                self.bars(flow.name, flow.power, colours.get(flow.name, "#cfd5db"))
                for flow in self._largest([flow for flow in own if flow.kind not in REMAINDERS])
            ]
            traces += [
                self.bars(flow.name, flow.power, ALARM if flow.kind == "unserved" else MUTED, hatched=True)
                for flow in own
                if flow.kind in REMAINDERS
            ]
            sources = topology_of(self.site).on(bus, "curtailable")
            unused = np.zeros(self.steps)
            for name, _, port in sources:
                unused += self.study.value(port.most_given, self.index) - self.logged(name, port.gives)
            if _matters(unused):
                traces.append(self.bars("curtailed", unused, colours[sources[0].name], hatched=True))
            # In a narrow chart the legend has a row for each flow.
            height = 340 + 18 * max(len(traces) - 4, 0) * (len(buses) > 4)
            unit = f"← demand · supply → ({self.site.power_unit})"
            yield self.chart(f"bus.{bus}", f"Bus {bus}", traces, unit, height)

    def _largest(self, own: list[Flow]) -> list[Flow]:
        """The small flows of a crowded bus are summed, so that it still balances."""
        if not self.most or len(own) <= self.most:
            return own
        own = sorted(own, key=lambda flow: -np.nansum(np.abs(flow.power)))
        rest = np.array([flow.power for flow in own[self.most - 2 :]])
        sums = {"other supply": rest.clip(min=0).sum(axis=0), "other demand": rest.clip(max=0).sum(axis=0)}
        return own[: self.most - 2] + [Flow("", name, "", power) for name, power in sums.items()]

    def _having(self, *roles: str) -> dict[str, Declaration]:
        return {name: each for name, each in self.shown_devices().items() if each.role in roles}

    def _levels_and_prices(self) -> Iterator[Chart]:
        yield from self._states(self._having("buffer", "coupled", "curtailable"), "stores")
        colours, prices = self.study.device_colours, []
        for name in self.first(self.shown(self.site.market), "markets"):
            for side, dash in (("buy", "solid"), ("sell", "dot")):
                if (key := getattr(self.site.market[name], f"{side}_price")) is not None:
                    price = self.study.value(key, self.index)
                    prices.append(self.stairs(f"{name}, {side}", price, colours[name], dash=dash))
        if prices:
            yield self.chart("prices", "Prices", prices, self.price_unit, rangemode="tozero")

    def _states(self, devices: dict[str, Declaration], noun: str) -> Iterator[Chart]:
        """A chart for each title, with a line for each device that has a state under it."""
        charts: dict[str, dict[str, State]] = defaultdict(dict)
        for name, declared in devices.items():
            for state in declared.states:
                if state.chart:
                    charts[state.chart][name] = state
        for title, states in charts.items():
            traces, span = [], self.span
            for name in self.first(states, noun):
                terms = states[name].charted or {states[name].name: 1}
                ends = logged_sum(self.study, self.label, (span.run, slice(span.stop)), name, terms)
                values = np.append(states[name].initial, ends)[span.start :: self.stride]
                line = {"mode": "lines", "line": {"color": self.study.device_colours[name], "width": 2.5}}
                traces.append(self.trace("scatter", name, values) | line)
                traces += self._band(name, states[name])
            name, state = next(iter(states.items()))
            key, unit = "levels" if state.name == "level" else state.name, devices[name].columns[state.name]
            scale = "normal" if unit == "°C" else "tozero"
            yield self.chart(key, title, traces, unit_of(unit, self.site), rangemode=scale)

    def _band(self, device: str, state: State) -> list[Json]:
        colour, words = self.study.device_colours[device], f"{device}, band"
        ends = [self.study.value(end, self.index) for end in state.band if end is not None]
        traces = [
            self.stairs(words, end, colour, dash="dash", width=1) | {"legendgroup": words} for end in ends
        ]
        for upper in traces[1:]:
            upper |= {"fill": "tonexty", "fillcolor": faded(colour, 0.1), "showlegend": False}
        return traces

    def _plans(self) -> Iterator[Chart]:
        meter = Control(outcome=NET_IMPORT, label="net import")
        controls = dict.fromkeys(self.shown(self.site.market), meter)
        for role in ("buffer", "coupled", "flexible"):
            controls |= {name: each.controls[0] for name, each in self._having(role).items()}
        for name in self.first(controls, "plans"):
            if (planned := self.planned(name)) is None or np.isinf(planned).all():
                continue
            control, outcome = controls[name], self.logged(name, controls[name].outcome)
            if not _matters(outcome) and not _matters(planned):
                continue
            traces = self._against_plan(name, "outcome", outcome, planned)
            if name in self.site.market and _matters((last := self.read(name, "nominated")) - planned):
                traces.append(self.stairs("last nomination", last, INK, width=1))
            yield self.chart(
                f"plan.{name}",
                name,
                traces,
                f"{control.label or 'outcome'} ({unit_of(control.unit, self.site)})",
                220,
            )

    def _against_plan(self, device: str, words: str, outcome: Array, planned: Array | None) -> list[Json]:
        colour = self.study.device_colours[device]
        traces = [self.stairs(words, outcome, colour) | {"fill": "tozeroy", "fillcolor": faded(colour, 0.2)}]
        if planned is not None:
            traces.append(self.stairs("day-ahead plan", planned, INK, dash="dot", width=1.5))
        return traces

    def _links(self) -> Iterator[Chart]:
        for name in self.first(self.shown(self.site.link), "links"):
            link, flow = self.site.link[name], self.read(name, "flow")
            traces = self._against_plan(name, "sent", flow, self.planned(name))
            most = most_sent(link, {key: self.study.series(key, self.index) for key in series_of(link)})
            # A capacity far above the flow would flatten it.
            sides = [sign for sign in (1, -1) if np.any(sign * flow > most / 2)]
            for sign in sides:
                line = self.stairs("capacity", sign * most, ALARM, dash="dash", width=1)
                traces.append(line | {"legendgroup": "capacity", "showlegend": sign == sides[0]})
            title, unit = f"{name}: {link.from_} → {link.to}", f"← back · forth → ({self.site.power_unit})"
            yield self.chart(f"link.{name}", title, traces, unit, 220, rangemode="tozero")

    def _responses(self) -> Iterator[Chart]:
        flexible = self._having("fixed")
        for name in self.first([name for name, each in flexible.items() if each.controls], "flexible loads"):
            yield self._response(name, flexible[name])
        yield from self._states(flexible, "flexible loads")

    def _response(self, name: str, declared: Declaration) -> Chart:
        """What came of each set-point, with the sign of its effect on the power taken, against the plan."""
        takes, traces, planned = declared.ports[0].takes, [], np.zeros(self.steps)
        for control, colour in zip(declared.controls, cycle(RESPONSE_COLOURS)):
            sign = -1 if any(takes.get(column) == -1 for column in control.outcome) else 1
            traces.append(
                self.bars(
                    control.label or control.name or "outcome",
                    sign * self.logged(name, control.outcome),
                    colour,
                )
            )
            if (plan := self.planned(control.setpoint_of(name))) is not None:
                planned += sign * plan
        traces.append(self.stairs("day-ahead plan", planned, INK, dash="dot", width=1.5))
        unit = declared.controls[0].unit
        axis = f"← less · more → ({self.site.power_unit})" if unit == "power" else unit_of(unit, self.site)
        return self.chart(f"response.{name}", name, traces, axis, 220)

    def _choices(self) -> Iterator[Chart]:
        colour = self.study.colours[self.label]
        for name in self.first(self.study.recorded(self.label), "logged columns"):
            values = self.study.column(self.label, name, self.index)
            y: Json = {}
            title, unit = name, "value"
            if name == "oedp.group":
                # A choice holds until the next release.
                values = pd.Series(values).ffill().to_numpy()
                title, unit, y = "The group that oedp chose", "group (0: day-ahead)", {"tickformat": "d"}
            # A mean of two choices is no choice, so these are sampled.
            values = values[:: self.stride]
            if (codes := self.study.codes(self.label, name)) and np.isfinite(values).any():
                met = np.unique(values[np.isfinite(values)]).tolist()
                values = np.where(np.isfinite(values), np.searchsorted(met, values), np.nan)
                title, unit = re.sub(r"^ras\.(.*)\.situation$", r"The situation that ras met on \1", name), ""
                names = [text(f"{code:g} {codes.get(code, '')}") for code in met]
                y = {"tickvals": list(range(len(met))), "ticktext": names}
                y |= {"zeroline": False, "range": [-0.5, len(met) - 0.5]}
            trace = self.trace("scatter", name, values, 0.5) | {"mode": "markers"}
            trace |= {"marker": {"color": colour, "symbol": "square", "size": 8}, "showlegend": False}
            yield self.chart(f"record.{name}", title, [trace], unit, 220, **y)


def _matters(values: Array) -> bool:
    return bool((np.abs(values) > 1e-6).any())
