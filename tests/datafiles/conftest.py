import pytest

from tests.datafiles.exports import reader


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)
