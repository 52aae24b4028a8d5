"""Messages on the progress of a long solve."""

import logging
import time


class ProgressLog:
    """Logs at most once in so many `seconds`, so a quick solve says nothing."""

    def __init__(self, message: str, seconds: float) -> None:
        self._message, self._seconds, self._last = message, seconds, time.monotonic()

    def report(self, *values: float) -> None:
        if time.monotonic() - self._last > self._seconds:
            self._last = time.monotonic()
            logging.getLogger("simengine").info(self._message, *values)
