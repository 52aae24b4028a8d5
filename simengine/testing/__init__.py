"""Checks for the tests of a user's own strategy or kind of device."""

from simengine.testing.device_checks import check_device
from simengine.testing.strategy_checks import check_strategy

__all__ = ["check_device", "check_strategy"]
