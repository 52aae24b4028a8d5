"""`pytest --quick`: a sample of the suite, which nobody has to keep up to date.

It takes the first case of each test function, and leaves a file once that has used its share of CPU time.
Random searches, and files that start other programs, are left to the whole suite.
"""

import ast
import re
import time
from collections import Counter
from functools import cache

import pytest

SECONDS_IN_ALL = 30
STARTS_PROGRAMS = re.compile(r"(?m)^\s*(import|from) (subprocess|playwright|distributed)\b")


@cache
def random_searches(path):
    """The functions that use Hypothesis. Its own marker misses those that wrap the search."""
    text = path.read_text("utf-8")
    functions = ast.parse(text).body if "@given" in text else []
    return {
        each.name for each in functions if isinstance(each, ast.FunctionDef) and "@given" in ast.unparse(each)
    }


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
            if item.originalname not in random_searches(item.path) and "browser" not in item.fixturenames:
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
