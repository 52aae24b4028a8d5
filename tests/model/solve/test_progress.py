"""A long solve reports now and then, and a quick one never."""

import logging
from types import SimpleNamespace

from simengine.model.solve import progress


def test_messages_are_spaced(caplog, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    log = progress.ProgressLog("at %d", seconds=2)
    with caplog.at_level(logging.INFO, "simengine"):
        for second in range(8):
            clock.monotonic = lambda second=second: second
            log.report(second)
    assert caplog.messages == ["at 3", "at 6"]
