"""A bus's keys."""

from simengine.scenario.network.physical import BusPhysics
from simengine.tables.table import key
from simengine.tables.values import NonNegative, Positive


class Bus(BusPhysics):
    """A place where the supply and the demand of one carrier must balance: `[bus.NAME]`."""

    carrier: str = key("Any word. Rules and defaults recognise `electricity`, `heat`, `cooling` and `gas`.")
    # A scenario fills these two in, from its other prices.
    lost_load_price: NonNegative = key(
        "What unserved load costs: the value of lost load.", "price", 0.0, default_text="chosen"
    )
    spill_price: NonNegative = key(
        "What energy costs that is thrown away.",
        "price",
        0.0,
        default_text="0 for heat and cooling, else `lost_load_price`",
    )
    heating_value: Positive | None = key(
        "The energy in a volume of its gas. It converts the volumes in data files.", "kWh/m³", None
    )

    def _complete(self) -> None:
        self._fill(carrier=self.carrier.strip().lower())
        self._check_physics(self.carrier)
