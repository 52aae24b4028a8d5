import pytest

from tests.scenario.files.exports import reader


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)
