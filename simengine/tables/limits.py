"""How large a study may be. Far above real sites, these turn a slip of the pen into a message."""

from simengine.errors import InputError

MOST_SCENARIO_BYTES = 20_000_000
# Of all episodes together. Ten years of five-minute steps are about a million.
MOST_STEPS = 10_000_000
# Buses count as devices.
MOST_DEVICES = 2_000
MOST_SERIES = 2_000
# Steps × columns of data, at 8 bytes each.
MOST_VALUES = 200_000_000
# Files in a chain of `extend`, and the characters that `like` saves writing.
MOST_EXTENDED = 16
MOST_COPIED = 2_000_000
# Of one formula; the formulas that lead to one another; and the names, numbers and operations in all of them.
MOST_FORMULA_CHARACTERS = 1_000
MOST_BRACKETS = 20
MOST_CHAINED = 20
MOST_TERMS = 20_000
MOST_RUNS = 10_000_000
# Of one source. A clock tariff may have one for each minute.
MOST_RULES = 5_000
# The entries of a timetable, and the midnights in one of its sessions.
MOST_TIMETABLED = 1_000
MOST_NIGHTS = 31
# Values in a sample of errors.
MOST_SAMPLED = 1_000_000
# Of one market or one demand charge.
MOST_DEMAND_CHARGES = 50
MOST_TIERS = 50
MOST_HIGHEST_DAYS = 366
MOST_RATCHET_MONTHS = 120


def check_limit(count: int, most: int, what: str, cure: str, *place: str) -> None:
    if count > most:
        raise InputError(f"{count:,} {what} are over the limit of {most:,}; {cure}", *place)
