"""A property test that skips its cases fails."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.comparing import USUAL_EXAMPLES, compared, must_compare


def test_each_label_needs_its_own_cases():
    @must_compare(USUAL_EXAMPLES, ["always", "never"])
    @given(st.integers())
    def check(number):
        compared("always")

    with pytest.raises(AssertionError, match=r"only \{'never': 0\}"):
        check()
