"""Sizes that cannot fit are refused before anything is played."""

import pytest

from simengine import InputError, load_scenario, load_strategy, simulate
from simengine.strategies import memory
from simengine.study.contenders import contenders


@pytest.fixture(scope="module")
def site():
    return load_scenario("winter-community")


@pytest.fixture
def machine(monkeypatch):
    monkeypatch.setattr(memory, "_available", lambda: 3 * 10**9)


@pytest.mark.parametrize(
    "spec", ["stochastic(scenarios=1000000)", "bilevel(particles=1000000000)", f"two-stage-robust({10**24})"]
)
def test_some_sizes_fit_no_site(spec):
    with pytest.raises(InputError, match=r"lower scenarios|particles: must be .* 10000|budget: must be"):
        load_strategy(spec)


@pytest.mark.parametrize(
    ("fits", "too_large", "names"),
    [
        ("stochastic(2000)", "stochastic(9000)", "scenarios"),
        ("stochastic(100000, 30)", "stochastic(100000, 5000)", "scenarios or reduce_to"),
        (
            "robust(budget=2, samples=1000000)",
            "robust(interval=0.9, samples=1000000)",
            "samples or reduce_to",
        ),
        ("bilevel(samples=100000, particles=10000)", "bilevel(samples=1000000)", "samples"),
        ("oedp(10000)", "oedp(10000, solver='pso')", "groups or particles or iterations"),
        (
            "oedp(solver='pso', particles=2, iterations=1000000)",
            "oedp(1000, solver='pso', particles=2, iterations=1000000)",
            "groups or particles or iterations",
        ),
    ],
)
def test_arguments_count_together(machine, site, fits, too_large, names):
    contenders(site, fits, False)
    with pytest.raises(InputError, match=rf"needs at least .* GB of memory.* has 3\.0 GB; lower {names}$"):
        simulate(site, too_large, progress=lambda *_: pytest.fail("it began"))


@pytest.mark.parametrize(
    "spec", ["stochastic(1000)", "oedp(10000)", "deterministic(solver='pso', particles=10000)"]
)
def test_the_steps_of_the_site_count_too(machine, site, spec):
    contenders(site, spec, False)
    with pytest.raises(InputError, match="GB of memory"):
        contenders(load_scenario(site, {"time.step": "30s"}), spec, False)
