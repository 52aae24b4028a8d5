"""Reading some runs from a file that is not trusted, and noting the first fault in them."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from simengine.common.arrays import Array, Numbers
from simengine.results.hdf5.layout import escape

# What rounding may leave: in the quantity's own unit, and as a share of its size.
ABSOLUTE = 1e-7
RELATIVE = 1e-9


@dataclass(frozen=True)
class Fault:
    """A place where a results file is wrong.

    Attributes:
        strategy: The strategy's label; None for what all strategies share.
        run: The number of the run, if the fault is in one.
        step: The number of the step; None for a whole run.
        device: The name of the device, if the fault is in one.
        check: The name of the check that failed, such as "balance" or "ledger".
        message: What is wrong.
    """

    strategy: str | None
    run: int | None
    step: int | None
    device: str | None
    check: str
    message: str

    def __str__(self) -> str:
        place = {"strategy": self.strategy, "run": self.run, "step": self.step, "device": self.device}
        named = ", ".join(f"{key} {value}" for key, value in place.items() if value is not None)
        return f"{named}: {self.message}" if named else self.message


class Unreadable(Exception):
    """A dataset is missing, or is not what the format says."""

    def __init__(self, path: str, cause: str, device: str | None = None) -> None:
        super().__init__(f"{path} {cause}")
        self.device = device


def dataset(parent: Any, path: str, shape: tuple[int, ...] | None, device: str | None = None) -> Any:
    found, shown = parent.get(path), f"{parent.name}/{path}".lstrip("/")
    if not isinstance(found, h5py.Dataset):
        raise Unreadable(shown, "is missing", device)
    if found.dtype.kind not in "fiu":
        raise Unreadable(shown, "does not hold numbers", device)
    if shape is not None and found.shape != shape:
        raise Unreadable(shown, f"has the shape {found.shape}, not {shape}", device)
    return found


class Checker:
    """Arrays are (run, step), or (run,) for totals. What follows a run's failure is not judged."""

    def __init__(self, group: Any, label: str | None, runs: range, ends: Array, steps: int) -> None:
        self.group, self.label, self.runs = group, label, runs
        self.played = np.arange(steps) < ends[:, None]
        self.finished = ends >= steps
        self.faulty = np.zeros(len(runs), dtype=bool)
        self.first: Fault | None = None
        self._rank = (len(runs), 0)

    def read(self, group: str, name: str, shape: tuple[int, ...], device: str | None = None) -> Array:
        found = dataset(self.group, f"{group}/{escape(name)}", shape, device)
        try:
            return np.asarray(found[self.runs.start : self.runs.stop], dtype=float)
        except OSError:
            raise Unreadable(found.name.lstrip("/"), "is damaged", device) from None

    def finite(self, device: str | None, name: str, values: Array) -> Array:
        self.require(device, "numbers", np.isfinite(values), f"{name} is not a finite number")
        return values

    def equal(
        self, device: str | None, check: str, name: str, found: Array, due: Numbers, slack: Numbers = 0.0
    ) -> None:
        holds = abs(found - due) <= ABSOLUTE + RELATIVE * abs(found) + slack
        self.require(device, check, holds, name, ("is", found), ("but should be", due))

    def within(
        self, device: str | None, check: str, name: str, found: Array, low: Numbers, high: Numbers
    ) -> None:
        slack = ABSOLUTE + RELATIVE * abs(found)
        self.require(device, check, found >= low - slack, name, ("is", found), ("but must be at least", low))
        self.require(device, check, found <= high + slack, name, ("is", found), ("but may be at most", high))

    def require(
        self, device: str | None, check: str, holds: Array, text: str, *figures: tuple[str, Numbers]
    ) -> None:
        """Of faults in the same step, the one found first is kept: so check causes before effects."""
        if holds.all():
            return
        by_step = holds.ndim == 2
        broken = ~holds & (self.played if by_step else self.finished)
        if not broken.any():
            return
        self.faulty |= broken.any(axis=1) if by_step else broken
        where = np.unravel_index(broken.argmax(), broken.shape)
        row, step = int(where[0]), int(where[1]) if by_step else None
        if (rank := (row, self.played.shape[1] if step is None else step)) < self._rank:
            told = (
                f"{words} {np.broadcast_to(value, broken.shape)[where]:z.10g}" for words, value in figures
            )
            self._rank = rank
            self.first = Fault(self.label, self.runs[row], step, device, check, " ".join((text, *told)))
