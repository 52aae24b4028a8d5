"""Strategies in a file that imports little, as workers load it and a saved study reads its imports."""

import logging
import os
import time

from simengine import Strategy


class Loud(Strategy):
    """Prints its name as it begins a run, and is interrupted where STOP_IN says."""

    def __init__(self, name):
        self.name = name

    def act(self, view):
        if not view.step:
            print(f"{self.name}{view.run}")
        if os.environ.get("STOP_IN") == f"{self.name}{view.run}":
            raise KeyboardInterrupt
        return {"battery": -view.rng.random()}


class Meeting(Strategy):
    """Stays in its second day until there is a file."""

    def __init__(self, file):
        self.file = file

    def act(self, view):
        deadline = time.monotonic() + 60
        if view.step == 30:
            logging.getLogger("simengine").info("Still %s", "solving")
            time.sleep(1.1)  # Then the worker is due to tell how far it is.
        while view.step == 31 and not self.file.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)


class Revising(Strategy):
    def revise(self, view):
        return {"battery": 0}


class Fragile(Strategy):
    """Fails in some runs, and records a column only in late ones."""

    def act(self, view):
        if view.run > 6:
            view.record("late", view.rng.random())
        if view.run % 5 == 1 and view.step == 2:
            raise ValueError("fragile")
