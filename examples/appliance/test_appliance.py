from pathlib import Path

from simengine.testing import check_device


def test_the_appliance_is_consistent():
    check_device(Path(__file__).with_name("home.toml"))
