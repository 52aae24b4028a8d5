"""Markets: the meter, and the fees for straying from the nomination."""

import numpy as np

from simengine.common.arrays import Array, without_noise
from simengine.devices.keys import value_of
from simengine.plant.commitments import Commitments
from simengine.plant.device import Step
from simengine.plant.frame import FramePart
from simengine.plant.ledger import StepLog, request_columns
from simengine.scenario.market import Market
from simengine.scenario.site import topology_of


class MarketDevice(FramePart[Market]):
    def begin(self) -> None:
        # The highest import of the period so far, or what is paid for already.
        self.peak = self.zeros + self.spec.paid_peak

    def accept(self, step: Step) -> None:
        self.requested = step.setpoints[self.name]
        self.flow = self.zeros
        self.lowest, self.highest = -step.value(self.spec.export_max), step.value(self.spec.import_max)

    def settle(self, step: Step, log: StepLog, commitments: Commitments) -> None:
        values, index = step.values, step.index
        spec, name, hours = self.spec, self.name, self.hours
        flow = without_noise(self.flow)
        bought, sold = np.maximum(flow, 0), np.maximum(-flow, 0)
        nominated = commitments.nominated[name][:, index]
        log.log(name, **{"import": bought, "export": sold})
        log.log(name, day_ahead=commitments.first_nominated[name][:, index], nominated=nominated)
        log.log(name, **request_columns(self.requested, nominated))
        for pollutant, mass in spec.emissions.items():
            log.emit(pollutant, value_of(mass, values) * hours * bought, self.site.emission_price)
        log.pay("energy", value_of(spec.buy_price, values) * hours, bought)
        if spec.sell_price is not None:
            log.pay("energy", -value_of(spec.sell_price, values) * hours, sold)
        if spec.peak_price:
            self._pay_for_peak(log, bought, index)
        log.pay("fees", spec.fee("intraday_fee", values) * hours, commitments.changed[name][:, index])
        excess = without_noise(flow - nominated)
        log.pay("fees", spec.fee("shortfall_fee", values) * hours, np.maximum(excess, 0))
        log.pay("fees", spec.fee("surplus_fee", values) * hours, np.maximum(-excess, 0))

    def _pay_for_peak(self, log: StepLog, bought: Array, step: int) -> None:
        """Each rise of the peak is paid for in the step that causes it."""
        periods, spec = topology_of(self.site).peak_periods[self.name], self.spec
        peak = np.maximum(self.peak, bought)
        log.pay("peak", spec.peak_price * periods.share[self.episodes, step], without_noise(peak - self.peak))
        self.peak = peak
        if step + 1 < self.site.time.steps:
            self.peak = np.where(periods.opens[self.episodes, step + 1], spec.paid_peak, peak)
