import numpy as np
import pytest
from pytest import approx

from simengine.strategies.oedp.intervals import PAPER_EDGES, budgets, deviations

# From a table of the normal distribution, as shares of what lies within two sigma.
SHARES = np.array([0.13591, 0.14988, 0.19146, 0.19146, 0.14988, 0.13591]) / 0.9545


def test_the_budgets_of_a_day():
    assert budgets(PAPER_EDGES, 24).tolist() == [3, 4, 5, 5, 4, 3]


def test_budgets_are_whole_and_exact_for_any_number_of_steps():
    for steps in range(1, 300):
        counts = budgets(PAPER_EDGES, steps)
        assert counts.sum() == steps
        assert abs(counts - steps * SHARES).max() < 1


@pytest.mark.parametrize("memory", [0, 0.85, 1])
def test_every_member_spends_the_budgets_exactly(memory):
    rng = np.random.default_rng(0)
    for _ in range(20):
        counts, _ = np.histogram(deviations(PAPER_EDGES, 24, memory, rng), PAPER_EDGES)
        assert counts.tolist() == [3, 4, 5, 5, 4, 3]


@pytest.mark.parametrize("memory", [0, 0.8])
def test_deviations_persist_as_the_errors_do(memory):
    values = deviations(PAPER_EDGES, 10_000, memory, np.random.default_rng(0))
    assert np.corrcoef(values[1:], values[:-1])[0, 1] == approx(memory, abs=0.04)
