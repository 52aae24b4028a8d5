"""Cases with an answer worked by hand or by PyPSA."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.scripted import Scripted, play

FOLDER = Path(__file__).parents[1] / "cases"
CASES = tomllib.loads((FOLDER / "expected.toml").read_text("utf-8"))["case"]


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{case['scenario']}-{case.get('strategy', 'scripted')}"
)
def test_case(case):
    strategy = case.get("strategy") or Scripted(case["plan"], case.get("revise"), case.get("act"))
    cost, trajectory = play(FOLDER / f"{case['scenario']}.toml", strategy, case.get("runs", 1))
    if "cost" in case:
        assert cost == pytest.approx(case["cost"], rel=case.get("tolerance", 1e-6), abs=1e-5)
    for column, values in case.get("columns", {}).items():
        np.testing.assert_allclose(trajectory[column], values, atol=1e-5, err_msg=column)
