"""Whether a bill is so near zero that a percentage of it means nothing."""

import numpy as np

from simengine.results.hdf5.layout import datasets
from simengine.results.hdf5.read_errors import parsing
from simengine.results.hdf5.study_reader import Reader

# Of all that is paid and earned. A bill falls below it once earnings make up for 60 % of the payments.
NEAR_ZERO = 0.25
_MOST_RUNS = 30


def is_near_zero(reader: Reader, label: str) -> bool:
    """Steps tell payments from earnings best, but a run's ledger lines must do if no run was kept."""
    with reader.open() as file, parsing():
        group = reader.group(file, label)
        totals = datasets(group, "totals")
        columns = datasets(group, "trajectories") if reader.kept else totals
        runs = slice(None, None, -(-reader.kept // _MOST_RUNS) or None)
        lines = np.array([columns[name][runs] for name in totals if name.startswith("cost.")])
    return bool(abs(np.nansum(lines)) <= NEAR_ZERO * np.nansum(np.abs(lines)))
