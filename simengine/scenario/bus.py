"""A bus's keys."""

from simengine.scenario.network.physical import BusPhysics
from simengine.tables.table import key
from simengine.tables.values import NonNegative, Positive


class Bus(BusPhysics):
    """A place where the supply and the demand of one carrier must balance: `[bus.NAME]`."""

    carrier: str = key(
        "The energy carrier. Any word is allowed, but rules and defaults know `electricity`, `heat`, "
        "`cooling` and `gas`."
    )
    # A scenario fills these two in, from its other prices.
    lost_load_price: NonNegative = key(
        "The value of lost load (VoLL): the cost of demand that is not served.",
        "price",
        0.0,
        default_text="chosen",
    )
    spill_price: NonNegative = key(
        "The cost of surplus energy that is thrown away (dumped).",
        "price",
        0.0,
        default_text="0 for heat and cooling, else `lost_load_price`",
    )
    heating_value: Positive | None = key(
        "The heating value of the gas. It converts gas volumes in data files to energy.", "kWh/m³", None
    )

    def _complete(self) -> None:
        self._fill(carrier=self.carrier.strip().lower())
        self._check_physics(self.carrier)
