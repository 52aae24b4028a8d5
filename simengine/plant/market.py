"""Markets: the meter, its charges, and the fees for straying from the nomination."""

import numpy as np

from simengine.common.arrays import without_noise
from simengine.devices.keys import value_of
from simengine.plant.charges import DemandMeter, TierMeter
from simengine.plant.commitments import Commitments
from simengine.plant.device import Step
from simengine.plant.frame import FramePart
from simengine.plant.ledger import StepLog, request_columns
from simengine.scenario.market import Market, meter_name
from simengine.scenario.site import topology_of


class MarketDevice(FramePart[Market]):
    def begin(self) -> None:
        calendar, name = topology_of(self.site).contracts[self.name], self.name
        self._fixed = calendar.fixed
        self.tiers = calendar.months and TierMeter(name, self.spec.tiers, calendar.months, self.episodes)
        self.demand = {
            charge: DemandMeter(name, charge, own, self.episodes) for charge, own in calendar.demand.items()
        }

    def meters(self) -> dict[str, TierMeter | DemandMeter]:
        """By the name under which the plant keeps their state."""
        named = {meter_name(self.name, charge): meter for charge, meter in self.demand.items()}
        return {**named, self.name: self.tiers} if self.tiers else {**named}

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
        if self._fixed is not None:
            log.pay("fixed", 1.0, self._fixed[self.episodes, index])
        if self.tiers:
            self.tiers.settle(index, bought * hours, log)
        for meter in self.demand.values():
            meter.settle(index, bought, log)
        log.pay("fees", spec.fee("intraday_fee", values) * hours, commitments.changed[name][:, index])
        excess = without_noise(flow - nominated)
        log.pay("fees", spec.fee("shortfall_fee", values) * hours, np.maximum(excess, 0))
        log.pay("fees", spec.fee("surplus_fee", values) * hours, np.maximum(-excess, 0))
