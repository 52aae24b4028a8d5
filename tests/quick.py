"""`pytest --quick`: a sample of every part of the suite, in a time that does not grow with its tests.

It takes the first case of each test function, and leaves a file once that has used its share of CPU time.
Random searches, and files that start other programs, are left to the whole suite.
"""

import re
import time
from collections import Counter

import pytest

SECONDS_IN_ALL = 45
STARTS_PROGRAMS = re.compile(r"(?m)^\s*(import|from) (subprocess|playwright|distributed)\b")


class Quick:
    def __init__(self):
        self.used = Counter()
        self.share = 0.0

    def pytest_ignore_collect(self, collection_path):
        if collection_path.match("test_*.py") and STARTS_PROGRAMS.search(collection_path.read_text("utf-8")):
            return True
        return None

    def pytest_collection_modifyitems(self, items):
        first = {}
        for item in items:
            if not item.get_closest_marker("hypothesis") and "browser" not in item.fixturenames:
                first.setdefault((item.path, item.originalname), item)
        items[:] = first.values()
        self.share = SECONDS_IN_ALL / max(len({item.path for item in items}), 1)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item):
        if self.used[item.path] > self.share:
            pytest.skip("its file has used its time")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        start = time.process_time()
        try:
            return (yield)
        finally:
            self.used[item.path] += time.process_time() - start


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="Run a sample of each file, in about a minute.")


def pytest_configure(config):
    if config.getoption("quick"):
        config.pluginmanager.register(Quick())
