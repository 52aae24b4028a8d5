"""The base class of the kinds of device that come and go."""

from simengine.datafiles import SessionLog
from simengine.devices.kind import Device
from simengine.errors import InputError
from simengine.series.sessions import SessionSeries, series_names
from simengine.series.timetable import SessionsName, Spread, Timetable, TimetableOrLog
from simengine.tables.table import key


class SessionDevice(Device):
    """A kind of device that is used in sessions, each with an arrival, a leaving and an energy.

    The engine reads or draws the sessions, and tells strategies of each only once it is known. Your methods
    never see them. They see the series that `series` names, as they see those of a key that may vary.
    """

    sessions: TimetableOrLog = key("When it is plugged in, and what it needs: a timetable or a log.")
    spread: Spread | None = key(
        "With a timetable: each run draws its sessions around it, with these standard deviations.",
        default=None,
    )
    expected: Timetable = key(
        "With a log: the timetable that planners assume for sessions that have not arrived.",
        default=(),
        default_text="no sessions",
    )

    def _complete(self) -> None:
        if self.spread and isinstance(self.sessions, SessionLog):
            raise InputError(
                "draws sessions around a timetable, but `sessions` is a log; remove it", "spread"
            )
        if self.expected and isinstance(self.sessions, tuple):
            cause = "is for a log, as planners know a timetable already"
            raise InputError(f"{cause}; remove it, or use `spread` for sessions that differ", "expected")

    @property
    def series(self) -> SessionSeries:
        """The names of the series of its sessions. Only the devices of a `Site` have them."""
        if not isinstance(self.sessions, SessionsName):
            raise TypeError("the sessions of a device become series on a site; take it from `view.scenario`")
        return series_names(self.sessions)
