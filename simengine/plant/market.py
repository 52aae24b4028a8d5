"""Markets: the meter, and the fees for straying from the nomination."""

import numpy as np

from simengine.common.arrays import Array, without_noise
from simengine.plant.commitments import Commitments
from simengine.plant.device import Device, Setpoints
from simengine.plant.ledger import Entry
from simengine.scenario.components import Market, Values, value_of
from simengine.scenario.site import topology_of


class MarketDevice(Device[Market]):
    carried = ("peak",)

    def begin(self) -> None:
        # The highest import of the period so far, or what is paid for already.
        self.peak = self.zeros + self.spec.paid_peak

    def accept(self, setpoints: Setpoints, values: Values) -> None:
        self.requested = setpoints[self.name]
        self.flow = self.zeros

    def settle(self, entry: Entry, values: Values, commitments: Commitments, step: int) -> None:
        spec, name, hours = self.spec, self.name, self.hours
        flow = without_noise(self.flow)
        bought, sold = np.maximum(flow, 0), np.maximum(-flow, 0)
        nominated = commitments.nominated[name][:, step]
        entry.log(name, "power", **{"import": bought, "export": sold})
        entry.log(name, day_ahead=commitments.first_nominated[name][:, step], nominated=nominated)
        self._log_request(entry, self.requested, nominated)
        self._emit(entry, {key: value_of(mass, values) for key, mass in spec.emissions.items()}, bought)
        entry.pay("energy", value_of(spec.buy_price, values) * hours, bought)
        if spec.sell_price is not None:
            entry.pay("energy", -value_of(spec.sell_price, values) * hours, sold)
        if spec.peak_price:
            self._pay_for_peak(entry, bought, step)
        entry.pay("fees", spec.fee("intraday_fee", values) * hours, commitments.changed[name][:, step])
        excess = without_noise(flow - nominated)
        entry.pay("fees", spec.fee("shortfall_fee", values) * hours, np.maximum(excess, 0))
        entry.pay("fees", spec.fee("surplus_fee", values) * hours, np.maximum(-excess, 0))

    def _pay_for_peak(self, entry: Entry, bought: Array, step: int) -> None:
        """Each rise of the peak is paid for in the step that causes it."""
        periods, spec = topology_of(self.site).peak_periods[self.name], self.spec
        peak = np.maximum(self.peak, bought)
        entry.pay(
            "peak", spec.peak_price * periods.share[self.episodes, step], without_noise(peak - self.peak)
        )
        self.peak = peak
        if step + 1 < self.site.time.steps:
            self.peak = np.where(periods.opens[self.episodes, step + 1], spec.paid_peak, peak)
